"""Train on some trials and answer others: tuning, and cross-validation."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from spikeplast.arrays import Array
from spikeplast.contracts import Job, Response, Task
from spikeplast.data import Data
from spikeplast.data.base import BINARY_CLASSES
from spikeplast.errors import InputError
from spikeplast.seeds import stream
from .experiment import Experiment
from .parallel import in_parallel
from .trained_model import TrainedModel, stack_states
from .training import Observer, Training, train_one


def fit(
    experiment: Experiment, data: Data, name: str, observer: Observer
) -> tuple[TrainedModel, list[Training]]:
    """Train on these data: once, or once for each class against the rest."""
    model, data = experiment.model, data.for_training()
    jobs = jobs_of(experiment, data, name)
    per_class = name not in jobs

    def train(each: str, observer: Observer) -> Training:
        return train_one(model, jobs[each], each, observer)

    trainings = in_parallel(train, list(jobs), experiment, data, observer)
    states = [training.state for training in trainings]
    state = stack_states(states) if per_class else states[0]
    learned = TrainedModel(model, state, data.classes, data.input_names, per_class, experiment.seed)
    return learned, trainings


def jobs_of(experiment: Experiment, data: Data, name: str) -> dict[str, Job]:
    """Return the trainings of one fit by name, for data in the form used for training."""
    model, rule = experiment.model, experiment.rule
    assert rule is not None
    tasks = {name: data}
    if model.single_neuron and len(data.classes) > 2 and not rule.trains_all_classes:
        tasks = {
            f"{name}, class {k + 1}": data.relabelled(
                1 * (np.asarray(data.labels) == k), BINARY_CLASSES
            )
            for k in range(len(data.classes))
        }
    seed, backend, measures = experiment.seed, experiment.backend, experiment.measures
    return {
        each: Job(rule, task, stream(seed, "train", each), backend, measures)
        for each, task in tasks.items()
    }


def tune_on(experiment: Experiment, data: Data, name: str, observer: Observer) -> Experiment:
    """Return the experiment with the settings and defaults that these trials alone lead to."""
    if experiment.tuning is None or not experiment.candidates:
        return experiment.fitted_to(data)
    task = experiment.tuning.inner_task(data, name, experiment.instance_seed)
    labels = np.asarray(data.labels)

    def loss(number: int, observer: Observer) -> tuple[float, float]:
        prefix = f"{name}, setting {number + 1}, "
        response = validate(experiment.candidates[number], task, observer, prefix)[0]
        if (error := response.error(labels)) is None:
            raise InputError("tune: this training has no held-out error to go by; use [sweep]")
        if response.probabilities is None:
            return error, 0.0
        # Few trials leave many ties.
        own = response.probabilities[np.arange(len(labels)), labels]
        return error, -float(np.log(own + 1e-300).mean())

    losses = in_parallel(loss, range(len(experiment.candidates)), experiment, data, observer)
    return experiment.candidates[losses.index(min(losses))].fitted_to(data)


def validate(
    experiment: Experiment, task: Task, observer: Observer, prefix: str = ""
) -> tuple[Response, list[Experiment]]:
    """Answer each trial after a training on the other folds; return each fold's settings too."""
    data, folds = task.data, np.asarray(task.fold_of_trial)

    def hold_out(fold: int, observer: Observer) -> tuple[Response, Experiment]:
        seen, name = data.select(folds != fold), f"{prefix}fold {fold + 1}"
        settled = tune_on(experiment, seen, name, observer)
        learned, _ = fit(settled, seen, name, observer)
        return learned.respond(data.select(folds == fold), experiment.backend), settled

    outcomes = in_parallel(hold_out, range(task.folds), experiment, data, observer)
    back = np.argsort(np.argsort(folds, kind="stable"))
    return _joined([each[0] for each in outcomes], back), [each[1] for each in outcomes]


def cross_validate(experiment: Experiment, task: Task, observer: Observer) -> Response:
    """Return each trial's answer from a training that saw only the other folds."""
    return validate(experiment, task, observer)[0]


def _joined(responses: Sequence[Response], order: Array) -> Response:
    def joined(parts: Sequence[Any]) -> Any:
        return None if parts[0] is None else np.concatenate(parts)[order]

    fields = {
        field.name: joined([getattr(response, field.name) for response in responses])
        for field in dataclasses.fields(Response)
        if field.name not in ("columns", "spikes")
    }
    columns = {
        key: joined([each.columns[key] for each in responses]) for key in responses[0].columns
    }
    return Response(columns=columns, **fields)
