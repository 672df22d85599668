"""`TrainList`: several spike trains in one flat array, with tests of what their values are.

A matrix may hold spike times, with each row filled up to one length by "padding" such as NaN or 0.
It may also hold spike counts. Times rise along a train; counts are small whole numbers that repeat
in no order. The methods here find the padding, and tell times from counts.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from ..request import ReadRequest
from .trials import concatenate_trains

MOST_USUAL_COUNT = 4
"""Whole numbers up to this are counts, even where they happen to rise."""

# Padding other than NaN, 0 and -1 is a large number, such as 9999.
_SMALLEST_LARGE_PADDING = 99


class TrainList(NamedTuple):
    """The values of all trains, one train after another, and the train of each value."""

    train_index: Ints
    values: Floats

    @classmethod
    def of(cls, trains: Sequence[Array]) -> Self:
        train_index, values = concatenate_trains([np.asarray(each, np.float64) for each in trains])
        return cls(train_index=train_index, values=values)

    @classmethod
    def along(cls, values: Array, axis: int) -> Self:
        flat = np.moveaxis(np.asarray(values, np.float64), axis, -1).ravel()
        return cls(np.arange(len(flat)) // max(values.shape[axis], 1), flat)

    def only(self, kept: Bools) -> Self:
        return self if kept.all() else type(self)(self.train_index[kept], self.values[kept])

    def steps(self) -> Floats:
        """Return the differences between neighbours within the trains."""
        return np.asarray(np.diff(self.values)[np.diff(self.train_index) == 0])

    def is_whole(self) -> bool:
        return not ((self.values < 0) | (self.values % 1 > 0) | np.isinf(self.values)).any()

    def padding(self, *, anywhere: bool = False) -> Bools:
        """Return which values are padding: NaN, or 0, -1 or a number like 9999 at an end.

        With `anywhere`, repeated zeros count as padding in the middle of a train too.
        """
        found: Bools = np.isnan(self.values) | (self.values == np.inf)
        lengths = np.bincount(self.train_index)
        lengths = lengths[lengths > 0]
        if found.any() or not len(lengths) or np.ptp(lengths) or lengths[0] < 2:
            return found
        matrix = self.values.reshape(len(lengths), -1)
        is_zero = matrix == 0
        # No train ends in the same spike twice, so any such value fills it up.
        repeated = np.unique(matrix[matrix[:, -1] == matrix[:, -2], -1])
        fillers = [0, -1]
        if len(repeated) == 1 and abs(repeated[0]) >= max(
            np.abs(matrix).max(), _SMALLEST_LARGE_PADDING
        ):
            fillers.append(repeated[0])
        for filler in fillers:
            is_filler = matrix == filler
            trailing = np.logical_and.accumulate(is_filler[:, ::-1], axis=1)[:, ::-1]
            # A last spike at 0 follows earlier times; padding does not.
            is_padded = (trailing[:, 1:] & (matrix[:, :-1] >= filler)).any()
            if is_padded and (filler != 0 or (is_zero & ~trailing).sum(axis=1).max() < 2):
                return trailing.ravel()
        if not (is_zero.sum(axis=1) > 1).any():
            return found
        return (is_zero if anywhere else np.logical_and.accumulate(is_zero, axis=1)).ravel()

    def without_padding(self, name: str, request: ReadRequest) -> Self:
        """Leave out the padding, with a note unless it is only NaN at the ends of the trains."""
        padding = self.padding(anywhere=True)
        is_within = padding[:-1] & ~padding[1:] & (np.diff(self.train_index) == 0)
        if np.isnan(self.values[:-1][is_within]).any():
            request.note(f"{name}: a missing value among the times was passed over")
        if padding.any():
            filler = self.values[padding.argmax()]
            if not np.isnan(filler):
                request.note(f"{name} is filled up with {filler:g}, which was not read as spikes")
        return self.only(~padding)

    def is_sorted(self) -> bool:
        """Whether no train falls, padding aside, and few steps are 0."""
        steps = self.only(~self.padding()).steps()
        # Spike sorters sometimes give a spike twice, so a fifth of the steps may be 0.
        return bool((steps >= 0).all() and 5 * np.count_nonzero(steps == 0) <= len(steps))

    def rises(self) -> bool:
        """Whether the trains are sorted as times are, and as counts would not be by chance."""
        padding = self.padding()
        spikes = self.only(~padding)
        if spikes.is_whole() and spikes.values.max(initial=0) <= MOST_USUAL_COUNT:
            return False
        # Among many zeros, a single number after a zero is no rise.
        evidence = spikes.only(spikes.values != 0) if padding.any() else spikes
        return len(evidence.steps()) > 0 and self.is_sorted()

    def repeats_like_counts(self) -> bool:
        """Whether these are whole numbers that recur within their trains, in no order."""
        stated = self.only(~np.isnan(self.values))
        train_index, values = stated
        if not len(values) or not self.is_whole() or (values.max() > 1 and self.is_sorted()):
            return False
        # Count the distinct (train, value) pairs. At least a quarter of the values must be repeats.
        n_distinct = len(np.unique(train_index * (values.max() + 1) + values))
        is_unsorted = (values == 0).any() or (stated.steps() < 0).any()
        return bool(is_unsorted and 4 * n_distinct <= 3 * len(values))
