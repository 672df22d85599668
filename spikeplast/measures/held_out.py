"""What the measures of decoding share.

*Decoding* means telling the class of a trial from its spikes. It is judged on *held-out* trials,
which the training did not see: those of a test set, or each fold's in a cross-validation.
"""

from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Ints
from spikeplast.contracts import Measure, Model, Rule, Run, Task
from spikeplast.data import Spikes
from spikeplast.errors import InputError


class Decoding(Measure):
    """A measure of a neuron that has learned to tell classes apart."""

    def check(self, model: Model, rule: Rule | None) -> None:
        if rule is None:
            raise InputError(
                f"measure {self.name!r} needs a neuron that learns classes; add a [rule]"
            )
        if not model.classifies(rule):
            raise InputError(
                f"measure {self.name!r} needs a neuron that learns classes, but model "
                f"{model.name!r} with rule {rule.name!r} answers with none; leave it out"
            )

    def check_task(self, task: Task) -> None:
        has_test_labels = task.test is not None and task.test.labels is not None
        if task.folds == 0 and not has_test_labels:
            raise InputError(f"measure {self.name!r} needs held-out trials; set data.folds = 5")


class TimingMeasure(Decoding):
    """A measure of decoding that works on the spike times themselves."""

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        if not isinstance(task.data, Spikes):
            raise InputError(f"measure {self.name!r} needs a model that takes spike times")


class ClassAnswers(NamedTuple):
    """The true and the predicted class of each trial."""

    labels: Ints
    predictions: Ints

    @property
    def accuracy(self) -> float:
        """The share of the predictions that are right."""
        return accuracy_of(self.labels, self.predictions)


def has_held_out_labels(result: Run) -> bool:
    """Whether the run has answered held-out trials whose classes are known."""
    if result.task is None or result.held_out is None:
        return False
    return result.task.test is None or result.task.test.labels is not None


def answers_of(result: Run) -> ClassAnswers:
    """Return the answers to the held-out trials, or to the training trials if there are none."""
    assert result.task is not None
    data = result.data
    response = result.response
    if has_held_out_labels(result) and result.held_out is not None:
        data = result.task.test or data
        response = result.held_out
    return ClassAnswers(labels=np.asarray(data.labels), predictions=np.asarray(response.prediction))


def accuracy_of(labels: Ints | None, predictions: Ints | None) -> float:
    """Return the share of the predictions that are right."""
    return float(np.mean(labels == predictions))
