"""Check labels and targets against a population, and tabulate its answers."""

import dataclasses

import numpy as np

from spikeplast.arrays import Array
from spikeplast.contracts import Response
from spikeplast.data import Spikes
from spikeplast.data.base import is_whole
from spikeplast.data.unit_names import numbered
from spikeplast.errors import InputError, listing, note
from spikeplast.families.spiking import SpikingRule
from spikeplast.families.spiking.teacher import COUNT, REWARD, TARGETS, Teacher, require_voters
from .simulator import Answers, counts_in


def check_supervision(spikes: Spikes, rule: SpikingRule, n_neurons: int, refractory: float) -> None:
    """Refuse data that lack what a rule learns from."""
    kind = rule.learns_from
    if kind == "targets" and spikes.targets is None:
        raise InputError(
            f"rule {rule.name!r} needs the wanted output spikes; name a table of them (trial, "
            'unit, time_ms) with data.targets, or use data.type = "random-targets"'
        )
    if kind == "targets" and spikes.targets is not None:
        _require_room(spikes.targets, refractory - 2 * rule.timing_tolerance())
    if kind != "targets" and spikes.targets is not None:
        note(f"rule {rule.name!r} does not learn from data.targets")
    if kind in ("count", "reward") and spikes.labels is None:
        raise InputError(
            f"rule {rule.name!r} needs labels; give each trial a `label`, or name the labels with "
            "data.label_column or data.events"
        )
    if kind == "count":
        counts_in(spikes.classes)
    if kind == "reward":
        require_voters(n_neurons, len(spikes.classes), "model.n_neurons")


def _require_room(targets: Spikes, least_gap: float) -> None:
    trains = targets.trial_positions() * targets.n_inputs + targets.inputs
    order = np.argsort(trains, kind="stable")
    times, trains = targets.times[order], trains[order]
    for k in np.flatnonzero((np.diff(trains) == 0) & (np.diff(times) < least_gap))[:1]:
        raise InputError(
            f"data.targets: in trial {targets.trials[trains[k] // targets.n_inputs]}, one neuron "
            f"is to fire at {times[k]:g} and {times[k + 1]:g} ms, which model.refractory does not "
            "allow; shorten that, or drop a target"
        )


def fitting_targets(spikes: Spikes, n_neurons: int) -> Spikes:
    """Check that the targets lie within the trials, and make their units the neurons."""
    targets = spikes.targets
    if targets is None:
        return spikes
    outside = np.flatnonzero((targets.times <= spikes.t_start) | (targets.times > spikes.t_stop))
    if len(outside):
        trial = targets.trials[targets.trial_positions()[outside[0]]]
        raise InputError(
            f"data.targets: trial {trial} is to fire at {targets.times[outside[0]]:g} ms, but the "
            f"trials run from {spikes.t_start:g} to {spikes.t_stop:g} ms; check the targets' "
            "unit, or set data.window"
        )
    firing = [targets.units[unit] for unit in np.unique(targets.inputs)]
    if set(firing) <= set(numbered(n_neurons)):
        neurons = np.array([int(name) if name in firing else 0 for name in targets.units] or [0])
    elif targets.n_inputs == n_neurons and not any(map(is_whole, firing)):
        neurons = np.arange(n_neurons)
    else:
        raise InputError(
            f"data.targets has spikes of unit {listing(firing)}, but model.n_neurons = "
            f"{n_neurons}; number the neurons from 0, or raise n_neurons"
        )
    inputs = neurons.astype(np.uint32)[targets.inputs]
    targets = dataclasses.replace(targets, inputs=inputs, units=numbered(n_neurons))
    return dataclasses.replace(spikes, targets=targets)


def response_of(answers: Answers, data: Spikes, teacher: Teacher, n_neurons: int) -> Response:
    """Return the output spikes, and whatever verdict the data allow."""
    spikes = Spikes(
        offsets=answers.offsets,
        times=answers.trains.times,
        inputs=answers.trains.neurons,
        units=numbered(n_neurons),
        t_start=data.t_start,
        t_stop=data.t_stop,
        trials=data.trials,
        labels=data.labels,
        classes=data.classes,
    )
    counts = np.diff(answers.offsets)
    columns: dict[str, Array] = {"n_spikes": counts}
    wrong, missed = None, np.asarray(answers.wrong.any(axis=1))
    if teacher.kind == COUNT:
        columns = {"prediction": np.array([f"{n / n_neurons:.15g}" for n in counts])} | columns
        wrong = None if data.labels is None else missed
    elif teacher.kind == TARGETS and data.targets is not None:
        wrong, columns["on_target"] = missed, 1 - missed
    choices = answers.choices if teacher.kind == REWARD else None
    return Response(choices, columns=columns, wrong=wrong, spikes=spikes)
