"""Trains as one flat list: find their padding, and tell times from counts."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from ..request import ReadRequest
from .trials import joined

MOST_USUAL_COUNT = 4
"""Whole numbers up to this are counts, even where they happen to rise."""

_LEAST_FILLER = 99


class TrainList(NamedTuple):
    """Each value with the number of its train; the trains follow one another."""

    which: Ints
    values: Floats

    @classmethod
    def of(cls, trains: Sequence[Array]) -> Self:
        """Join trains of any lengths."""
        return cls(*joined([np.asarray(train, np.float64) for train in trains]))

    @classmethod
    def along(cls, values: Array, axis: int) -> Self:
        """Take the trains that run along one axis of an array."""
        flat = np.moveaxis(np.asarray(values, np.float64), axis, -1).ravel()
        return cls(np.arange(len(flat)) // max(values.shape[axis], 1), flat)

    def only(self, kept: Bools) -> Self:
        """Return some of the values."""
        return self if kept.all() else type(self)(self.which[kept], self.values[kept])

    def steps(self) -> Floats:
        """Return the differences between neighbours within the trains."""
        return np.asarray(np.diff(self.values)[np.diff(self.which) == 0])

    def is_whole(self) -> bool:
        """Whether all values but NaN are whole numbers from 0."""
        return not ((self.values < 0) | (self.values % 1 > 0) | np.isinf(self.values)).any()

    def padding(self, *, anywhere: bool = False) -> Bools:
        """Return the values that only fill trains up: NaN, or 0, -1 or 9999 at an end."""
        found: Bools = np.isnan(self.values) | (self.values == np.inf)
        lengths = np.bincount(self.which)
        lengths = lengths[lengths > 0]
        if found.any() or not len(lengths) or np.ptp(lengths) or lengths[0] < 2:
            return found
        matrix = self.values.reshape(len(lengths), -1)
        is_zero = matrix == 0
        # No train ends in the same spike twice, so any such value fills it up.
        repeated = np.unique(matrix[matrix[:, -1] == matrix[:, -2], -1])
        is_extreme = len(repeated) == 1 and abs(repeated[0]) >= max(
            np.abs(matrix).max(), _LEAST_FILLER
        )
        for filler in (0, -1, *repeated[: int(is_extreme)]):
            is_filler = matrix == filler
            trailing = np.logical_and.accumulate(is_filler[:, ::-1], axis=1)[:, ::-1]
            # A last spike at 0 follows earlier times; padding does not.
            is_padded = (trailing[:, 1:] & (matrix[:, :-1] >= filler)).any()
            if is_padded and (filler or (is_zero & ~trailing).sum(axis=1).max() < 2):
                return trailing.ravel()
        if not (is_zero.sum(axis=1) > 1).any():
            return found
        return (is_zero if anywhere else np.logical_and.accumulate(is_zero, axis=1)).ravel()

    def without_padding(self, name: str, request: ReadRequest) -> Self:
        """Leave the padding out; say so unless it is NaN at the ends, which can be nothing else."""
        padding = self.padding(anywhere=True)
        is_within = padding[:-1] & ~padding[1:] & (np.diff(self.which) == 0)
        if np.isnan(self.values[:-1][is_within]).any():
            request.note(f"{name}: a missing value among the times was passed over")
        if padding.any() and not np.isnan(filler := self.values[padding.argmax()]):
            request.note(f"{name} is filled up with {filler:g}, which was not read as spikes")
        return self.only(~padding)

    def is_sorted(self) -> bool:
        """Whether no train falls, apart from its padding."""
        steps = self.only(~self.padding()).steps()
        # Sorters now and then give a spike twice.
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
        which, values = stated = self.only(~np.isnan(self.values))
        if not len(values) or not self.is_whole() or (values.max() > 1 and self.is_sorted()):
            return False
        n_distinct = len(np.unique(which * (values.max() + 1) + values))
        is_unsorted = (values == 0).any() or (stated.steps() < 0).any()
        return bool(is_unsorted and 4 * n_distinct <= 3 * len(values))
