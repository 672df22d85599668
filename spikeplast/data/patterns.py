"""A data set of patterns without spike times, such as images, stored as one dense array."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spikeplast.arrays import Array, Ints
from spikeplast.errors import InputError
from .base import Data, identify_trials


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Patterns(Data):
    """An array with one pattern per row: [pattern, input], or [pattern, input, bin]."""

    values: Array
    image_shape: tuple[int, ...] | None = None
    """The shape of a pattern as an image, if the patterns are images."""

    @classmethod
    def from_array(cls, patterns: ArrayLike, label: ArrayLike | None = None) -> Self:
        """Check an array of patterns.

        Parameters
        ----------
        patterns : array
            One pattern in each row: [pattern, input], or [pattern, input, bin].
        label : array, optional
            One for each pattern.

        Returns
        -------
        Patterns

        References
        ----------
        The manual, under "Your own data".

        Examples
        --------
        >>> import spikeplast as sp
        >>> sp.Patterns.from_array([[0, 1, 1], [1, 0, 1]], label=["a", "b"])
        <Patterns: 2 trials, 3 inputs, classes a, b>
        """
        try:
            values = np.asarray(patterns)
        except ValueError:
            raise InputError("the patterns are ragged; give them all the same length") from None
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"the patterns hold {values.dtype} values; give numbers, in rows of one length"
            )
        if values.ndim < 2 or 0 in values.shape:
            raise InputError(
                f"the patterns have shape {values.shape}; give at least one row, one per pattern"
            )
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            where = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
            raise InputError(f"patterns{list(where)} is {values[where]}; give finite numbers")
        return cls(values=values, **identify_trials(len(values), label))

    @property
    def n_inputs(self) -> int:
        return int(self.values.shape[1])

    def _patterns_at(self, positions: Ints) -> dict[str, object]:
        return {"values": self.values[positions]}
