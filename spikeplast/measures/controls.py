"""Controls: train and test again on altered data, and compare the held-out accuracy.

Shuffled labels show what accuracy chance alone gives. Jittered spike times show how precise the
timing must be. Each repeat has the run's whole procedure: its tuning, and its folds or test set.
"""

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Figure, Measurement, Run, Task
from spikeplast.data import Data, Spikes
from spikeplast.data.folds import shuffled_labels
from spikeplast.data.spike_order import sort_spikes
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

Alteration = TypeVar("Alteration")

_MINUTES_WORTH_A_NOTE = 2
# The default jitters, as shares of a trial's duration.
_JITTERS_PER_WINDOW = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


class _Shuffle(NamedTuple):
    labels: Ints
    test_labels: Ints | None


class _Jitter(NamedTuple):
    deviation_ms: float
    rng: Rng


def _held_out_accuracy(experiment: Experiment, task: Task, observer: Observer) -> float:
    if task.test is None:
        return accuracy_of(task.data.labels, cross_validate(experiment, task, observer).prediction)
    tuned = tune_on(experiment, task.data, "all", observer)
    learned, _ = fit(tuned, task.data, "all", observer)
    return accuracy_of(task.test.labels, learned.respond(task.test, experiment.backend).prediction)


def _accuracies(
    result: Run,
    alterations: Sequence[Alteration],
    altered_task: Callable[[Alteration], Task],
    noun: str,
    remedy: str,
) -> Floats:
    """Return the held-out accuracy after each alteration.

    The first one is timed. If all will take long, a note with `noun` and `remedy` says so.
    """
    experiment = result.experiment
    assert isinstance(experiment, Experiment)

    def accuracy(alteration: Alteration, observer: Observer) -> float:
        return _held_out_accuracy(experiment, altered_task(alteration), observer)

    started = time.perf_counter()
    first = accuracy(alterations[0], Observer())
    minutes = (time.perf_counter() - started) * (len(alterations) - 1) / 60
    if minutes > _MINUTES_WORTH_A_NOTE:
        note(f"{len(alterations)} {noun} will take about {minutes:.0f} min; for less, {remedy}")
    others = in_parallel(accuracy, alterations[1:], experiment, result.data, Observer())
    return np.array([first, *others])


