"""Weights or delays that a user gives: as a list in the protocol, or as a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import State
from spikeplast.errors import InputError, errors_in, listing
from ..text.encoding import read_text
from ..text.numbers import read_rows
from .npz import read_arrays

_FEWEST_NUMBERED = 4


def read_weights(given: Any, name: str = "weights") -> State:
    """Return the model's key `name` as floats; from a run's `state.npz`, also `threshold`."""
    if not isinstance(given, Path):
        return {name: np.array(given, dtype=np.float64)}
    with errors_in(f"model.{name}: {given}"):
        if os.path.isdir(given):  # noqa: PTH112
            raise InputError("is a folder; name a file, such as a run's state.npz")
        if not os.path.isfile(given):  # noqa: PTH113 (Path raises on a name that is too long)
            raise InputError("no such file; check the path")
        arrays = read_arrays(given) if given.suffix.lower() in (".npz", ".npy") else _text(given)
        if "" in arrays:
            arrays = {name: arrays[""]}
        if name not in arrays:
            raise InputError(f"has no array {name!r}, only {listing(arrays)}; save it as that")
        state = {key: arrays[key] for key in (name, "threshold") if key in arrays}
        for key, values in state.items():
            if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
                raise InputError(f"{key} must be finite numbers; correct the file")
    return {key: values.astype(np.float64) for key, values in state.items()}


def _text(path: Path) -> State:
    rows = read_rows(read_text(path))
    filled = [numbers for numbers in rows.values() if len(numbers)]
    if len({len(numbers) for numbers in filled}) != 1:
        raise InputError("must hold rows of equally many numbers, with no header")
    values = np.array(filled)
    # pandas numbers the columns and the rows unless it is told not to.
    for what, first in (("row", values[0]), ("column", values[:, 0])):
        is_one_of_many = values.size > len(first) >= _FEWEST_NUMBERED
        if is_one_of_many and np.array_equal(first, np.arange(len(first))):
            raise InputError(
                f"its first {what} counts from 0 to {len(first) - 1}, like a header; remove it or, "
                "if these are values, save the array as .npy"
            )
    return {"": values.ravel() if 1 in values.shape else values}
