"""The interface of the two backends, and the wanted answers that both read from the data.

`engine.EventSimulator` (numba) and `brian2_model.BrianSimulator` implement `LayerSimulator`.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Bools, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import is_whole
from spikeplast.errors import InputError
from spikeplast.families.spiking.teacher import COUNT, Teacher, Trains


class Answers(NamedTuple):
    """What a population did in each trial of a data set."""

    offsets: Ints
    """Trial p has the output spikes from `offsets[p]` up to `offsets[p + 1]`."""
    trains: Trains
    """The output spikes of all trials."""
    choices: Ints
    """[trial]: the class that a population with a reward rule chose, and else -1."""
    wrong: Bools
    """[trial, neuron]"""


class Supervision(NamedTuple):
    """What a population should do in each trial of a data set."""

    labels: Ints
    """[trial]: the wanted spike count for a count rule, else the class index; -1 if unlabelled."""
    target_offsets: Ints
    """Trial p has the targets from `target_offsets[p]` up to `target_offsets[p + 1]`."""
    targets: Trains
    """The wanted output spikes of all trials; empty if the data have none."""

    def targets_of(self, trial: int) -> Trains:
        """Return the wanted output spikes of one trial."""
        span = slice(self.target_offsets[trial], self.target_offsets[trial + 1])
        return Trains(self.targets.times[span], self.targets.neurons[span])


class LayerSimulator(ABC):
    """Simulates one population on one data set, with one rule or none."""

    @abstractmethod
    def learn(self, order: Ints, epoch: int) -> int:
        """Simulate the trials in this order while the rule learns. Return how many were wrong."""

    @abstractmethod
    def answer(self) -> Answers:
        """Simulate every trial. Call this only on a simulator without a rule."""


def supervision_of(spikes: Spikes, teacher: Teacher) -> Supervision:
    """Return the labels and targets of a data set, in the types that kernels take."""
    labels: Ints
    if spikes.labels is None:
        labels = np.full(len(spikes), -1, np.int64)
    elif teacher.kind == COUNT:
        labels = counts_in(spikes.classes)[spikes.labels]
    else:
        labels = spikes.labels.astype(np.int64)
    if spikes.targets is None:
        offsets = np.zeros(len(spikes) + 1, np.int64)
        targets = Trains(np.empty(0), np.empty(0, np.uint32))
    else:
        offsets = spikes.targets.offsets.astype(np.int64)
        targets = Trains(
            times=spikes.targets.times.astype(np.float64),
            neurons=spikes.targets.inputs.astype(np.uint32),
        )
    return Supervision(labels=labels, target_offsets=offsets, targets=targets)


def counts_in(classes: tuple[str, ...]) -> Ints:
    """Read the names of the classes as numbers of spikes."""
    for name in classes:
        if not is_whole(name) or int(name) < 0:
            raise InputError(
                f"the label {name!r} is not a number of output spikes; label the trials 0, 1, 2 "
                'and so on. To choose among classes, use rule.type = "reward-stdp"'
            )
    return np.array([int(name) for name in classes], np.int64)
