"""The confusion matrix: the number of trials for each pair of true and predicted class."""

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Ints, Rng
from spikeplast.contracts import Figure, Measurement, Run, Task
from .held_out import Decoding, answers_of, has_held_out_labels

_MOST_CLASSES_NUMBERED = 15


class ConfusionMatrix(Decoding):
    """Count how often each class is taken for each; added by itself with more than two classes."""

    name = "confusion-matrix"
    caption = "How often the trials of each class were taken for each class."

    def check_task(self, task: Task) -> None:
        """Accept any task: without held-out trials, the training trials are counted."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        classes = result.data.classes
        answers = answers_of(result)
        counts = np.zeros((len(classes), len(classes)), np.int64)
        np.add.at(counts, (answers.labels, answers.predictions), 1)
        if not has_held_out_labels(result):
            accuracy_name = "train_accuracy"
            title = "Training trials (no labelled trial was held out)"
        else:
            accuracy_name = "accuracy"
            title = "Held-out trials"
        metrics = {
            accuracy_name: answers.accuracy,
            "confusion_classes": list(classes),
            "confusion_matrix": counts.tolist(),
        }

        def plot(figure: Figure) -> None:
            _plot_matrix(figure, counts, classes, title)

        return Measurement(metrics, {self.name: plot})


def _plot_matrix(figure: Figure, counts: Ints, classes: tuple[str, ...], title: str) -> None:
    plots.set_height(figure, min(2.5 + 0.25 * len(classes), 9))
    axes = figure.subplots()
    image = axes.imshow(counts, cmap="Blues", vmin=0)
    axes.set_xticks(*plots.ticks(classes), rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(*plots.ticks(classes))
    axes.set(xlabel="prediction", ylabel="label", title=title)
    if len(classes) > _MOST_CLASSES_NUMBERED:
        figure.colorbar(image, label="trials")
        return
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if count > counts.max() / 2 else "black"
        axes.text(column, row, str(count), color=colour, ha="center", va="center")
