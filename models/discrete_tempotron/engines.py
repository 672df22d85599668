"""Two ways to find a pattern's highest bin: popcount on packed bits, and sparse lists."""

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
_REST = 2**15
"""Stands for a depolarisation of 0 in an unsigned field."""
# Bits beat lists above this density while they stay in cache, and above the second in any case.
_PACK_IN_CACHE, _PACK_ALWAYS, _CACHE_BYTES = 1 / 200, 1 / 32, 16e6


def engine_for(bins: Bins, synapses: SynapseKind, shunts: bool) -> Engine:
    """Return the faster engine for these patterns; both give the same answers."""
    n_cells = len(bins) * bins.n_bins * bins.n_inputs
    worthwhile = _PACK_IN_CACHE if n_cells / 8 < _CACHE_BYTES else _PACK_ALWAYS
    packable = synapses != "real" and bins.values is None and bins.n_inputs >= 64
    if packable and len(bins.inputs) > worthwhile * n_cells and np.diff(bins.offsets).max() < _REST:
        return PackedBins.of(bins, synapses, shunts)
    return SparseBins.of(bins)


class SparseBins(NamedTuple):
    """The active inputs of each bin, with their levels."""

    n_bins: int
    offsets: Ints
    inputs: Ints
    graded: bool
    values: Floats
    """Each active input's level; if not graded, enough ones for any bin."""

    @classmethod
    def of(cls, bins: Bins) -> Self:
        """Wrap the data without copying them."""
        values = np.ones(bins.n_inputs) if bins.values is None else bins.values
        graded = bins.values is not None
        return cls(bins.n_bins, bins.offsets.view(np.uint64), bins.inputs, graded, values)

    def refresh(self, weights: Array) -> None:
        """Nothing here depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, int]:
        """Return the highest bin's depolarisation, and its row."""
        first = pattern * self.n_bins
        best, best_row = -np.inf, first
        for row in range(first, first + self.n_bins):
            total = _depolarisation(self, weights, row)
            if total > best:
                best, best_row = total, row
            if total > ceiling:
                break
        return best, best_row

    def find_traces(self, weights: Array, pattern: int, row: int) -> tuple[Ints, Floats]:
        """Return the bin's active inputs and their levels."""
        start, stop = self.offsets[row], self.offsets[row + 1]
        traces = self.values[start:stop] if self.graded else self.values[: stop - start]
        return self.inputs[start:stop], traces


@kernel_with(forceinline=True)
def _depolarisation(bins: SparseBins, weights: Array, row: int) -> float:
    active = range(bins.offsets[row], bins.offsets[row + 1])
    if bins.graded:
        total = 0.0
        for entry in active:
            total += weights[bins.inputs[entry]] * bins.values[entry]
        return total
    # Integer weights are summed as integers, which need not wait for one another.
    count = weights[0] * 0
    for entry in active:
        count += weights[bins.inputs[entry]]
    return float(count)


@kernel
def fill_peaks(bins: SparseBins, weights: Floats, start: int, peaks: Floats, where: Ints) -> None:
    """Fill in the peaks of consecutive patterns, and their bins."""
    for k in range(len(peaks)):
        best, best_bin = -np.inf, 0
        for t in range(bins.n_bins):
            total = _depolarisation(bins, weights, (start + k) * bins.n_bins + t)
            best_bin = t if total > best else best_bin
            best = max(best, total)
        peaks[k], where[k] = best, best_bin


