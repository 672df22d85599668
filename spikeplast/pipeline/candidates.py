"""Prepare a run with `[tune]`: one candidate experiment for each combination of tuned values."""

import dataclasses

from spikeplast.contracts import Task
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from .checks import check_parts
from .experiment import Experiment, Stated
from .preparation import prepare_with_data
from .tuning import Tuning


def prepare_candidates(
    experiment: Experiment, tuning: Tuning, task: Task
) -> tuple[Experiment, Task]:
    """Return the experiment with its `candidates`, and prepared data that serve them all.

    Until the tuning has chosen, the experiment has the model and the rule of the first candidate.
    """
    assert experiment.rule is not None
    candidates: list[Experiment] = []
    shared_task = task
    for model, rule in tuning.combinations(experiment.model, experiment.rule):
        untuned = dataclasses.replace(experiment, model=model, rule=rule, tuning=None)
        check_parts(untuned)
        candidate, own_task = prepare_with_data(untuned, task, keep_stated=True)
        shared_task = _common_task(shared_task, own_task) if candidates else own_task
        candidates.append(candidate)
    tuning.check_task(shared_task, experiment.instance_seed)
    tuned = dataclasses.replace(
        candidates[0],
        tuning=tuning,
        stated=Stated(experiment.model, experiment.rule),
        candidates=tuple(candidates),
    )
    return tuned, shared_task


def _common_task(first: Task, second: Task) -> Task:
    """Return the task that serves two candidates: if their trials differ in length, the longer."""
    if isinstance(first.data, Spikes) and isinstance(second.data, Spikes):
        if first.data.units == second.data.units:
            return second if second.data.t_stop > first.data.t_stop else first
    elif first.data.checksum() == second.data.checksum():
        return first
    raise InputError(
        "tune: these settings change how the model converts the data; compare them with [sweep]"
    )
