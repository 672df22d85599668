"""Turn nested structs, groups, dicts and lists into a flat dict of arrays.

`flatten` names each array by its path, such as `session.spikes`. "Cells" are a NumPy array of
objects, like MATLAB's cell array; each cell may hold an array of any length, or None. A "struct
array" is cells with a dict in each, such as one for each trial. A "vector" is an array with at most
one axis longer than 1.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from spikeplast.io.text.headings import (
    TIME,
    FieldPath,
    are_numbered,
    axis_named_in,
    candidate_names,
    words_of,
)

if TYPE_CHECKING:
    import pandas as pd

_Key = TypeVar("_Key")
_INDEX_WORDS = {"index", "offsets", "indptr", "count", "counts", "lengths", "n"}
_CONTAINERS = (np.ndarray, list, tuple, Mapping)


@dataclass(frozen=True)
class Unread:
    """Replaces a variable that cannot be read. It is an error only if that variable is needed."""

    reason: str


def unread_in(values: Array) -> Unread | None:
    if values.dtype != object or not values.size:
        return None
    first = np.ravel(values.flat[0])
    if len(first) and isinstance(first[0], Unread):
        return first[0]
    return None


def refuse_unread(arrays: Mapping[str, Array], prefix: str = "") -> None:
    """Say why one of these arrays could not be read, if one could not."""
    for name, values in arrays.items():
        if unread := unread_in(values):
            raise InputError(f"{prefix}{name} {unread.reason}")


def flatten(
    tree: Mapping[_Key, object], parent: str = "", axis: str | None = None
) -> dict[str, Array]:
    """Name each array by its path. A struct array gives cells for each of its fields.

    Numbered dicts, such as `trial1` and `trial2`, count as a struct array. `axis` is "trial" or
    "unit" if the name of a struct array above says what its elements are.
    """
    values = list(tree.values())
    keys = [str(key) for key in tree]
    if are_numbered(keys) and all(isinstance(value, Mapping) for value in values):
        axis = axis or axis_named_in(keys[0]) or axis_named_in(parent)
        names = {"trial" if axis == "trial" else "name": np.array(keys)}
        return flatten(names | _fields(cells_of(values)), parent, axis)
    arrays: dict[str, Array] = {}
    for key, value in zip(keys, values, strict=True):
        name = FieldPath(f"{parent}.{key}") if parent else key
        if axis is not None:
            name = FieldPath(name)
            name.first_axis = axis
        value = value if isinstance(value, Mapping) else as_array(value)
        if isinstance(value, Mapping):
            arrays |= flatten(value, name, axis)
        elif value.dtype.names:
            arrays |= flatten({field: value[field] for field in value.dtype.names}, name, axis)
        elif value.dtype == object and any(isinstance(cell, Mapping) for cell in value.flat[:1000]):
            arrays |= flatten(_fields(value), name, axis or axis_named_in(key))
        else:
            arrays[name] = value
    return arrays


def _fields(records: Array) -> dict[str, Array]:
    """Turn cells with a dict in each into a dict with cells for each field."""
    records = records.ravel() if is_vector(records) else records
    items = [each if isinstance(each, Mapping) else {} for each in records.flat]
    names = dict.fromkeys(name for item in items for name in item)
    return {n: cells_of([item.get(n) for item in items]).reshape(records.shape) for n in names}


def cells_of(items: Sequence[object]) -> Array:
    """Return a vector with an item in each cell, whatever their shapes."""
    return np.fromiter(items, object, len(items))


def as_array(value: object) -> Array:
    """Convert a value; cells that hold cells become further axes."""
    if hasattr(value, "to_numpy") and not isinstance(value, np.ndarray):
        is_plain = isinstance(getattr(value, "dtype", None), np.dtype)
        value = value.to_numpy() if is_plain else _of_extension(value)
    if isinstance(value, list | tuple):
        is_nested = any(issubclass(kind, _CONTAINERS) for kind in set(map(type, value)))
        is_mixed = len({isinstance(each, str) for each in value}) > 1
        if is_nested or is_mixed:
            value = cells_of(value)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float if value.dtype.kind in "biuf" else object), np.nan)
    array: Array = np.asanyarray(value)
    if array.dtype != object or not holds_containers(array):
        return array
    contents = [_converted_cell(cell) for cell in array.flat]
    nested = [each for each in contents if isinstance(each, np.ndarray) and _holds_cells(each)]
    if not nested or not all(map(is_vector, nested)):
        return cells_of(contents).reshape(array.shape)
    # Rows of cells may differ in length, as when the last units of a trial were silent.
    width = max(each.size for each in nested)
    grid = np.full((len(contents), width), None, object)
    for row, each in zip(grid, contents, strict=True):
        items = [each] if each is None or isinstance(each, Mapping) else list(each.flat)[:width]
        row[: len(items)] = cells_of(items)
    if is_vector(array):
        return grid
    return grid.reshape(*array.shape, width)


def _converted_cell(cell: object) -> Array | Mapping[str, object] | None:
    if cell is None or isinstance(cell, Mapping):
        return cell
    return as_array(cell)


def _of_extension(column: "pd.Series") -> Array:
    """Convert a pandas column of a nullable, text or categorical type."""
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if kind in "iuf" and not column.hasnans:
        return np.asarray(column.to_numpy(column.dtype.numpy_dtype))
    if kind == "f":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(column, object)


def holds_containers(cells: Array) -> bool:
    """Whether any cell of an array of objects holds more than a plain value."""
    return cells.dtype == object and any(
        issubclass(k, _CONTAINERS) for k in set(map(type, cells.flat))
    )


def _holds_cells(values: Array) -> bool:
    return values.size > 0 and holds_containers(values)


def is_vector(values: Array) -> bool:
    return sum(length > 1 for length in values.shape) <= 1


def as_vector(values: Array) -> Array | None:
    """Return a row or column as a 1-D array; None for a matrix, or cells with several values."""
    if not is_vector(values):
        return None
    if not holds_containers(values):
        return values.ravel()
    if any(isinstance(cell, Mapping) or np.size(cell) > 1 for cell in values.flat):
        return None
    return cells_of([np.ravel(cell)[0] if np.size(cell) else None for cell in values.flat])


def is_numeric(cells: Iterable[Array | None]) -> bool:
    return all(c is None or not np.size(c) or np.asarray(c).dtype.kind in "biuf" for c in cells)


def with_ragged_as_cells(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Split a flat vector of times into trains, if a shorter vector has their ends or lengths."""
    found = dict(arrays)
    keys = list(arrays)
    indices = [
        key for key in keys if _INDEX_WORDS & set(words_of(re.sub("(?=[A-Z][a-z])", " ", key)))
    ]
    for name in candidate_names([key for key in keys if key not in indices], TIME):
        values = arrays[name]
        if not is_vector(values) or values.dtype.kind not in "iuf":
            continue
        for key in indices:
            ends = _ends_of_trains(arrays[key], key, values.size)
            if ends is not None:
                found[name] = cells_of(np.split(values.ravel(), ends[:-1]))
                found.pop(key, None)
    return found


def _ends_of_trains(values: Array, name: str, n_spikes: int) -> Array | None:
    """Return where each train ends, if `values` are the ends or the lengths of the trains."""
    if values.dtype.kind not in "iuf" or not is_vector(values) or not 1 < values.size < n_spikes:
        return None
    if not (values % 1 == 0).all() or values.min() < 0:
        return None
    numbers = values.ravel().astype(np.int64)
    if numbers[-1] == n_spikes and (np.diff(numbers) >= 0).all():
        # NWB's index has only the ends, while other formats start with 0.
        return numbers[1:] if numbers[0] == 0 and "index" not in name else numbers
    return np.cumsum(numbers) if numbers.sum() == n_spikes else None
