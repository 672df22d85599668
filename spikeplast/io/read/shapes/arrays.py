"""Read a dict of named arrays, as from a MATLAB, NumPy or HDF5 file.

First find the main arrays, which hold the spikes; the others become `Metadata`. Then pass them to
the reader of their shape:

- vectors with a value for each spike, which are the columns of a table: `read_columns`;
- "cells", an array of objects with a train (a list of spike times) in each: `read_cells`;
- an array of numbers, such as a raster of spike counts: `read_array`.

A "block" is any array that is more than a vector: a matrix of numbers, or cells.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError, suggest
from spikeplast.io.text.headings import TIME, FieldPath, axis_named_in, candidate_names, matching
from ..request import ReadRequest
from .main_array import is_block, main_blocks, main_vectors, time_of_each_spike
from .metadata import Metadata
from .nested import cells_of, is_numeric, is_vector, refuse_unread, with_ragged_as_cells
from .numbers import MOST_COLUMNS_OF_A_TABLE, read_array, refuse_bare_table
from .spike_arrays import check_lengths, read_columns, with_own_events
from .table import ArrayTable
from .trains import read_cells
from .trials import FileContent
from .wide_table import read_table


def read_named_arrays(
    arrays: Mapping[str, Array], request: ReadRequest, *, is_frame: bool = False
) -> FileContent:
    """Read a table's columns, trains or a raster. With `is_frame`, the arrays are columns."""
    if is_frame and not any(map(is_block, arrays.values())):
        return read_table(ArrayTable(arrays.items()), request)
    arrays = with_ragged_as_cells(arrays)
    request.mark_used("variable")
    patterns = [each.strip("/").replace("/", ".") for each in request.variables]
    fields = []
    if len(patterns) == 1:  # it may name a struct, whose fields are then searched
        fields = [key for key in arrays if f".{patterns[0]}." in f".{key}"]
    keys = fields or list(arrays)
    if patterns and not fields:
        found = matching(keys, patterns)
        if all(found):
            matches = [key for each in found for key in each]
            return _read_main(list(dict.fromkeys(matches)), arrays, request)
        if not request.keys_are_inherited:
            missing = patterns[found.index([])]
            raise InputError(f"variable = {missing!r}: not found; {suggest(missing, arrays)}")
    if named := candidate_names(keys, TIME, given="patterns"):
        return _read_main(named[:1], arrays, request)
    metadata = Metadata(arrays, request)
    blocks = [key for key in keys if is_block(arrays[key])]
    vectors = [key for key in keys if key in metadata.vectors and key not in blocks]
    time = time_of_each_spike(vectors, blocks, metadata)
    if time is not None:
        is_alone = len(metadata.table(len(metadata.vectors[time])).headings) == 1
        if not is_alone or arrays[time].dtype.kind not in "biuf" or is_frame:
            return read_columns(time, vectors, metadata)
        check_lengths(time, columns=[time], keys=vectors, metadata=metadata)
        request.mark_used("time_column")
        others = {key: values for key, values in arrays.items() if key != time}
        return read_array(time, arrays[time], Metadata(others, request))
    main = main_blocks(blocks, metadata) if blocks else main_vectors(vectors, metadata)
    return _read_main(main, arrays, request)


def _read_main(keys: list[str], arrays: Mapping[str, Array], request: ReadRequest) -> FileContent:
    """Read the spikes from the arrays `keys`, with all other arrays as metadata."""
    refuse_unread({key: arrays[key] for key in keys})
    name = keys[0] or "the array"
    values = arrays[keys[0]]
    rest = {key: each for key, each in arrays.items() if key not in keys}
    # In a dict (which has no `place`), a single train's key names its unit. In a file it does not.
    is_named = is_vector(values) and values.dtype != object and keys[0] and not request.place
    if len(keys) > 1 or is_named:
        return _read_series(keys, [arrays[key] for key in keys], rest, request)
    if "label" in (request.options.axes or ()):
        values, labels, request = _by_class(name, values, request)
        rest["label"] = labels
    metadata = Metadata(rest, request)
    matrix = values if values.dtype != object else _as_matrix(values)
    if matrix.ndim == 2 and (request.options.time_column or "").isdecimal():
        # The matrix is a table of spikes, and the user has named its columns by number.
        columns = matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
        table = ArrayTable((str(k + 1), column) for k, column in enumerate(columns))
        return with_own_events(read_table(table, request), metadata)
    if values.dtype == object:
        is_long = len(matrix) > 2 * MOST_COLUMNS_OF_A_TABLE
        if request.options.axes is None and is_long and not keys[0]:
            refuse_bare_table(name, matrix, request)
        return read_cells(name, values, metadata)
    return read_array(name, values, metadata)


def _as_matrix(cells: Array) -> Array:
    """Return a list of short tuples of numbers as a matrix, and other cells as an empty array."""
    if cells.ndim != 1:
        return np.empty(0)
    shapes = {np.shape(cell) for cell in cells.flat}
    short_shapes = {(length,) for length in range(2, MOST_COLUMNS_OF_A_TABLE + 1)}
    if len(shapes) == 1 and shapes <= short_shapes and is_numeric(cells):
        return np.stack(list(cells))
    return np.empty(0)


def _by_class(name: str, values: Array, request: ReadRequest) -> tuple[Array, Array, ReadRequest]:
    """Merge the axis "label" into the axis "trial".

    Return the new array, the label of each trial (from 1), and the request with the new axes.
    """
    given = request.use_axes() or ()
    axes = [axis for axis in given if values.dtype != object or axis != "time"]
    has_both = {"trial", "label"} <= set(axes[: values.ndim])
    if not has_both or not len(set(axes)) == len(axes) >= values.ndim:
        raise InputError(
            f'{name} has shape {values.shape}; name each axis once, "trial" among them'
        )
    values = np.moveaxis(values, [axes.index("label"), axes.index("trial")], [0, 1])
    labels = np.repeat(np.arange(len(values)) + 1, values.shape[1])
    others = [axis for axis in given if axis not in ("label", "trial")]
    is_matrices = values.dtype == object and not all(is_vector(np.asarray(c)) for c in values.flat)
    if is_matrices and not others:
        others = ["unit", "time"]
    order = ("trial", *others)
    return values.reshape(-1, *values.shape[2:]), labels, request.changed(axes=order)


def _read_series(
    keys: list[str], items: list[Array], rest: Mapping[str, Array], request: ReadRequest
) -> FileContent:
    """Read an array for each unit or, if their names or `axes` say so, for each trial."""
    given = request.use_axes()
    axis = axis_named_in(keys[0]) or "unit"
    if given and given[0] != "time":
        axis = given[0]
    metadata = Metadata({**rest, f"{axis}_name": np.array(_without_shared_parts(keys))}, request)
    name = FieldPath(keys[0] if len(keys) == 1 else f"{keys[0]} to {keys[-1]}")
    name.first_axis = axis
    if all(item.dtype == object for item in items) and len({item.size for item in items}) == 1:
        other = "trial" if axis == "unit" else "unit"
        return read_cells(name, np.stack([item.ravel() for item in items]), metadata, (axis, other))
    axes = (axis, "time") if all(map(is_vector, items)) else given
    return read_cells(name, cells_of(items), metadata, axes)


def _without_shared_parts(keys: Sequence[str]) -> list[str]:
    parts = [key.split(".") if isinstance(key, FieldPath) else [key] for key in keys]
    shared = set(parts[0]).intersection(*parts) if len(keys) > 1 else set()
    return [".".join(part for part in each if part not in shared) for each in parts]
