"""Judge a population's output spikes by what a rule learns from."""

from typing import NamedTuple, Self, get_args

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints, State
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.errors import InputError
from .rule import SpikingRule, Teaching

SPIKES, COUNT, TARGETS, REWARD = range(len(get_args(Teaching)))


class Teacher(NamedTuple):
    """What counts as a right answer."""

    kind: int = SPIKES
    tolerance: float = 1.0
    n_choices: int = 0
    """The classes among which a rewarded population chooses; neuron n stands for n % n_choices."""

    @classmethod
    def of(cls, rule: SpikingRule, n_choices: int) -> Self:
        """Return the teacher that a rule asks for."""
        kind = get_args(Teaching).index(rule.learns_from)
        return cls(kind, float(rule.timing_tolerance()), n_choices)

    def stored(self) -> State:
        """Return it as part of a state, since a run folder predicts without its rule."""
        return {} if self.kind == SPIKES else {"teacher": np.array(self, np.float64)}

    @classmethod
    def stored_in(cls, state: State) -> Self:
        """Undo `stored`."""
        kind, tolerance, n_choices = state.get("teacher", cls())
        return cls(int(kind), float(tolerance), int(n_choices))


def require_voters(n_neurons: int, n_choices: int, what: str) -> None:
    """Refuse a population that cannot be shared out among the classes."""
    if n_choices < 2:
        raise InputError("a reward needs a choice among two or more classes; add trials of another")
    if n_neurons % n_choices and (n_neurons, n_choices) != (1, 2):
        raise InputError(
            f"{what} is {n_neurons}, but a choice among {n_choices} classes needs equally many "
            f"neurons for each; make it {n_choices}, or a multiple of that"
        )


class Trains(NamedTuple):
    """The spikes of a population in one trial, in order of time."""

    times: Floats
    neurons: Ints


@kernel_without_allocation()
def copy_train(trains: Trains, neuron: int, room: Floats) -> int:
    """Write one neuron's spike times into `room`, and return how many there are."""
    count = 0
    for k in range(len(trains.times)):
        if trains.neurons[k] == neuron:
            room[count] = trains.times[k]
            count += 1
    return count


@kernel_without_allocation(forceinline=True)
def class_of(neuron: int, n_neurons: int, n_choices: int) -> int:
    """Return the class that a neuron stands for. A single one fires for the second of two."""
    return 1 if n_neurons == 1 else neuron % n_choices


@kernel_without_allocation()
def judge(
    teacher: Teacher, label: int, outputs: Trains, targets: Trains, wrong: Bools, tally: Ints
) -> int:
    """Mark the neurons that were wrong, and return the class chosen, or else -1.

    `tally` is room for a number for each neuron, and for two at least.
    """
    tally[:] = 0
    wrong[:] = False
    choice = -1
    if teacher.kind == COUNT:
        for neuron in outputs.neurons:
            tally[neuron] += 1
        for neuron in range(len(wrong)):
            wrong[neuron] = tally[neuron] != label
    elif teacher.kind == TARGETS:
        for neuron in range(len(wrong)):
            wrong[neuron] = _misses(outputs, targets, neuron, teacher.tolerance)
    elif teacher.kind == REWARD:
        # Of classes with equally many spikes, the first to have them wins; silence is class 0.
        choice = 0
        for neuron in outputs.neurons:
            vote = class_of(neuron, len(wrong), teacher.n_choices)
            tally[vote] += 1
            if tally[vote] > tally[choice]:
                choice = vote
        wrong[:] = choice != label
    return choice


@kernel_without_allocation()
def _misses(outputs: Trains, targets: Trains, neuron: int, tolerance: float) -> bool:
    """Whether a neuron's spikes and its targets fail to pair off in order."""
    k = 0
    for wanted in range(len(targets.times)):
        if targets.neurons[wanted] == neuron:
            while k < len(outputs.times) and outputs.neurons[k] != neuron:
                k += 1
            if k == len(outputs.times) or abs(outputs.times[k] - targets.times[wanted]) > tolerance:
                return True
            k += 1
    while k < len(outputs.times) and outputs.neurons[k] != neuron:
        k += 1
    return k < len(outputs.times)
