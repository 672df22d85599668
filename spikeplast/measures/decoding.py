"""How well a recording is decoded: by class, against chance, and against spike counts."""

import time
from typing import Any

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Model, Rule, Run, Task
from spikeplast.data import Bins, Data, Spikes
from spikeplast.errors import InputError, note
from spikeplast.parameters import Count
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.runner import cross_validate, fit
from spikeplast.pipeline.training import Observer
from .discriminant import classify

_MOST_CLASSES_NUMBERED = 15
_LONGEST_TICK = 24
_MINUTES_WORTH_A_NOTE = 2


class Decoding(Measure):
    """A measure of a neuron that has learned to tell classes apart."""

    def check(self, model: Model, rule: Rule | None) -> None:
        if rule is None or not model.single_neuron:
            raise InputError(
                f"measure {self.name!r} needs a neuron that learns classes; add a [rule], or "
                "choose such a model"
            )

    def check_task(self, task: Task) -> None:
        if not task.folds and (task.test is None or task.test.labels is None):
            raise InputError(f"measure {self.name!r} needs held-out trials; set data.folds = 5")


def _answers(result: Run) -> tuple[Ints, Ints]:
    """Return the labels and the predictions: of held-out trials, if there are any."""
    assert result.task is not None
    data = result.task.test or result.data
    return np.asarray(data.labels), np.asarray((result.held_out or result.response).prediction)


def _accuracy(labels: Any, predictions: Any) -> float:
    return float(np.mean(labels == predictions))


class ConfusionMatrix(Decoding):
    """Count how often each class is taken for each; added by itself with more than two classes."""

    name = "confusion-matrix"

    def check_task(self, task: Task) -> None:
        """Without held-out trials, the training trials are counted."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        classes = result.data.classes
        labels, predictions = _answers(result)
        counts = np.zeros((len(classes), len(classes)), np.int64)
        np.add.at(counts, (labels, predictions), 1)
        held_out = result.held_out is not None
        metrics = {
            "accuracy" if held_out else "train_accuracy": _accuracy(labels, predictions),
            "confusion_classes": list(classes),
            "confusion_matrix": counts.tolist(),
        }
        title = "Held-out trials" if held_out else "Training trials (none was held out)"
        return Measurement(metrics, {self.name: lambda f: _plot_matrix(f, counts, classes, title)})


class ShuffledLabels(Decoding):
    """Repeat the whole cross-validation with shuffled labels, for a p-value of the accuracy."""

    name = "shuffled-labels"

    n_shuffles: Count = 99
    """The p-value is at least 1 / (n_shuffles + 1). Each costs as much as the run, or more."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        accuracy = _accuracy(*_answers(result))
        started = time.perf_counter()
        first = self._shuffled(result, rng)
        minutes = (time.perf_counter() - started) * (self.n_shuffles - 1) / 60
        if minutes > _MINUTES_WORTH_A_NOTE:
            note(
                f"{self.n_shuffles} shuffles will take about {minutes:.0f} min; for less, lower "
                "n_shuffles or rule.max_epochs"
            )
        rest = [self._shuffled(result, rng) for _ in range(self.n_shuffles - 1)]
        shuffled = np.array([first, *rest])
        metrics = {
            "accuracy": accuracy,
            "shuffled_accuracy": float(shuffled.mean()),
            # The true labelling counts as one of the shuffles, so p is never 0.
            "p_value": float((1 + np.sum(shuffled >= accuracy)) / (1 + self.n_shuffles)),
        }
        return Measurement(metrics, {self.name: lambda f: _plot_shuffles(f, shuffled, accuracy)})

    def _shuffled(self, result: Run, rng: Rng) -> float:
        task, experiment = result.task, result.experiment
        assert task is not None and isinstance(experiment, Experiment)
        data = task.data.relabelled(rng.permutation(np.asarray(task.data.labels)))
        if task.test is None:
            # The folds are stratified, so other labels need other folds.
            shuffled = experiment.with_folds(Task(data, folds=task.folds))
            return _accuracy(
                data.labels, cross_validate(experiment, shuffled, Observer()).prediction
            )
        learned, _ = fit(experiment, data, "all", Observer())
        answers = learned.respond(task.test, experiment.backend).prediction
        return _accuracy(rng.permutation(np.asarray(task.test.labels)), answers)


class SpikeCount(Decoding):
    """Decode the same folds from each unit's spike count alone, to see what timing adds."""

    name = "spike-count"

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        if not isinstance(task.data, Spikes | Bins):
            raise InputError(f"measure {self.name!r} needs spikes or time bins; leave it out")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        assert result.task is not None
        counts, known = spike_counts(result.data), result.data.labels
        labels, predictions = _answers(result)
        if result.task.test is not None:
            guesses = classify(counts, known, spike_counts(result.task.test))
        else:
            guesses = np.empty_like(labels)
            for fold in range(result.task.folds):
                out = result.task.fold_of_trial == fold
                guesses[out] = classify(counts[~out], known[~out], counts[out])
        scores = {"accuracy": predictions == labels, "spike_count_accuracy": guesses == labels}
        classes = result.data.classes
        return Measurement(
            {key: float(right.mean()) for key, right in scores.items()},
            {self.name: lambda f: _plot_by_class(f, list(scores.values()), labels, classes)},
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


def _ticks(classes: tuple[str, ...]) -> tuple[range, list[str]]:
    cut = [name if len(name) <= _LONGEST_TICK else f"{name[:_LONGEST_TICK]}…" for name in classes]
    return range(len(classes)), cut


def _plot_matrix(figure: Figure, counts: Ints, classes: tuple[str, ...], title: str) -> None:
    figure.set_size_inches(8, min(2.5 + 0.25 * len(classes), 9))
    axes = figure.subplots()
    image = axes.imshow(counts, cmap="Blues", vmin=0)
    axes.set_xticks(*_ticks(classes), rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(*_ticks(classes))
    axes.set(xlabel="prediction", ylabel="label", title=title)
    if len(classes) > _MOST_CLASSES_NUMBERED:
        figure.colorbar(image, label="trials")
        return
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if count > counts.max() / 2 else "black"
        axes.text(column, row, str(count), color=ink, ha="center", va="center")


def _plot_shuffles(figure: Figure, shuffled: Floats, accuracy: float) -> None:
    axes = figure.subplots()
    edges = np.linspace(-0.01, 1.01, 52).tolist()
    axes.hist(shuffled, edges, color="0.6", label="shuffled labels")
    axes.axvline(accuracy, color=plots.colour(0), label="true labels")
    axes.set(xlabel="held-out accuracy", ylabel="shuffles", title="Against chance")
    axes.locator_params("y", integer=True)
    plots.legend(axes)


def _plot_by_class(
    figure: Figure, rights: list[Any], labels: Ints, classes: tuple[str, ...]
) -> None:
    axes = figure.subplots()
    sizes = np.maximum(np.bincount(labels, minlength=len(classes)), 1)
    for index, (name, right) in enumerate(zip(("the model", "spike counts"), rights, strict=True)):
        accuracies = np.bincount(labels, right, len(classes)) / sizes
        places = np.arange(len(classes)) + 0.4 * index - 0.2
        axes.bar(places, accuracies, 0.4, color=plots.colour(index), label=name)
    axes.set_xticks(*_ticks(classes), rotation=90 if len(classes) > 8 else 0)
    axes.set(ylabel="held-out accuracy", ylim=(0, 1), title="Against spike counts alone")
    plots.legend(axes)
