"""Baselines: linear classifiers that are trained and tested on the same trials as the model.

One sees only each unit's spike count, and the other its counts in time bins. If the model does
better than the first, it uses the timing of the spikes.
"""

from collections.abc import Callable

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Figure, Measurement, Run, Task
from spikeplast.data import Bins, Data, Spikes
from spikeplast.errors import InputError
from spikeplast.parameters import Count
from . import discriminant, logistic
from .held_out import ClassAnswers, Decoding, TimingMeasure, answers_of

# The memory that logistic regression needs for each count, with its copies.
_BYTES_PER_COUNT = 40


class SpikeCount(Decoding):
    """Decode the same folds from each unit's spike count alone, to see what timing adds."""

    name = "spike-count"

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        if not isinstance(task.data, Spikes | Bins):
            raise InputError(f"measure {self.name!r} needs spikes or time bins; leave it out")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        predictions = _predict_held_out(result, spike_counts, discriminant.classify)
        return _compared_with_model(result, predictions, self.name, baseline_name="spike counts")


class TimeBins(TimingMeasure):
    """Decode the same folds by logistic regression on each unit's counts in time bins."""

    name = "time-bins"

    n_bins: Count = 10
    """The bins into which the window is divided."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        training = result.data
        n_bytes = _BYTES_PER_COUNT * len(training) * training.n_inputs * self.n_bins
        result.experiment.limits.check_memory(n_bytes, f"n_bins = {self.n_bins}")

        def binned_counts(spikes: Data) -> Floats:
            """Return [trial, input * n_bins + bin]. A test set gets the training's bins."""
            assert isinstance(spikes, Spikes)
            places = (spikes.times - training.t_start) / training.duration * self.n_bins
            bins = np.clip(places, 0, self.n_bins - 1).astype(np.int64)
            trains = spikes.trial_positions() * spikes.n_inputs + spikes.inputs
            n_cells = len(spikes) * spikes.n_inputs * self.n_bins
            counts = np.bincount(trains * self.n_bins + bins, minlength=n_cells)
            return counts.reshape(len(spikes), -1).astype(np.float64)

        predictions = _predict_held_out(result, binned_counts, logistic.classify)
        return _compared_with_model(
            result, predictions, self.name, baseline_name=f"{self.n_bins} time bins"
        )


def spike_counts(data: Data) -> Floats:
    """Return [trial, input]: the number of spikes, or the sum over the time bins."""
    assert isinstance(data, Spikes | Bins)
    # `offsets` says where each trial's entries start; in `Bins`, where each bin's entries start.
    if isinstance(data, Bins):
        trial_offsets = data.offsets[:: data.n_bins]
        values = data.values
    else:
        trial_offsets = data.offsets
        values = None
    trials = np.repeat(np.arange(len(data)), np.diff(trial_offsets))
    trains = trials * data.n_inputs + data.inputs
    counts = np.bincount(trains, weights=values, minlength=len(data) * data.n_inputs)
    return counts.reshape(len(data), -1).astype(np.float64)


def _predict_held_out(
    result: Run,
    features_of: Callable[[Data], Floats],
    classify: Callable[[Floats, Ints, Floats], Ints],
) -> Ints:
    """Classify the run's test set, or each of its folds after training on the other folds."""
    task = result.task
    assert task is not None
    features = features_of(result.data)
    labels = result.data.labels
    if task.test is not None:
        return classify(features, labels, features_of(task.test))
    predictions: Ints = np.empty_like(labels)
    for fold in range(task.folds):
        held_out = task.fold_of_trial == fold
        predictions[held_out] = classify(features[~held_out], labels[~held_out], features[held_out])
    return predictions


def _compared_with_model(
    result: Run, predictions: Ints, name: str, baseline_name: str
) -> Measurement:
    model = answers_of(result)
    baseline = ClassAnswers(model.labels, predictions)
    metrics = {"accuracy": model.accuracy, f"{name.replace('-', '_')}_accuracy": baseline.accuracy}
    classes = result.data.classes

    def plot(figure: Figure) -> None:
        axes = figure.subplots()
        class_sizes = np.maximum(np.bincount(model.labels, minlength=len(classes)), 1)
        for index, (who, answers) in enumerate([("the model", model), (baseline_name, baseline)]):
            is_right = answers.predictions == answers.labels
            n_right = np.bincount(answers.labels, weights=is_right, minlength=len(classes))
            # Two bars of width 0.4, one on each side of the class's tick.
            places = np.arange(len(classes)) + 0.4 * index - 0.2
            axes.bar(places, n_right / class_sizes, 0.4, color=plots.colour(index), label=who)
        axes.set_xticks(*plots.ticks(classes), rotation=90 if len(classes) > 8 else 0)
        axes.set(ylabel="held-out accuracy", ylim=(0, 1), title=f"Against {baseline_name}")
        plots.legend(axes)

    return Measurement(metrics, {name: plot})
