"""Soft peaks and eligibilities of many neurons side by side, in single precision.

One pass forwards over a trial's spikes gives the potentials. One pass backwards carries the
hazards to the spikes that came before them, so no input's trace is ever worked out.
"""

import math

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, State
from spikeplast.backends.float32 import LN2
from spikeplast.backends.float32_lanes import exp2, larger, load, store, zeros
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.data import Spikes
from spikeplast.families.tempotron.population import ClassNeurons, Teach
from spikeplast.psp import PSP
from .moments import Kicks, trace_statistics
from .selectivity import selectivity_of

_MOST_VECTORS = 6
_BYTES_IN_A_BATCH = 1 << 22
# Added in each step, it keeps a decaying value above the subnormal numbers, which are slow.
_FLOOR = np.float32(1e-20)


class PopulationEngine(ClassNeurons):
    """The neurons lie in the lanes of one or more blocks."""

    def __init__(
        self, spikes: Spikes, psp: PSP, moments: Floats, temperature: float, n_neurons: int
    ) -> None:
        self.shape = len(spikes.classes), n_neurons, spikes.n_inputs
        self.labels, self._moments, self._temperature = (
            np.asarray(spikes.labels),
            moments,
            temperature,
        )
        self._kicks = Kicks.of(spikes, psp, moments, np.float32)
        self.mean, self.spread = trace_statistics(self._kicks, spikes.n_inputs)
        self.selectivity = selectivity_of(spikes)
        self._class_of = np.repeat(np.arange(self.shape[0]), n_neurons)
        n_vectors = math.ceil(math.prod(self.shape[:2]) / LANES)
        n_blocks = math.ceil(n_vectors / _MOST_VECTORS)
        self._size = (0,) * math.ceil(n_vectors / n_blocks)
        width = LANES * len(self._size)
        n_bytes = 4 * n_blocks * width * len(moments)
        self._batch = min(max(_BYTES_IN_A_BATCH // n_bytes, 1), len(spikes))

        def rows(count: int) -> Array:
            return aligned_zeros((n_blocks, count, width), np.float32)

        self._weights, self._slopes = rows(spikes.n_inputs), rows(spikes.n_inputs)
        self._hazards = rows(self._batch * len(moments))
        self._peaks, self._totals, self._errors = (rows(self._batch) for _ in range(3))

    def _into_lanes(self, values: Array, lanes: Array) -> None:
        """Copy [row, neuron] into the blocks."""
        for k, block in enumerate(lanes):
            own = values[:, k * lanes.shape[2] : (k + 1) * lanes.shape[2]]
            block[: len(own), : own.shape[1]] = own

    def _out_of_lanes(self, lanes: Array, n_rows: int) -> Array:
        values = lanes[0, :n_rows] if len(lanes) == 1 else np.hstack(list(lanes[:, :n_rows]))
        return values[:, : math.prod(self.shape[:2])]

    def present(self, weights: Floats, teach: Teach) -> Floats:
        n_classes, n_neurons, n_inputs = self.shape
        kicks, size, unit = self._kicks, self._size, self._temperature * math.log(2)
        self._into_lanes(weights.reshape(-1, n_inputs).T / unit, self._weights)
        self._slopes[:] = 0
        for first in range(0, len(self.labels), self._batch):
            labels = self.labels[first : first + self._batch]
            for block in zip(self._weights, self._hazards, self._peaks, self._totals, strict=True):
                _forwards(size, kicks, first, len(labels), *block)
            peaks, totals = (
                self._out_of_lanes(a, len(labels)) for a in (self._peaks, self._totals)
            )
            soft = np.log(totals * np.float32(1 / kicks.n_moments))
            soft = (soft + peaks * LN2) * np.float64(self._temperature)
            errors = teach(soft.reshape(-1, n_classes, n_neurons), labels).astype(np.float32)
            errors[np.abs(errors) < 1e-9] = 0
            self._into_lanes(errors[:, self._class_of] / totals, self._errors)
            for own in zip(self._slopes, self._hazards, self._errors, strict=True):
                _backwards(size, kicks, first, len(labels), *own)
        slopes = self._out_of_lanes(self._slopes, n_inputs).T.astype(np.float64, order="C")
        return slopes.reshape(self.shape) * (self.mean > 0)

    def state(self, weights: Floats, bias: Floats) -> State:
        """The thresholds take the bias. They are set so that a class's neurons fire about once."""
        usual = np.zeros(self.shape[:2])

        def add_up(soft_peaks: Floats, labels: Array) -> Floats:
            np.add.at(usual, labels, soft_peaks[np.arange(len(labels)), labels])
            return np.zeros(soft_peaks.shape[:2])

        self.present(weights, add_up)
        usual /= np.maximum(np.bincount(self.labels, minlength=len(usual)), 1)[:, None]
        evidence = usual.sum(axis=1) + bias
        return {
            "weights": weights,
            "threshold": usual - (evidence - evidence.mean())[:, None] / usual.shape[1],
            "temperature": np.array(self._temperature),
            "moments_ms": self._moments,
        }


@kernel_without_allocation()
def _forwards(
    size: tuple[int, ...],
    kicks: Kicks,
    first_trial: int,
    n_trials: int,
    weights: Array,
    hazards: Array,
    peaks: Array,
    totals: Array,
) -> None:
    """Store each neuron's highest potential, 2 ** (potential - highest), and the sum of that."""
    offsets, inputs, into_v, into_current, carried, n_moments = kicks
    keep_v, flow, keep_current = carried[0], carried[1], carried[2]
    for trial in range(n_trials):
        v = current = total = zeros(size)
        peak = v - np.float32(np.inf)
        first_step, first_row = (first_trial + trial) * n_moments, trial * n_moments
        for moment in range(n_moments):
            v, current = v * keep_v + current * flow, current * keep_current + _FLOOR
            step = np.uint64(first_step + moment)
            for k in range(np.uint64(offsets[step]), np.uint64(offsets[step + np.uint64(1)])):
                row = load(size, weights, inputs[k])
                v, current = v + row * into_v[k], current + row * into_current[k]
            store(hazards, first_row + moment, v)
            peak = larger(peak, v)
        for place in range(first_row, first_row + n_moments):
            hazard = exp2(load(size, hazards, place) - peak)
            store(hazards, place, hazard)
            total = total + hazard
        store(peaks, trial, peak)
        store(totals, trial, total)


@kernel_without_allocation()
def _backwards(
    size: tuple[int, ...],
    kicks: Kicks,
    first_trial: int,
    n_trials: int,
    slopes: Array,
    hazards: Array,
    errors: Array,
) -> None:
    """Add to each synapse the hazards times the error, through the PSPs of its spikes."""
    offsets, inputs, into_v, into_current, carried, n_moments = kicks
    keep_v, flow, keep_current = carried[0], carried[1], carried[2]
    # Backwards through the trials too, so that memory is read in one direction.
    for trial in range(n_trials - 1, -1, -1):
        by_v = by_current = zeros(size)
        error = load(size, errors, trial)
        first_step, first_row = (first_trial + trial) * n_moments, trial * n_moments
        for moment in range(n_moments - 1, -1, -1):
            by_current = by_v * flow + by_current * keep_current
            by_v = by_v * keep_v + load(size, hazards, first_row + moment) * error
            step = np.uint64(first_step + moment)
            for k in range(np.uint64(offsets[step]), np.uint64(offsets[step + np.uint64(1)])):
                row = load(size, slopes, inputs[k]) + by_v * into_v[k]
                store(slopes, inputs[k], row + by_current * into_current[k])