class PackedBins(NamedTuple):
    """Each bin as a row of bits: its depolarisation is a popcount against the positive weights."""

    n_bins: int
    n_groups: int
    bits: Ints
    weight_bits: Ints
    signed: np.uint64
    """1 if the other weights are -1, and 0 if they are 0."""
    baselines: Ints
    """By [pattern, group of bins], fields with the depolarisation if no weight were positive."""
    in_use: Ints
    """For each group, the fields that belong to a bin."""
    groups: Ints
    levels: Ints
    """The depolarisations of the last search, by group and by bin, in the same memory."""
    shunts: bool
    offsets: Ints
    inputs: Ints
    ones: Floats

    @classmethod
    def of(cls, bins: Bins, synapses: SynapseKind, shunts: bool) -> Self:
        """Pack binary patterns of at least 64 inputs."""
        n_words, n_groups = -(-bins.n_inputs // (64 * LANES)) * LANES, -(-bins.n_bins // ROWS)
        bits = aligned_zeros((len(bins) * bins.n_bins + ROWS) * n_words, np.uint64)
        _pack(bins.offsets, bins.inputs, n_words, bits)
        baselines = np.zeros((len(bins), n_groups * ROWS), np.uint16)
        n_active = np.diff(bins.offsets).reshape(len(bins), bins.n_bins)
        baselines[:, : bins.n_bins] = _REST - n_active * (synapses == "+-1")
        in_use = np.where(np.arange(n_groups * ROWS) < bins.n_bins, MOST_BITS, 0).astype(np.uint16)
        levels = np.zeros_like(in_use)
        return cls(
            bins.n_bins,
            n_groups,
            bits,
            aligned_zeros(n_words, np.uint64),
            np.uint64(synapses == "+-1"),
            baselines.view(np.uint64).ravel(),
            in_use.view(np.uint64),
            levels.view(np.uint64),
            levels,
            shunts,
            bins.offsets,
            bins.inputs,
            np.ones(bins.n_inputs),
        )

    def refresh(self, weights: Array) -> None:
        """Pack the signs of the weights."""
        n_full, rest = len(weights) >> 6, len(weights) & 63
        for word in range(n_full):
            self.weight_bits[word] = positive_bits(weights, 64 * word)
        if rest:
            last = positive_bits(weights, len(weights) - 64)
            self.weight_bits[n_full] = last >> np.uint64(64 - rest)

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, int]:
        """Return the highest bin's depolarisation, and its level."""
        n_words, best = len(self.weight_bits), np.uint64(0)
        start, first = pattern * self.n_bins * n_words, np.uint64(pattern * self.n_groups)
        for group in range(np.uint64(self.n_groups)):
            agreeing = count_common_bits(self.bits, start, self.weight_bits, n_words // LANES)
            levels = (np.uint64(agreeing) << self.signed) + self.baselines[first + group]
            self.groups[group] = levels = levels & self.in_use[group]
            best, start = larger_fields(best, levels), start + ROWS * n_words
        level = largest_field(best)
        if self.shunts:
            for own in self.levels[: self.n_bins]:
                if own - _REST > ceiling:
                    level = own
                    break
        return float(level - _REST), level

    def find_traces(self, weights: Array, pattern: int, level: int) -> tuple[Ints, Floats]:
        """Return the active inputs of the first bin at that level, each with a trace of 1."""
        earliest = self.n_bins
        for t in range(self.n_bins):
            earliest = min(earliest, t if self.levels[t] == level else self.n_bins)
        row = np.uint64(pattern * self.n_bins + earliest)
        start, stop = self.offsets[row], self.offsets[row + np.uint64(1)]
        return self.inputs[start:stop], self.ones[: stop - start]


@kernel
def _pack(offsets: Ints, inputs: Ints, n_words: int, bits: Array) -> None:
    for row in range(len(offsets) - 1):
        for source in inputs[offsets[row] : offsets[row + 1]]:
            bits[row * n_words + (source >> 6)] |= np.uint64(1) << np.uint64(source & 63)


def find_peaks(bins: Bins, weights: Floats) -> tuple[Floats, Ints]:
    """Return each pattern's highest depolarisation, and the first bin that has it."""
    engine = SparseBins.of(bins)
    peaks, highest = np.empty(len(bins)), np.empty(len(bins), np.int64)

    def fill(start: int, stop: int) -> None:
        fill_peaks(engine, weights, start, peaks[start:stop], highest[start:stop])

    in_pieces(fill, len(bins), min(len(bins.inputs) // _ENTRIES_PER_PIECE, 4 * thread_count()))
    return peaks, highest
