"""Decode the same held-out trials with linear classifiers: of spike counts, and of time bins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Figure, Measurement, Run, Task
from spikeplast.data import Bins, Data, Spikes
from spikeplast.errors import InputError
from spikeplast.parameters import Count
from . import discriminant, logistic
from .held_out import Decoding, TimingMeasure, answers_of

_BYTES_PER_COUNT = 40


class SpikeCount(Decoding):
    """Decode the same folds from each unit's spike count alone, to see what timing adds."""

    name = "spike-count"

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        if not isinstance(task.data, Spikes | Bins):
            raise InputError(f"measure {self.name!r} needs spikes or time bins; leave it out")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        guesses = _held_out_guesses(result, spike_counts, discriminant.classify)
        return _compared(result, guesses, self.name, "spike counts")


class TimeBins(TimingMeasure):
    """Decode the same folds by logistic regression on each unit's counts in time bins."""

    name = "time-bins"

    n_bins: Count = 10
    """The bins into which the window is divided."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        known = result.data
        n_bytes = _BYTES_PER_COUNT * len(known) * known.n_inputs * self.n_bins
        result.experiment.limits.check_memory(n_bytes, f"n_bins = {self.n_bins}")

        def counts(spikes: Any) -> Floats:
            places = (spikes.times - known.t_start) / known.duration * self.n_bins
            bins = np.clip(places, 0, self.n_bins - 1).astype(np.int64)
            cells = (
                spikes.trial_positions() * spikes.n_inputs + spikes.inputs
            ) * self.n_bins + bins
            found = np.bincount(cells, minlength=len(spikes) * spikes.n_inputs * self.n_bins)
            return found.reshape(len(spikes), -1).astype(np.float64)

        guesses = _held_out_guesses(result, counts, logistic.classify)
        return _compared(result, guesses, self.name, f"{self.n_bins} time bins")


def _held_out_guesses(
    result: Run,
    features_of: Callable[[Data], Floats],
    classify: Callable[[Floats, Ints, Floats], Ints],
) -> Ints:
    task, features, labels = result.task, features_of(result.data), result.data.labels
    assert task is not None
    if task.test is not None:
        return classify(features, labels, features_of(task.test))
    guesses: Ints = np.empty_like(labels)
    for fold in range(task.folds):
        out = task.fold_of_trial == fold
        guesses[out] = classify(features[~out], labels[~out], features[out])
    return guesses


def _compared(result: Run, guesses: Ints, name: str, words: str) -> Measurement:
    (labels, predictions), classes = answers_of(result), result.data.classes
    rights = {"the model": predictions == labels, words: guesses == labels}
    keys = "accuracy", f"{name.replace('-', '_')}_accuracy"
    return Measurement(
        {key: float(right.mean()) for key, right in zip(keys, rights.values(), strict=True)},
        {name: lambda figure: _plot_by_class(figure, rights, labels, classes)},
    )


def spike_counts(data: Data) -> Floats:
    """Return [trial, input]: the number of spikes, or the sum over the time bins."""
    assert isinstance(data, Spikes | Bins)
    offsets, levels = data.offsets, None
    if isinstance(data, Bins):
        offsets, levels = offsets[:: data.n_bins], data.values
    cells = np.repeat(np.arange(len(data)), np.diff(offsets)) * data.n_inputs + data.inputs
    counts = np.bincount(cells, levels, len(data) * data.n_inputs)
    return counts.reshape(len(data), -1).astype(np.float64)


def _plot_by_class(
    figure: Figure, rights: dict[str, Any], labels: Ints, classes: tuple[str, ...]
) -> None:
    axes = figure.subplots()
    sizes = np.maximum(np.bincount(labels, minlength=len(classes)), 1)
    for index, (name, right) in enumerate(rights.items()):
        accuracies = np.bincount(labels, right, len(classes)) / sizes
        places = np.arange(len(classes)) + 0.4 * index - 0.2
        axes.bar(places, accuracies, 0.4, color=plots.colour(index), label=name)
    axes.set_xticks(*plots.ticks(classes), rotation=90 if len(classes) > 8 else 0)
    axes.set(ylabel="held-out accuracy", ylim=(0, 1), title=f"Against {list(rights)[1]}")
    plots.legend(axes)
