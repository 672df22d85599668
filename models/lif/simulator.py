"""What the two backends have in common: a data set, its wanted answers, and the given ones."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Bools, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import is_whole
from spikeplast.errors import InputError
from spikeplast.families.spiking.teacher import COUNT, Teacher, Trains


class Answers(NamedTuple):
    """Trial p has the output spikes from `offsets[p]` to `offsets[p + 1]`."""

    offsets: Ints
    trains: Trains
    choices: Ints
    wrong: Bools
    """[trial, neuron]"""


class LayerSimulator(ABC):
    """A population with a rule, or none, and trials to present."""

    @abstractmethod
    def learn(self, order: Ints, epoch: int) -> int:
        """Present the trials in this order, and count those that were wrong."""

    @abstractmethod
    def answer(self) -> Answers:
        """Present every trial to a population that has no rule."""


def wanted_of(spikes: Spikes, teacher: Teacher) -> tuple[Ints, Ints, Trains]:
    """Return each trial's label as a rule sees it, and the offsets and spikes of its targets."""
    labels = np.full(len(spikes), -1) if spikes.labels is None else spikes.labels
    if teacher.kind == COUNT and spikes.labels is not None:
        labels = counts_in(spikes.classes)[labels]
    if (targets := spikes.targets) is None:
        none = Trains(np.empty(0), np.empty(0, np.uint32))
        return labels.astype(np.int64), np.zeros(len(spikes) + 1, np.int64), none
    trains = Trains(targets.times.astype(np.float64), targets.inputs.astype(np.uint32))
    return labels.astype(np.int64), targets.offsets.astype(np.int64), trains


def counts_in(classes: tuple[str, ...]) -> Ints:
    """Read labels as numbers of spikes."""
    for name in classes:
        if not is_whole(name) or int(name) < 0:
            raise InputError(
                f"the label {name!r} is no number of output spikes; label the trials 0, 1, 2 and "
                'so on or, to choose among classes, use rule.type = "reward-stdp"'
            )
    return np.array([int(name) for name in classes], np.int64)
