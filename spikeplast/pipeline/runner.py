"""Run an experiment: train, cross-validate, measure and record."""

import contextlib
import dataclasses
import json
import reprlib
import time

import numpy as np

from spikeplast.contracts import Metrics, Task
from spikeplast.data import Data
from spikeplast.data.base import BINARY_CLASSES
from spikeplast.errors import InputError
from spikeplast.parameters.fields import summary
from spikeplast.plots import caption_of, captioned
from spikeplast.seeds import stream
from .accuracy import balanced_accuracy
from .experiment import Experiment
from .result import Result
from .trained_model import TrainedModel
from .training import Observer, Training
from .validation import cross_validate as cross_validate, fit as fit, tune_on, validate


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
        caption = measure.caption or summary(measure)
        for key, plot in measurement.plots.items():
            result.measure_plots[key + suffix] = captioned(plot, caption_of(plot) or caption)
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
        if experiment.candidates:
            chosen = tune_on(experiment, data, "all", observer)
            experiment = dataclasses.replace(experiment, model=chosen.model, rule=chosen.rule)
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
    held_out, in_folds, tested = None, list[Experiment](), task.test or data
    if task.folds:
        held_out, in_folds = validate(experiment, task, observer)
    elif task.test is not None:
        held_out = learned.respond(task.test, backend)
    if held_out is not None:
        metrics["test_error"] = held_out.error(tested.labels)
        metrics |= balanced_accuracy(held_out, tested)
    metrics |= _choices(experiment, in_folds)
    curves = tuple(each.curve for each in trainings if not np.isnan(each.curve).any())
    return Result(experiment, learned, task, response, held_out, curves, metrics)


def _choices(experiment: Experiment, in_folds: list[Experiment]) -> Metrics:
    """Return what tuning chose for the final weights, and in each fold."""
    if experiment.tuning is None:
        return {}
    final, *folds = (experiment.tuning.values_in(e.model, e.rule) for e in (experiment, *in_folds))
    metrics = {f"tuned.{key}": value for key, value in final.items()}
    return metrics | {f"tuned_by_fold.{k}": [each[k] for each in folds] for k in final if folds}
