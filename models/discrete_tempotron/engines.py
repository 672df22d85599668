"""Find the time bin in which a discrete tempotron's potential is highest.

A bin's potential is the sum, over its active inputs, of weight times input value. The bins of all
patterns are numbered in one sequence, as rows: bin t of pattern p is row `p * n_bins + t`.

There are two engines, which give the same answers. `SparseBins` adds up the weights from a list of
active inputs. `PackedBins` counts bits, and needs binary inputs and binary weights. numba compiles
an engine's methods into the training loop; `Engine` in `families/tempotron/epochs.py` defines them.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, Ints
from spikeplast.backends.bits import (
    MOST_BITS,
    ROWS,
    count_common_bits,
    larger_fields,
    largest_field,
    positive_bits,
)
from spikeplast.backends.jit import kernel, kernel_with
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.backends.threads import in_pieces, thread_count
from spikeplast.data import Bins
from spikeplast.families.tempotron import SynapseKind
from spikeplast.families.tempotron.epochs import Engine

_ENTRIES_PER_PIECE = 2_000_000
"""A thread gets at least this many active inputs at a time."""

_WORD_BITS = 64
_OFFSET = 2**15
"""Added to a potential, so that it fits an unsigned 16-bit field."""

# Bits are faster than lists above these shares of active inputs.
_LEAST_DENSITY_IN_CACHE = 1 / 200
_LEAST_DENSITY_IN_MEMORY = 1 / 32
_CACHE_BYTES = 16e6


def engine_for(bins: Bins, synapses: SynapseKind, shunts: bool) -> Engine:
    """Return the faster engine. A neuron that `shunts` ignores the bins after it has fired."""
    n_bits = len(bins) * bins.n_bins * bins.n_inputs
    fits_cache = n_bits / 8 < _CACHE_BYTES
    least_density = _LEAST_DENSITY_IN_CACHE if fits_cache else _LEAST_DENSITY_IN_MEMORY
    if len(bins.inputs) > least_density * n_bits and _can_pack(bins, synapses):
        return PackedBins.of(bins, synapses, shunts)
    return SparseBins.of(bins)


def _can_pack(bins: Bins, synapses: SynapseKind) -> bool:
    if synapses == "real" or bins.values is not None or bins.n_inputs < _WORD_BITS:
        return False
    most_active = np.diff(bins.offsets).max()
    return bool(most_active < _OFFSET)


def find_peaks(bins: Bins, weights: Floats) -> tuple[Floats, Ints]:
    """Return each pattern's highest potential, and the first bin that has it."""
    engine = SparseBins.of(bins)
    peaks = np.empty(len(bins))
    peak_bins = np.empty(len(bins), np.int64)

    def fill(start: int, stop: int) -> None:
        fill_peaks(engine, weights, start, peaks[start:stop], peak_bins[start:stop])

    n_pieces = min(len(bins.inputs) // _ENTRIES_PER_PIECE, 4 * thread_count())
    in_pieces(fill, n_items=len(bins), n_pieces=n_pieces)
    return peaks, peak_bins


class SparseBins(NamedTuple):
    """The active inputs of each bin, as lists."""

    n_bins: int
    offsets: Ints
    """Row r has the entries of `inputs` from `offsets[r]` up to `offsets[r + 1]`."""
    inputs: Ints
    graded: bool
    """Whether an active input can have another value than 1."""
    values: Floats
    """If graded, the value of each entry of `inputs`. Otherwise, enough ones for any bin."""

    @classmethod
    def of(cls, bins: Bins) -> Self:
        """Wrap the data without copying them."""
        return cls(
            n_bins=bins.n_bins,
            # With an unsigned index, numba omits its test for a negative one.
            offsets=bins.offsets.view(np.uint64),
            inputs=bins.inputs,
            graded=bins.values is not None,
            values=np.ones(bins.n_inputs) if bins.values is None else bins.values,
        )

    def refresh(self, weights: Array) -> None:
        """Nothing here depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, int]:
        """Return the highest potential and its row. Stop at the first bin above `ceiling`."""
        first_row = pattern * self.n_bins
        peak = -np.inf
        peak_row = first_row
        for row in range(first_row, first_row + self.n_bins):
            potential = _potential(self, weights, row)
            if potential > peak:
                peak = potential
                peak_row = row
            if potential > ceiling:
                break
        return peak, peak_row

    def find_traces(self, weights: Array, pattern: int, row: int) -> tuple[Ints, Floats]:
        """Return the row's active inputs and their values."""
        start = self.offsets[row]
        stop = self.offsets[row + 1]
        traces = self.values[start:stop] if self.graded else self.values[: stop - start]
        return self.inputs[start:stop], traces


@kernel_with(forceinline=True)
def _potential(bins: SparseBins, weights: Array, row: int) -> float:
    entries = range(bins.offsets[row], bins.offsets[row + 1])
    if bins.graded:
        total = 0.0
        for entry in entries:
            total += weights[bins.inputs[entry]] * bins.values[entry]
        return total
    # This zero is an integer if the weights are, and a sum of integers is faster.
    weight_sum = weights[0] * 0
    for entry in entries:
        weight_sum += weights[bins.inputs[entry]]
    return float(weight_sum)


@kernel
def fill_peaks(
    bins: SparseBins, weights: Floats, start: int, peaks: Floats, peak_bins: Ints
) -> None:
    """Fill in the peaks of the patterns from `start` on, and the bins that have them."""
    for k in range(len(peaks)):
        peak = -np.inf
        peak_bin = 0
        for t in range(bins.n_bins):
            potential = _potential(bins, weights, (start + k) * bins.n_bins + t)
            peak_bin = t if potential > peak else peak_bin
            peak = max(peak, potential)
        peaks[k] = peak
        peak_bins[k] = peak_bin


class PackedBins(NamedTuple):
    """Each bin as a row of bits, with one bit for each input.

    Let a bin have n active inputs, of which c have a positive weight. c is the number of bits that
    the row shares with `weight_bits`. The potential is c for 0/1 weights, and 2 c - n for +-1.

    Bins are handled in groups of ROWS = 4. One 64-bit word has a 16-bit field for each bin of a
    group. A field holds the bin's level, which is its potential plus _OFFSET.
    """

    n_bins: int
    n_groups: int
    """The groups in one pattern."""
    bits: Ints
    """[row, word], flattened. Each row is padded to whole vectors of LANES words."""
    weight_bits: Ints
    """A row in which the bits of the positive weights are set."""
    count_shift: np.uint64
    """Shifting c by this many bits gives 2 c for +-1 weights, and c for 0/1."""
    baselines: Ints
    """[pattern, group], flattened: the levels if no weight were positive."""
    bin_masks: Ints
    """For each group, a mask of the fields that belong to a bin; the last may have fewer than 4."""
    group_levels: Ints
    """For each group, the levels that the last `find_peak` found."""
    bin_levels: Ints
    """The memory of `group_levels`, seen as one 16-bit number for each bin."""
    shunts: bool
    """Whether the neuron ignores the bins after the first that fires."""
    offsets: Ints
    inputs: Ints
    """With `offsets`, the active inputs of each row, as in `SparseBins`."""
    ones: Floats

    @classmethod
    def of(cls, bins: Bins, synapses: SynapseKind, shunts: bool) -> Self:
        """Pack binary patterns of at least 64 inputs."""
        n_words = math.ceil(bins.n_inputs / (_WORD_BITS * LANES)) * LANES
        n_groups = math.ceil(bins.n_bins / ROWS)
        # The last group of the last pattern may read rows beyond the data.
        bits = aligned_zeros((len(bins) * bins.n_bins + ROWS) * n_words, np.uint64)
        _pack(bins.offsets, bins.inputs, n_words, bits)

        baselines = np.zeros((len(bins), n_groups * ROWS), np.uint16)
        if synapses == "+-1":
            n_active = np.diff(bins.offsets).reshape(len(bins), bins.n_bins)
            baselines[:, : bins.n_bins] = _OFFSET - n_active
        else:
            baselines[:, : bins.n_bins] = _OFFSET
        bin_masks = np.zeros(n_groups * ROWS, np.uint16)
        bin_masks[: bins.n_bins] = MOST_BITS
        bin_levels = np.zeros(n_groups * ROWS, np.uint16)
        return cls(
            n_bins=bins.n_bins,
            n_groups=n_groups,
            bits=bits,
            weight_bits=aligned_zeros(n_words, np.uint64),
            count_shift=np.uint64(1 if synapses == "+-1" else 0),
            baselines=baselines.view(np.uint64).ravel(),
            bin_masks=bin_masks.view(np.uint64),
            group_levels=bin_levels.view(np.uint64),
            bin_levels=bin_levels,
            shunts=shunts,
            offsets=bins.offsets,
            inputs=bins.inputs,
            ones=np.ones(bins.n_inputs),
        )

    def refresh(self, weights: Array) -> None:
        """Pack the signs of the weights."""
        n_full_words = len(weights) // _WORD_BITS
        n_left = len(weights) % _WORD_BITS
        for word in range(n_full_words):
            self.weight_bits[word] = positive_bits(weights, _WORD_BITS * word)
        if n_left:
            # `positive_bits` reads 64 weights. Read the last 64, and drop those already packed.
            last = positive_bits(weights, len(weights) - _WORD_BITS)
            self.weight_bits[n_full_words] = last >> np.uint64(_WORD_BITS - n_left)

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, int]:
        """Return the highest potential and its level. If shunting, the first above `ceiling`."""
        n_words = len(self.weight_bits)
        highest = np.uint64(0)
        first_word = pattern * self.n_bins * n_words
        first_group = np.uint64(pattern * self.n_groups)
        for group in range(np.uint64(self.n_groups)):
            counts = count_common_bits(self.bits, first_word, self.weight_bits, n_words // LANES)
            levels = (np.uint64(counts) << self.count_shift) + self.baselines[first_group + group]
            levels &= self.bin_masks[group]
            self.group_levels[group] = levels
            highest = larger_fields(highest, levels)
            first_word += ROWS * n_words
        peak_level = largest_field(highest)
        if self.shunts:
            for level in self.bin_levels[: self.n_bins]:
                if level - _OFFSET > ceiling:
                    peak_level = level
                    break
        return float(peak_level - _OFFSET), peak_level

    def find_traces(self, weights: Array, pattern: int, level: int) -> tuple[Ints, Floats]:
        """Return the active inputs of the first bin at that level, each with a trace of 1."""
        # A minimum is faster than a loop that ends early, because it has no branch to mispredict.
        earliest = self.n_bins
        for t in range(self.n_bins):
            earliest = min(earliest, t if self.bin_levels[t] == level else self.n_bins)
        row = np.uint64(pattern * self.n_bins + earliest)
        start = self.offsets[row]
        stop = self.offsets[row + np.uint64(1)]
        return self.inputs[start:stop], self.ones[: stop - start]


@kernel
def _pack(offsets: Ints, inputs: Ints, n_words: int, bits: Array) -> None:
    """Set the bit of each active input in each row."""
    for row in range(len(offsets) - 1):
        for i in inputs[offsets[row] : offsets[row + 1]]:
            bits[row * n_words + i // _WORD_BITS] |= np.uint64(1) << np.uint64(i % _WORD_BITS)
