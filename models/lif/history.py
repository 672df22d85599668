"""Sample the weights at regular times, through a training whose length is not known beforehand.

There is memory for a fixed number of samples. When it is full, every second sample is dropped and
the period doubles. Time is the simulated time in ms, summed over all trials and epochs.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Floats, Ints, State
from spikeplast.backends.jit import kernel_without_allocation

_MAX_SAMPLES = 64
_MAX_SYNAPSES = 8192

# The entries of `History.counters`. Checkpoints store that array, so their order is fixed.
N_SAMPLES = 0  # The samples taken so far. Sample k belongs to the time k * period.
PERIOD = 1  # The time between two samples.
TRIAL_OFFSET = 2  # The time that all earlier trials took. The simulator adds to it.


class History(NamedTuple):
    """Evenly spaced samples of some of the weights."""

    weights: Floats
    """[sample, sampled synapse]"""
    synapses: Ints
    """The index of each sampled synapse in the flat array of all weights."""
    counters: Floats
    """Three values: `N_SAMPLES`, `PERIOD` and `TRIAL_OFFSET`."""

    @classmethod
    def of(cls, flat_indices: Ints, epoch_ms: float) -> Self:
        """Start a history. `flat_indices[neuron, input]` is a synapse's index in the flat array."""
        synapses = flat_indices.ravel()[_sampled(flat_indices.size)].astype(np.int64)
        counters = np.zeros(3)
        # One epoch nearly fills the memory, and ends halfway between two samples.
        counters[PERIOD] = epoch_ms / (_MAX_SAMPLES - 1.5)
        weights = np.zeros((_MAX_SAMPLES, len(synapses)))
        return cls(weights=weights, synapses=synapses, counters=counters)

    @classmethod
    def none(cls) -> Self:
        """Return a history that takes no samples: its next one is due at infinity."""
        counters = np.zeros(3)
        counters[N_SAMPLES] = 1
        counters[PERIOD] = math.inf
        return cls(weights=np.zeros((0, 0)), synapses=np.zeros(0, np.int64), counters=counters)

    def stored(self, shape: tuple[int, ...]) -> State:
        """Return the samples as entries of a model's state. `shape` is (neurons, inputs)."""
        count = int(self.counters[N_SAMPLES])
        neurons_and_inputs = np.unravel_index(_sampled(math.prod(shape)), shape)
        return {
            "weight_history": self.weights[:count].copy(),
            "weight_history_ms": self.counters[PERIOD] * np.arange(count),
            "weight_history_synapses": np.column_stack(neurons_and_inputs),
        }


def _sampled(n_synapses: int) -> Ints:
    """Choose evenly spaced positions in the raveled [neuron, input] matrix."""
    return np.linspace(0, n_synapses - 1, min(n_synapses, _MAX_SYNAPSES)).round().astype(np.int64)


@kernel_without_allocation()
def sample_until(history: History, weights: Floats, elapsed: float) -> float:
    """Take the samples that are due `elapsed` ms after the start of the current trial.

    Return when the next sample is due, also in ms after the start of that trial.
    """
    samples = history.weights
    counters = history.counters
    while counters[N_SAMPLES] * counters[PERIOD] - counters[TRIAL_OFFSET] <= elapsed:
        count = int(counters[N_SAMPLES])
        if count == len(samples):
            count //= 2
            counters[PERIOD] *= 2
            for row in range(count):
                for column in range(samples.shape[1]):
                    samples[row, column] = samples[2 * row, column]
        for column, synapse in enumerate(history.synapses):
            samples[count, column] = weights[synapse]
        counters[N_SAMPLES] = count + 1
    return float(counters[N_SAMPLES] * counters[PERIOD] - counters[TRIAL_OFFSET])
