"""Patterns in discrete time, stored as a list of the active inputs of each time bin.

Most inputs are silent in most bins, so this takes less memory than a dense array.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.errors import InputError
from .base import Data, offsets_from, take_rows
from .patterns import Patterns


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bins(Data):
    """Bin t of pattern p has the inputs from `offsets[p * n_bins + t]` to the next offset.

    The fields `trials`, `labels`, `classes` and `groups` come from `Data`.
    """

    shape: tuple[int, int]
    """The number of inputs, and the number of bins in a pattern."""
    offsets: Ints
    inputs: Ints
    """The active inputs of all bins, one bin after another."""
    values: Floats | None = None
    """The level of each active input; None if all are 1."""
    t_start: float = 0.0
    bin_size: float = 1.0
    """In ms. Bins that were not made from spike times count as 1 ms each."""
    units: tuple[str, ...] = ()
    """The names of the inputs, if they have any."""

    @classmethod
    def from_matrices(cls, matrices: Iterable[Array], like: Data, **timing: float) -> Self:
        """Convert [input, bin] matrices, one for each trial of `like`.

        The names and labels are those of `like`. `timing` may have `t_start` and `bin_size`.
        """
        counts = []
        inputs = []
        values = []
        for matrix in matrices:
            bins, active = np.nonzero(matrix.T)
            counts.append(np.bincount(bins, minlength=matrix.shape[1]))
            inputs.append(active.astype(np.uint32))
            values.append(matrix[active, bins])
        is_graded = any((levels != 1).any() for levels in values)
        return cls(
            shape=(matrix.shape[0], matrix.shape[1]),
            offsets=offsets_from(np.concatenate(counts)),
            inputs=np.concatenate(inputs),
            values=np.concatenate(values, dtype=np.float64) if is_graded else None,
            trials=like.trials,
            labels=like.labels,
            classes=like.classes,
            groups=like.groups,
            units=like.input_names,
            **timing,
        )

    @classmethod
    def from_patterns(cls, patterns: Patterns) -> Self:
        """Convert an array [pattern, input, bin]."""
        if patterns.values.ndim != 3:
            raise InputError(
                f"the patterns have shape {patterns.values.shape}; the discrete tempotron "
                "needs (pattern, input, bin)"
            )
        if patterns.values.min() < 0:
            raise InputError(
                f"the patterns go down to {patterns.values.min()}; the discrete tempotron needs "
                "0 for a silent input and a positive level for an active one"
            )
        return cls.from_matrices(patterns.values, like=patterns)

    @property
    def n_inputs(self) -> int:
        n_inputs, _ = self.shape
        return n_inputs

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.units

    @property
    def n_bins(self) -> int:
        """The number of time bins in a pattern."""
        _, n_bins = self.shape
        return n_bins

    def matrix(self, position: int) -> Floats:
        """Return one pattern as [input, bin]."""
        edges = self.offsets[position * self.n_bins : (position + 1) * self.n_bins + 1]
        entries = slice(edges[0], edges[-1])
        matrix = np.zeros(self.shape)
        bins = np.repeat(np.arange(self.n_bins), np.diff(edges))
        matrix[self.inputs[entries], bins] = 1 if self.values is None else self.values[entries]
        return matrix

    def _patterns_at(self, positions: Ints) -> dict[str, object]:
        pattern_offsets = self.offsets[:: self.n_bins]
        _, inputs = take_rows(pattern_offsets, positions, self.inputs)
        values = None
        if self.values is not None:
            _, values = take_rows(pattern_offsets, positions, self.values)
        counts = np.diff(self.offsets).reshape(-1, self.n_bins)[positions]
        return {"offsets": offsets_from(counts), "inputs": inputs, "values": values}
