"""Decide whether the output spikes of a population were right in one trial.

What is right depends on the rule's `learns_from`, which kernels see as `Teacher.kind`:

    SPIKES    there is no teacher, and no answer is wrong
    COUNT     each neuron must fire as many spikes as the trial's label says
    TARGETS   each neuron must fire once near each of its target times, and at no other time
    REWARD    each spike is a vote for its neuron's class, and the label must get the most votes
"""

from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints, State
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.errors import InputError
from .rule import SpikingRule, Teaching

# Run folders store these numbers.
SPIKES = 0
COUNT = 1
TARGETS = 2
REWARD = 3

_KINDS: dict[Teaching, int] = {
    "spikes": SPIKES,
    "count": COUNT,
    "targets": TARGETS,
    "reward": REWARD,
}


class Teacher(NamedTuple):
    """What counts as a right answer."""

    kind: int = SPIKES
    tolerance: float = 1.0
    """For TARGETS: how many ms a spike may be before or after its target."""
    n_choices: int = 0
    """For REWARD: the number of classes."""

    @classmethod
    def of(cls, rule: SpikingRule, n_choices: int) -> Self:
        """Return the teacher that a rule needs."""
        if rule.learns_from not in _KINDS:
            raise InputError(
                f"rule {rule.name!r} has learns_from = {rule.learns_from!r}; use one of "
                f"{', '.join(_KINDS)}"
            )
        return cls(
            kind=_KINDS[rule.learns_from],
            tolerance=float(rule.timing_tolerance()),
            n_choices=n_choices,
        )

    def stored(self) -> State:
        """Return the teacher as an entry of a state, since a run folder predicts without a rule."""
        if self.kind == SPIKES:
            return {}
        return {"teacher": np.array([self.kind, self.tolerance, self.n_choices], np.float64)}

    @classmethod
    def stored_in(cls, state: State) -> Self:
        """Read the teacher that `stored` wrote."""
        if "teacher" not in state:
            return cls()
        kind, tolerance, n_choices = state["teacher"]
        return cls(kind=int(kind), tolerance=float(tolerance), n_choices=int(n_choices))


class Trains(NamedTuple):
    """The spikes of a population in one trial, sorted by time: `neurons[k]` fires at `times[k]`."""

    times: Floats
    neurons: Ints


def require_voters(n_neurons: int, n_choices: int, size_name: str) -> None:
    """Refuse a population that cannot be divided equally among the classes.

    `size_name` is what the message calls the number of neurons.
    """
    if n_choices < 2:
        raise InputError("a reward needs two or more classes; add trials of another class")
    if n_neurons == 1 and n_choices == 2:
        return
    if n_neurons % n_choices != 0:
        raise InputError(
            f"{size_name} is {n_neurons}, but a choice among {n_choices} classes needs equally "
            f"many neurons for each; make it {n_choices}, or a multiple of that"
        )


@kernel_without_allocation()
def copy_train(trains: Trains, neuron: int, out: Floats) -> int:
    """Write one neuron's spike times to the start of `out`, and return how many there are."""
    count = 0
    for k in range(len(trains.times)):
        if trains.neurons[k] == neuron:
            out[count] = trains.times[k]
            count += 1
    return count


@kernel_without_allocation(forceinline=True)
def class_of(neuron: int, n_neurons: int, n_choices: int) -> int:
    """Return the class that a neuron votes for. A single neuron votes for class 1 of two."""
    return 1 if n_neurons == 1 else neuron % n_choices


@kernel_without_allocation()
def judge(
    teacher: Teacher, label: int, outputs: Trains, targets: Trains, wrong: Bools, tally: Ints
) -> int:
    """Set `wrong[neuron]` for each neuron. Return the chosen class for REWARD, and else -1.

    `label` is the wanted count for COUNT, and the index of the right class for REWARD.
    `tally` is a work array for spike counts, with an entry for each neuron and at least two.
    """
    n_neurons = len(wrong)
    tally[:] = 0
    wrong[:] = False
    choice = -1
    if teacher.kind == COUNT:
        for neuron in outputs.neurons:
            tally[neuron] += 1
        for neuron in range(n_neurons):
            wrong[neuron] = tally[neuron] != label
    elif teacher.kind == TARGETS:
        for neuron in range(n_neurons):
            wrong[neuron] = _misses_targets(outputs, targets, neuron, teacher.tolerance)
    elif teacher.kind == REWARD:
        # In a tie, the class that reached the count first wins. With no spikes, class 0 wins.
        choice = 0
        for neuron in outputs.neurons:
            vote = class_of(neuron, n_neurons, teacher.n_choices)
            tally[vote] += 1
            if tally[vote] > tally[choice]:
                choice = vote
        wrong[:] = choice != label
    return choice


@kernel_without_allocation()
def _misses_targets(outputs: Trains, targets: Trains, neuron: int, tolerance: float) -> bool:
    """Pair a neuron's spikes with its targets in order. Return whether that fails."""
    n_outputs = len(outputs.times)
    spike = _next_spike_of(outputs, neuron, 0)
    for target in range(len(targets.times)):
        if targets.neurons[target] != neuron:
            continue
        if spike == n_outputs or abs(outputs.times[spike] - targets.times[target]) > tolerance:
            return True
        spike = _next_spike_of(outputs, neuron, spike + 1)
    # A spike that is left over is an error too.
    return spike < n_outputs


@kernel_without_allocation(forceinline=True)
def _next_spike_of(trains: Trains, neuron: int, start: int) -> int:
    """Return the index of a neuron's first spike from `start` on, or else the number of spikes."""
    k = start
    while k < len(trains.times) and trains.neurons[k] != neuron:
        k += 1
    return k