class ShuffledLabels(Decoding):
    """Repeat the whole cross-validation with shuffled labels, for a p-value of the accuracy."""

    name = "shuffled-labels"
    caption = "The held-out accuracy with the true labels, and with shuffled ones."

    n_shuffles: Count = 99
    """The p-value is at least 1 / (n_shuffles + 1). Each costs as much as the run, or more."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        task = result.task
        experiment = result.experiment
        assert task is not None and isinstance(experiment, Experiment)

        def shuffled_task(shuffle: _Shuffle) -> Task:
            test = task.test
            if test is not None and shuffle.test_labels is not None:
                test = test.relabelled(shuffle.test_labels)
            relabelled = Task(task.data.relabelled(shuffle.labels), test=test, folds=task.folds)
            # The folds are stratified, so other labels need other folds.
            return with_folds(relabelled, experiment.instance_seed)

        shuffles = []
        for _ in range(self.n_shuffles):
            labels = shuffled_labels(task.data, rng)
            test_labels = None if task.test is None else shuffled_labels(task.test, rng)
            shuffles.append(_Shuffle(labels, test_labels))
        remedy = "lower n_shuffles or rule.max_epochs"
        shuffled = _accuracies(result, shuffles, shuffled_task, noun="shuffles", remedy=remedy)
        accuracy = answers_of(result).accuracy
        metrics = {
            "accuracy": accuracy,
            "shuffled_accuracy": float(shuffled.mean()),
            # The true labelling counts as one of the shuffles, so p is never 0.
            "p_value": float((1 + np.sum(shuffled >= accuracy)) / (1 + self.n_shuffles)),
        }

        def plot(figure: Figure) -> None:
            _plot_shuffles(figure, shuffled, accuracy)

        return Measurement(metrics, {self.name: plot})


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
        task = result.task
        assert task is not None

        def jittered_task(jitter: _Jitter) -> Task:
            def moved(data: Data) -> Spikes:
                assert isinstance(data, Spikes)
                return jittered(data, jitter.deviation_ms, jitter.rng)

            data = moved(task.data)
            test = None if task.test is None else moved(task.test)
            return dataclasses.replace(task, data=data, test=test)

        deviations = self._deviations_ms(result.data.duration)
        # `branch` gives each its own generator, so the order of the threads does not matter.
        jitters = [_Jitter(each, branch(rng)) for each in deviations for _ in range(self.repeats)]
        remedy = "give fewer values of jitter"
        accuracies = _accuracies(
            result, jitters, jittered_task, noun="jittered trainings", remedy=remedy
        )
        means = accuracies.reshape(len(deviations), self.repeats).mean(axis=1)
        metrics = {
            "accuracy": answers_of(result).accuracy,
            "jitter_ms": deviations,
            "jitter_accuracy": means.tolist(),
        }

        def plot(figure: Figure) -> None:
            _plot_jitter(figure, deviations, means, result)

        return Measurement(metrics, {self.name: plot})

    def _deviations_ms(self, duration_ms: float) -> list[float]:
        if self.jitter is not None:
            return sorted(map(float, self.jitter))
        return [float(f"{share * duration_ms:.2g}") for share in _JITTERS_PER_WINDOW]


def jittered(spikes: Spikes, deviation_ms: float, rng: Rng) -> Spikes:
    """Add Gaussian noise to the times. The window's ends reflect, so every count is kept."""
    length = spikes.duration
    # Reflecting at both ends repeats after twice the length. The second half is then folded back.
    unfolded = rng.normal(spikes.times - spikes.t_start, deviation_ms) % (2 * length)
    times = np.clip(spikes.t_stop - np.abs(unfolded - length), spikes.t_start, spikes.t_stop)
    inputs, times = sort_spikes(spikes.offsets, spikes.trial_positions(), spikes.inputs, times)
    return dataclasses.replace(spikes, inputs=inputs, times=times, sampled=False)


def _plot_jitter(figure: Figure, deviations: list[float], accuracies: Floats, result: Run) -> None:
    axes = figure.subplots()
    axes.plot(deviations, accuracies, "o-", color=plots.colour(0), label="jittered spikes")

    def draw_level(accuracy: float, label: str, colour: str) -> None:
        axes.axhline(accuracy, color=colour, linestyle="--", linewidth=1, label=label)

    answers = answers_of(result)
    draw_level(answers.accuracy, "as recorded", plots.colour(0))
    if "spike_count_accuracy" in result.metrics:
        draw_level(result.metrics["spike_count_accuracy"], "spike counts", plots.colour(1))
    commonest_share = np.bincount(answers.labels).max() / len(answers.labels)
    draw_level(commonest_share, "the commonest class", "0.6")
    axes.set(xscale="log", xlabel="jitter, standard deviation (ms)", ylabel="held-out accuracy")
    axes.set(ylim=(0, 1.03), title="Does timing matter?")
    axes.xaxis.set_major_formatter("{x:g}")
    plots.legend(axes)


def _plot_shuffles(figure: Figure, shuffled: Floats, accuracy: float) -> None:
    axes = figure.subplots()
    # Bars of width 0.02, centred on 0, 0.02, ..., 1.
    edges = np.linspace(-0.01, 1.01, 52).tolist()
    axes.hist(shuffled, edges, color="0.6", label="shuffled labels")
    axes.axvline(accuracy, color=plots.colour(0), label="true labels")
    axes.set(xlabel="held-out accuracy", ylabel="shuffles", title="Against chance")
    axes.locator_params("y", integer=True)
    plots.legend(axes)
