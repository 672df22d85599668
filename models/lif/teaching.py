"""Check the labels and targets that a rule learns from, and report the answers against them.

A rule's `learns_from` is "spikes" (no teacher), "count" (the label is the wanted number of spikes),
"targets" (the wanted spike times) or "reward" (the label is a class to choose). Targets are a
`Spikes` object with the same trials as the data. Its "inputs" or "units" are the output neurons.
"""

import dataclasses

import numpy as np

from spikeplast.arrays import Array, Ints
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
    if kind == "targets":
        if spikes.targets is None:
            raise InputError(
                f"rule {rule.name!r} needs the wanted output spikes; name a table of them (trial, "
                'unit, time_ms) with data.targets, or use data.type = "random-targets"'
            )
        # One spike may be early by the tolerance, and the next one late.
        _require_gaps(spikes.targets, min_gap=refractory - 2 * rule.timing_tolerance())
    elif spikes.targets is not None:
        note(f"rule {rule.name!r} does not learn from data.targets")
    if kind in ("count", "reward") and spikes.labels is None:
        raise InputError(
            f"rule {rule.name!r} needs labels; give each trial a `label`, or name the labels with "
            "data.label_column or data.events"
        )
    if kind == "count":
        counts_in(spikes.classes)  # It raises an error for a label that is not a count.
    if kind == "reward":
        require_voters(n_neurons, len(spikes.classes), "model.n_neurons")


def _require_gaps(targets: Spikes, min_gap: float) -> None:
    """Refuse two targets of one neuron that are less than `min_gap` ms apart."""
    # Give each pair of a trial and a neuron a number, and sort by it. Times stay in order.
    trains = targets.trial_positions() * targets.n_inputs + targets.inputs
    order = np.argsort(trains, kind="stable")
    times = targets.times[order]
    trains = trains[order]
    too_close = np.flatnonzero((np.diff(trains) == 0) & (np.diff(times) < min_gap))
    if len(too_close):
        k = too_close[0]
        trial = targets.trials[trains[k] // targets.n_inputs]
        raise InputError(
            f"data.targets: in trial {trial}, one neuron must fire at {times[k]:g} and "
            f"{times[k + 1]:g} ms, but model.refractory is too long for that; shorten it, or "
            "remove a target"
        )


def with_checked_targets(spikes: Spikes, n_neurons: int) -> Spikes:
    """Check that the targets lie within the trials, and number their units as the neurons."""
    targets = spikes.targets
    if targets is None:
        return spikes
    outside = np.flatnonzero((targets.times <= spikes.t_start) | (targets.times > spikes.t_stop))
    if len(outside):
        trial = targets.trials[targets.trial_positions()[outside[0]]]
        raise InputError(
            f"data.targets: trial {trial} has a target at {targets.times[outside[0]]:g} ms, but "
            f"the trials run from {spikes.t_start:g} to {spikes.t_stop:g} ms; check the targets' "
            "time unit, or set data.window"
        )
    neurons = _neuron_of_each_unit(targets, n_neurons)[targets.inputs]
    targets = dataclasses.replace(targets, inputs=neurons, units=numbered(n_neurons))
    return dataclasses.replace(spikes, targets=targets)


def _neuron_of_each_unit(targets: Spikes, n_neurons: int) -> Ints:
    """Match units to neurons: by their names if these are numbers, and else by their order."""
    used_units = np.unique(targets.inputs)
    names = [targets.units[unit] for unit in used_units]
    if set(names) <= set(numbered(n_neurons)):
        neurons = np.zeros(targets.n_inputs, np.uint32)
        neurons[used_units] = [int(name) for name in names]
        return neurons
    if targets.n_inputs == n_neurons and not any(is_whole(name) for name in names):
        return np.arange(n_neurons, dtype=np.uint32)
    raise InputError(
        f"data.targets has spikes of unit {listing(names)}, but model.n_neurons = "
        f"{n_neurons}; number the neurons from 0, or raise n_neurons"
    )


def response_of(answers: Answers, data: Spikes, teacher: Teacher, n_neurons: int) -> Response:
    """Return the output spikes, and which trials were wrong if the data can tell."""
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
    any_neuron_wrong = np.asarray(answers.wrong.any(axis=1))
    # The columns of predictions.csv, in this order.
    columns: dict[str, Array] = {}
    wrong = None
    if teacher.kind == COUNT:
        # The mean count of a neuron, as text: a whole number then reads like its label.
        columns["prediction"] = np.array([f"{count / n_neurons:.15g}" for count in counts])
        if data.labels is not None:
            wrong = any_neuron_wrong
    columns["n_spikes"] = counts
    if teacher.kind == TARGETS and data.targets is not None:
        wrong = any_neuron_wrong
        columns["on_target"] = np.where(any_neuron_wrong, 0, 1)
    choices = answers.choices if teacher.kind == REWARD else None
    return Response(prediction=choices, columns=columns, wrong=wrong, spikes=spikes)
