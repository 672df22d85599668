"""Run an experiment: train, cross-validate, measure and record."""

import contextlib
import dataclasses
import json
import reprlib
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from spikeplast.arrays import Array
from spikeplast.contracts import Job, Metrics, Response, Task
from spikeplast.data import Data
from spikeplast.data.base import BINARY_CLASSES
from spikeplast.errors import InputError
from spikeplast.seeds import stream
from .experiment import Experiment
from .result import Result
from .trained_model import TrainedModel, stack_states
from .training import Observer, Training, train_one


def execute(experiment: Experiment, task: Task | None, observer: Observer) -> Result:
    """Train, measure and record, on the task that the experiment's `load` or `prepare` returned."""
    result = train_and_measure(experiment, task, observer)
    # Both are cached, so saving simulates nothing. A model that fails to record must not cost the
    # training: it raises again when the recording is used.
    with contextlib.suppress(Exception):
        _ = result.recorded, result.figure_data
    return result


def train_and_measure(experiment: Experiment, task: Task | None, observer: Observer) -> Result:
    """Like `execute`, for a caller that needs no recording."""
    result = _simulate(experiment, task) if task is None else _learn(experiment, task, observer)
    for position, measure in enumerate(experiment.measures):
        earlier = [other.name for other in experiment.measures[:position]].count(measure.name)
        measurement = measure.measure(result, stream(experiment.seed, measure.name, earlier))
        _require_finite(measurement.metrics, measure.name)
        # A second measure of one type must not overwrite the first.
        suffix = f"_{earlier + 1}" if earlier else ""
        result.metrics.update({key + suffix: value for key, value in measurement.metrics.items()})
        result.measure_plots.update({key + suffix: plot for key, plot in measurement.plots.items()})
    return result


def _require_finite(metrics: Metrics, measure: str) -> None:
    for key, value in metrics.items():
        try:
            json.dumps(value, allow_nan=False, default=lambda item: np.asarray(item).tolist())
        except ValueError:
            raise InputError(
                f"measure {measure!r} gave {key} = {reprlib.repr(value)}; a metric must be finite "
                "numbers, text, or None where it has no value"
            ) from None


def _simulate(experiment: Experiment, data: Data | None) -> Result:
    state = experiment.model.given_state(data, stream(experiment.seed, "state"))
    classes = data.classes if data is not None and len(data.classes) == 2 else BINARY_CLASSES
    names = () if data is None else data.input_names
    return Result(
        experiment, TrainedModel(experiment.model, state, classes, names, False, experiment.seed)
    )


def _learn(experiment: Experiment, task: Task, observer: Observer) -> Result:
    data, backend = task.data, experiment.backend
    started = time.perf_counter()
    trainings: list[Training] = []
    if experiment.rule is None:
        learned = _simulate(experiment, data).learned
    else:
        learned, trainings = fit(experiment, data, "all", observer)
    learned = dataclasses.replace(learned, window=task.window)
    seconds = time.perf_counter() - started
    response = learned.respond(data, backend)
    error = response.error(data.labels if learned.classes == data.classes else None)
    metrics: Metrics = {
        "train_error": error,
        "test_error": None,
        "epochs": max((len(training.curve) for training in trainings), default=0),
        "solved": None if error is None else error == 0,
        "train_time_s": seconds,
    }
    if len(trainings) == 1:
        metrics |= trainings[0].metrics
    if (spikes := response.spikes) is not None:
        neuron_seconds = spikes.n_inputs * len(spikes) * spikes.duration / 1000
        metrics |= {"n_spikes": len(spikes.times), "rate_hz": len(spikes.times) / neuron_seconds}
    held_out = None
    if task.folds:
        held_out = cross_validate(experiment, task, observer)
        metrics["test_error"] = held_out.error(data.labels)
    elif task.test is not None:
        held_out = learned.respond(task.test, backend)
        metrics["test_error"] = held_out.error(task.test.labels)
    curves = tuple(each.curve for each in trainings if not np.isnan(each.curve).any())
    return Result(experiment, learned, task, response, held_out, curves, metrics)


def fit(
    experiment: Experiment, data: Data, name: str, observer: Observer
) -> tuple[TrainedModel, list[Training]]:
    """Train on these data: once, or once for each class against the rest."""
    model, data = experiment.model, data.for_training()
    per_class = model.single_neuron and len(data.classes) > 2
    tasks = {name: data}
    assert experiment.rule is not None
    if per_class:
        tasks = {
            f"{name}, class {k + 1}": data.relabelled(
                1 * (np.asarray(data.labels) == k), BINARY_CLASSES
            )
            for k in range(len(data.classes))
        }
    trainings = []
    for each, patterns in tasks.items():
        rng = stream(experiment.seed, "train", each)
        job = Job(experiment.rule, patterns, rng, experiment.backend, experiment.measures)
        trainings.append(train_one(model, job, each, observer))
    states = [training.state for training in trainings]
    state = stack_states(states) if per_class else states[0]
    learned = TrainedModel(model, state, data.classes, data.input_names, per_class, experiment.seed)
    return learned, trainings


def cross_validate(experiment: Experiment, task: Task, observer: Observer) -> Response:
    """Return each trial's answer from a training that saw only the other folds."""
    data, folds = task.data, np.asarray(task.fold_of_trial)
    responses = []
    for fold in range(task.folds):
        learned, _ = fit(experiment, data.select(folds != fold), f"fold {fold + 1}", observer)
        responses.append(learned.respond(data.select(folds == fold), experiment.backend))
    back = np.argsort(np.argsort(folds, kind="stable"))

    def joined(parts: Sequence[Array | None]) -> Array | None:
        return None if parts[0] is None else np.concatenate(parts)[back]  # type: ignore[arg-type]

    fields: dict[str, Any] = {
        field.name: joined([getattr(response, field.name) for response in responses])
        for field in dataclasses.fields(Response)
        if field.name not in ("columns", "spikes")
    }
    columns = {
        key: np.concatenate([response.columns[key] for response in responses])[back]
        for key in responses[0].columns
    }
    return Response(columns=columns, **fields)
