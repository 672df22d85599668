"""Sample the weights through a training whose length is not known beforehand."""

import math
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Floats, Ints, State
from spikeplast.backends.jit import kernel_without_allocation

_ROWS = 64
_MOST_SYNAPSES = 8192


class History(NamedTuple):
    """Evenly spaced samples. When there is no room, every other one goes and the period doubles."""

    weights: Floats
    """[sample, synapse]"""
    synapses: Ints
    taken: Floats
    """The number of samples, their period in ms, and the ms of training before this trial."""

    @classmethod
    def of(cls, numbers: Ints, epoch_ms: float) -> Self:
        """Follow some of the synapses, whose numbers are given as [neuron, input]."""
        synapses = numbers.ravel()[_followed(numbers.size)].astype(np.int64)
        period = epoch_ms / (_ROWS - 1.5)
        return cls(np.zeros((_ROWS, len(synapses))), synapses, np.array([0, period, 0]))

    @classmethod
    def none(cls) -> Self:
        """Return one for which no sample is ever due."""
        return cls(np.zeros((0, 0)), np.zeros(0, np.int64), np.array([1, math.inf, 0]))

    def stored(self, shape: tuple[int, ...]) -> State:
        """Return it as part of the state of weights with this shape."""
        count, period = int(self.taken[0]), self.taken[1]
        places = np.unravel_index(_followed(math.prod(shape)), shape)
        return {
            "weight_history": self.weights[:count].copy(),
            "weight_history_ms": period * np.arange(count),
            "weight_history_synapses": np.column_stack(places),
        }


def _followed(n_synapses: int) -> Ints:
    return np.linspace(0, n_synapses - 1, min(n_synapses, _MOST_SYNAPSES)).round().astype(np.int64)


@kernel_without_allocation()
def sample_until(history: History, weights: Floats, elapsed: float) -> float:
    """Take the samples that are due this far into a trial; return when in it the next one is."""
    rows, taken = history.weights, history.taken
    while taken[0] * taken[1] - taken[2] <= elapsed:
        count = int(taken[0])
        if count == len(rows):
            count //= 2
            taken[1] *= 2
            for row in range(count):
                for column in range(rows.shape[1]):
                    rows[row, column] = rows[2 * row, column]
        for column, synapse in enumerate(history.synapses):
            rows[count, column] = weights[synapse]
        taken[0] = count + 1
    return float(taken[0] * taken[1] - taken[2])
