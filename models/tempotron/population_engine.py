"""The training engine for a population: several tempotrons with escape noise for each class.

A neuron's hazard of firing is exp(v / temperature) at each of some evenly spaced moments. Its soft
peak is temperature * log(mean hazard). A synapse's eligibility is the derivative of the soft peak
by its weight.

A forward pass over a trial's spikes gives the potentials and hazards. A backward pass carries the
hazards to the earlier spikes, which gives the eligibilities without computing any input's trace.

The neurons of all classes run side by side in vector lanes (`backends/lanes.py`), in single
precision. A block is as many neurons as fit into the processor's registers. The engine's arrays
are [block, row, lane], where a row is an input, a moment of a trial, or a trial.
"""

import math

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, State
from spikeplast.backends.exponential import exp2
from spikeplast.backends.float32 import LN2, ZERO
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.backends.lanes import Size, aligned_zeros, larger, load, repeat, store
from spikeplast.data import Spikes
from spikeplast.families.tempotron.population import ClassNeurons, Teach
from spikeplast.psp import PSP
from .moments import Kicks, trace_statistics
from .selectivity import selectivity_of

_MOST_LANES_IN_A_BLOCK = 6 * LANES
_BYTES_IN_A_BATCH = 1 << 22
# Subnormal numbers are slow. Adding this in each step keeps a decaying current above them.
_LEAST_CURRENT = np.float32(1e-20)
# Smaller errors are set to 0, for the same reason.
_LEAST_ERROR = 1e-9


