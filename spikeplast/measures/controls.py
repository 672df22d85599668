"""Repeat the whole validation on altered data: with shuffled labels, or with jittered spikes."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Figure, Measurement, Run, Task
from spikeplast.data import Spikes
from spikeplast.data.folds import shuffled_labels
from spikeplast.data.spike_order import in_order
from spikeplast.errors import note
from spikeplast.parameters import Count, auto
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.folds import with_folds
from spikeplast.pipeline.parallel import in_parallel
from spikeplast.pipeline.training import Observer
from spikeplast.pipeline.validation import cross_validate, fit, tune_on
from spikeplast.seeds import branch
from spikeplast.units import Duration
from .held_out import Decoding, TimingMeasure, accuracy_of, answers_of

_MINUTES_WORTH_A_NOTE = 2
_JITTERS_PER_WINDOW = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def _accuracies(
    result: Run, task_of: Callable[[Any], Task], items: Sequence[Any], remedy: str
) -> Floats:
    """Return the held-out accuracy on the task that each item leads to."""
    experiment = result.experiment
    assert isinstance(experiment, Experiment)

    def accuracy(item: Any, observer: Observer) -> float:
        task = task_of(item)
        if task.test is None:
            answers = cross_validate(experiment, task, observer)
        else:
            settled = tune_on(experiment, task.data, "all", observer)
            learned, _ = fit(settled, task.data, "all", observer)
            answers = learned.respond(task.test, experiment.backend)
        return accuracy_of((task.test or task.data).labels, answers.prediction)

    started = time.perf_counter()
    first = accuracy(items[0], Observer())
    minutes = (time.perf_counter() - started) * (len(items) - 1) / 60
    if minutes > _MINUTES_WORTH_A_NOTE:
        note(f"{len(items)} {remedy.format(f'{minutes:.0f} min')}")
    return np.array([first, *in_parallel(accuracy, items[1:], experiment, result.data, Observer())])


class ShuffledLabels(Decoding):
    """Repeat the whole cross-validation with shuffled labels, for a p-value of the accuracy."""

    name = "shuffled-labels"
    caption = "The held-out accuracy with the true labels, and with shuffled ones."

    n_shuffles: Count = 99
    """The p-value is at least 1 / (n_shuffles + 1). Each costs as much as the run, or more."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        task, experiment = result.task, result.experiment
        accuracy = accuracy_of(*answers_of(result))
        assert task is not None and isinstance(experiment, Experiment)
        sets = [task.data] if task.test is None else [task.data, task.test]

        def relabelled(labels: list[Ints]) -> Task:
            data, *test = (each.relabelled(own) for each, own in zip(sets, labels, strict=True))
            # The folds are stratified, so other labels need other folds.
            return with_folds(
                Task(data, test[0] if test else None, task.folds), experiment.instance_seed
            )

        shuffles = [[shuffled_labels(each, rng) for each in sets] for _ in range(self.n_shuffles)]
        remedy = "shuffles will take about {}; for less, lower n_shuffles or rule.max_epochs"
        shuffled = _accuracies(result, relabelled, shuffles, remedy)
        metrics = {
            "accuracy": accuracy,
            "shuffled_accuracy": float(shuffled.mean()),
            # The true labelling counts as one of the shuffles, so p is never 0.
            "p_value": float((1 + np.sum(shuffled >= accuracy)) / (1 + self.n_shuffles)),
        }
        return Measurement(metrics, {self.name: lambda f: _plot_shuffles(f, shuffled, accuracy)})


class SpikeJitter(TimingMeasure):
    """Move every spike at random by growing amounts, and train and test anew on the same folds."""

    name = "spike-jitter"
    caption = "The held-out accuracy after every spike was moved at random by this much."

    jitter: Annotated[tuple[Duration, ...], Field(min_length=1)] | None = auto(
        "The standard deviations to try: eight, from 1/500 to a half of the window."
    )
    repeats: Count = 1
    """The draws to average over at each."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        task, accuracy = result.task, accuracy_of(*answers_of(result))
        assert task is not None
        usual = [float(f"{share * result.data.duration:.2g}") for share in _JITTERS_PER_WINDOW]
        amounts = sorted(map(float, self.jitter or usual))

        def moved(draw: tuple[float, Rng]) -> Task:
            data, test = (each and jittered(each, *draw) for each in (task.data, task.test))  # type: ignore[arg-type]
            return dataclasses.replace(task, data=data, test=test)  # type: ignore[arg-type]

        draws = [(amount, branch(rng)) for amount in amounts for _ in range(self.repeats)]
        remedy = "jittered trainings will take about {}; for less, give fewer values of jitter"
        found = _accuracies(result, moved, draws, remedy).reshape(len(amounts), -1).mean(axis=1)
        metrics = {"accuracy": accuracy, "jitter_ms": amounts, "jitter_accuracy": found.tolist()}
        return Measurement(metrics, {self.name: lambda f: _plot_jitter(f, amounts, found, result)})


def jittered(spikes: Spikes, amount: float, rng: Rng) -> Spikes:
    """Add Gaussian noise to the times. The window's ends reflect, so every count is kept."""
    length = spikes.duration
    unfolded = rng.normal(spikes.times - spikes.t_start, amount) % (2 * length)
    times = np.clip(spikes.t_stop - np.abs(unfolded - length), spikes.t_start, spikes.t_stop)
    inputs, times = in_order(spikes.offsets, spikes.trial_positions(), spikes.inputs, times)
    return dataclasses.replace(spikes, inputs=inputs, times=times, sampled=False)


def _plot_jitter(figure: Figure, amounts: list[float], accuracies: Floats, result: Run) -> None:
    axes, labels = figure.subplots(), answers_of(result)[0]
    axes.plot(amounts, accuracies, "o-", color=plots.colour(0), label="jittered spikes")
    levels = {
        "as recorded": accuracy_of(*answers_of(result)),
        "spike counts": result.metrics.get("spike_count_accuracy"),
        "the commonest class": np.bincount(labels).max() / len(labels),
    }
    for (name, level), ink in zip(levels.items(), (*plots.COLOURS[:2], "0.6"), strict=True):
        if level is not None:
            axes.axhline(level, color=ink, linestyle="--", linewidth=1, label=name)
    axes.set(xscale="log", xlabel="jitter, standard deviation (ms)", ylabel="held-out accuracy")
    axes.set(ylim=(0, 1.03), title="Does timing matter?")
    axes.xaxis.set_major_formatter("{x:g}")
    plots.legend(axes)


def _plot_shuffles(figure: Figure, shuffled: Floats, accuracy: float) -> None:
    axes = figure.subplots()
    edges = np.linspace(-0.01, 1.01, 52).tolist()
    axes.hist(shuffled, edges, color="0.6", label="shuffled labels")
    axes.axvline(accuracy, color=plots.colour(0), label="true labels")
    axes.set(xlabel="held-out accuracy", ylabel="shuffles", title="Against chance")
    axes.locator_params("y", integer=True)
    plots.legend(axes)
