"""What the measures of decoding share."""

from typing import Any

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
        if not task.folds and (task.test is None or task.test.labels is None):
            raise InputError(f"measure {self.name!r} needs held-out trials; set data.folds = 5")


class TimingMeasure(Decoding):
    """A measure of decoding that works on the spike times themselves."""

    def check_task(self, task: Task) -> None:
        super().check_task(task)
        if not isinstance(task.data, Spikes):
            raise InputError(f"measure {self.name!r} needs a model that takes spike times")


def answers_of(result: Run) -> tuple[Ints, Ints]:
    """Return the labels and the predictions: of held-out trials, if there are any."""
    assert result.task is not None
    data = result.task.test or result.data
    return np.asarray(data.labels), np.asarray((result.held_out or result.response).prediction)


def accuracy_of(labels: Any, predictions: Any) -> float:
    """Return the share of the predictions that are right."""
    return float(np.mean(labels == predictions))