class PopulationEngine(ClassNeurons):
    """Presents the trials in batches that fit into the processor's cache.

    `Kicks` holds what the input spikes add to v and to the current I at each moment.
    """

    def __init__(
        self, spikes: Spikes, psp: PSP, moments: Floats, temperature: float, n_neurons: int
    ) -> None:
        n_classes = len(spikes.classes)
        self.shape = n_classes, n_neurons, spikes.n_inputs
        self.labels = np.asarray(spikes.labels)
        self._moments = moments
        self._temperature = temperature
        self._kicks = Kicks.of(spikes, psp, moments, np.float32)
        self.mean, self.spread = trace_statistics(self._kicks, spikes.n_inputs)
        self.selectivity = selectivity_of(spikes)
        self._class_of_neuron = np.repeat(np.arange(n_classes), n_neurons)

        self._n_blocks = math.ceil(n_classes * n_neurons / _MOST_LANES_IN_A_BLOCK)
        # One item for each vector of a block. numba knows a tuple's length when it compiles.
        self._size: Size = (0,) * math.ceil(n_classes * n_neurons / (self._n_blocks * LANES))
        self._width = LANES * len(self._size)
        bytes_per_trial = 4 * self._n_blocks * self._width * len(moments)
        self._batch_size = min(max(_BYTES_IN_A_BATCH // bytes_per_trial, 1), len(spikes))

        self._weights = self._blocks(spikes.n_inputs)
        self._gradients = self._blocks(spikes.n_inputs)
        self._hazards = self._blocks(self._batch_size * len(moments))
        self._peaks = self._blocks(self._batch_size)
        self._hazard_sums = self._blocks(self._batch_size)
        self._errors = self._blocks(self._batch_size)

    def _blocks(self, n_rows: int) -> Array:
        return aligned_zeros((self._n_blocks, n_rows, self._width), np.float32)

    def _copy_into_blocks(self, values: Array, blocks: Array) -> None:
        """Copy [row, neuron] into [block, row, lane]."""
        for number, block in enumerate(blocks):
            own = values[:, number * self._width : (number + 1) * self._width]
            n_rows, n_lanes = own.shape
            block[:n_rows, :n_lanes] = own

    def _join_blocks(self, blocks: Array, n_rows: int) -> Array:
        """Return the first rows of [block, row, lane] as [row, neuron]."""
        values = blocks[0, :n_rows] if len(blocks) == 1 else np.hstack(list(blocks[:, :n_rows]))
        return values[:, : len(self._class_of_neuron)]

    def present(self, weights: Floats, teach: Teach) -> Floats:
        n_classes, n_neurons, n_inputs = self.shape
        # In this unit of the potential, the hazard is 2 ** v.
        unit = self._temperature * math.log(2)
        self._copy_into_blocks(weights.reshape(-1, n_inputs).T / unit, self._weights)
        self._gradients[:] = 0
        for first in range(0, len(self.labels), self._batch_size):
            labels = self.labels[first : first + self._batch_size]
            peaks, hazard_sums = self._run_forwards(first, len(labels))
            log_mean = np.log(hazard_sums * np.float32(1 / len(self._moments)))
            soft_peaks = (log_mean + peaks * LN2) * np.float64(self._temperature)
            errors = teach(soft_peaks.reshape(-1, n_classes, n_neurons), labels).astype(np.float32)
            errors[np.abs(errors) < _LEAST_ERROR] = 0
            self._run_backwards(first, errors[:, self._class_of_neuron] / hazard_sums)
        gradients = self._join_blocks(self._gradients, n_inputs).T.astype(np.float64, order="C")
        # An input whose trace is always negligible has no gradient.
        return gradients.reshape(self.shape) * (self.mean > 0)

    def _run_forwards(self, first_trial: int, n_trials: int) -> tuple[Array, Array]:
        """Return the peaks, and the sums of the hazards relative to them, as [trial, neuron]."""
        for block in range(self._n_blocks):
            _forwards(
                self._size,
                self._kicks,
                first_trial,
                n_trials,
                self._weights[block],
                self._hazards[block],
                self._peaks[block],
                self._hazard_sums[block],
            )
        peaks = self._join_blocks(self._peaks, n_trials)
        return peaks, self._join_blocks(self._hazard_sums, n_trials)

    def _run_backwards(self, first_trial: int, errors: Array) -> None:
        """Add one batch to the gradients. `errors` is [trial, neuron]."""
        self._copy_into_blocks(errors, self._errors)
        for block in range(self._n_blocks):
            _backwards(
                self._size,
                self._kicks,
                first_trial,
                len(errors),
                self._gradients[block],
                self._hazards[block],
                self._errors[block],
            )

    def state(self, weights: Floats, bias: Floats) -> State:
        """Turn the biases into thresholds, at which a class's neurons fire about once a trial."""
        n_classes, n_neurons, _ = self.shape
        # Each neuron's mean soft peak in the trials of its own class.
        own_peaks = np.zeros((n_classes, n_neurons))

        def add_up(soft_peaks: Floats, labels: Array) -> Floats:
            np.add.at(own_peaks, labels, soft_peaks[np.arange(len(labels)), labels])
            return np.zeros((len(labels), n_classes))

        self.present(weights, add_up)
        own_peaks /= np.maximum(np.bincount(self.labels, minlength=n_classes), 1)[:, None]
        evidence = own_peaks.sum(axis=1) + bias
        return {
            "weights": weights,
            "threshold": own_peaks - (evidence - evidence.mean())[:, None] / n_neurons,
            "temperature": np.array(self._temperature),
            "moments_ms": self._moments,
        }


@kernel_without_allocation()
def _forwards(
    size: Size,
    kicks: Kicks,
    first_trial: int,
    n_trials: int,
    weights: Array,
    hazards: Array,
    peaks: Array,
    hazard_sums: Array,
) -> None:
    """For one block, fill in the highest v, the hazards 2 ** (v - highest), and their sums."""
    width = LANES * len(size)
    n_moments = kicks.n_moments
    for trial in range(n_trials):
        v = repeat(ZERO, size)
        current = repeat(ZERO, size)
        peak = repeat(np.float32(-np.inf), size)
        first_step = (first_trial + trial) * n_moments
        first_row = trial * n_moments
        for moment in range(n_moments):
            v = v * kicks.v_decay + current * kicks.i_to_v
            current = current * kicks.i_decay + _LEAST_CURRENT
            # An unsigned index saves numba's test for a negative one.
            step = np.uint64(first_step + moment)
            start = np.uint64(kicks.offsets[step])
            stop = np.uint64(kicks.offsets[step + np.uint64(1)])
            for k in range(start, stop):
                input_weights = load(weights, kicks.inputs[k] * width, size)
                v = v + input_weights * kicks.into_v[k]
                current = current + input_weights * kicks.into_current[k]
            # Until the peak is known, `hazards` holds the potentials.
            store(hazards, (first_row + moment) * width, v)
            peak = larger(peak, v)
        hazard_sum = repeat(ZERO, size)
        for row in range(first_row, first_row + n_moments):
            hazard = exp2(load(hazards, row * width, size) - peak)
            store(hazards, row * width, hazard)
            hazard_sum = hazard_sum + hazard
        store(peaks, trial * width, peak)
        store(hazard_sums, trial * width, hazard_sum)


@kernel_without_allocation()
def _backwards(
    size: Size,
    kicks: Kicks,
    first_trial: int,
    n_trials: int,
    gradients: Array,
    hazards: Array,
    errors: Array,
) -> None:
    """For one block, add the derivative of the sum of error * hazard * v by each weight.

    The hazards count as constants. `by_v` and `by_current` are the derivatives by v and by I.
    """
    width = LANES * len(size)
    n_moments = kicks.n_moments
    # The trials run backwards too, so that memory is read in one direction.
    for trial in range(n_trials - 1, -1, -1):
        by_v = repeat(ZERO, size)
        by_current = repeat(ZERO, size)
        error = load(errors, trial * width, size)
        first_step = (first_trial + trial) * n_moments
        first_row = trial * n_moments
        for moment in range(n_moments - 1, -1, -1):
            by_current = by_v * kicks.i_to_v + by_current * kicks.i_decay
            by_v = by_v * kicks.v_decay + load(hazards, (first_row + moment) * width, size) * error
            step = np.uint64(first_step + moment)
            start = np.uint64(kicks.offsets[step])
            stop = np.uint64(kicks.offsets[step + np.uint64(1)])
            for k in range(start, stop):
                place = kicks.inputs[k] * width
                gradient = load(gradients, place, size) + by_v * kicks.into_v[k]
                store(gradients, place, gradient + by_current * kicks.into_current[k])
