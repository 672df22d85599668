"""Read "cells" (an array of objects) with a small raster of spike counts in each.

Each cell is one trial or one unit. The cells are stacked into one array, with NaN after the end of
the shorter ones, and `read_numbers` reads that. `items` are the contents of the cells as a flat
list, and `shape` is the shape of the cells. An "order" is a tuple of axes, such as
("trial", "unit", "time").
"""

from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError, listing
from spikeplast.io.text.headings import TIME
from ..request import ReadRequest
from .metadata import Axes, Metadata, orders_for
from .nested import holds_containers, is_numeric
from .numbers import read_numbers
from .trials import FileContent


def read_vectors(
    name: str,
    items: Sequence[Array],
    shape: tuple[int, ...],
    metadata: Metadata,
    orders: Sequence[Axes],
) -> FileContent:
    """Read the counts of one train in each cell."""
    raster = _stacked([item.ravel() for item in items], metadata.request).reshape(*shape, -1)
    metadata = _with_shared_times(metadata, len(items))
    return read_numbers(
        name, raster, metadata, [(*each, "time") for each in orders], likely="counts"
    )


def read_matrices(
    name: str, items: list[Array], shape: tuple[int, ...], metadata: Metadata, given: Axes | None
) -> FileContent:
    """Read a matrix in each cell. The order `given` may leave out the axis of the cells."""
    shapes = {item.shape for item in items if item.size}
    matrix_shapes = [each for each in shapes if len(each) == 2]
    fixed_axes = [axis for axis in (0, 1) if len({each[axis] for each in matrix_shapes}) == 1]
    if len(shape) > 1:
        raise InputError(
            f"{name} has shape {shape}, with a matrix in each cell; name its axes, as in "
            'axes = ["trial", "label"]'
        )
    if any(len(each) != 2 for each in shapes) or not fixed_axes:
        raise InputError(
            f"{name} holds arrays of shapes {listing(sorted(shapes))}; give each trial a raster "
            "with the same units, or each unit one with the same trials"
        )
    orders = [
        each for each in orders_for(3) if each[0] != "time" and given in (None, each, each[1:])
    ]
    # The name of a field of a struct array (a `FieldPath`) may say what the cells are.
    orders.sort(key=lambda order: order[0] != getattr(name, "first_axis", None))
    if len(fixed_axes) == 1:
        # The axis whose length varies is time. Put it last.
        (fixed,) = fixed_axes
        pairs = [(order[0], order[1 + fixed]) for order in orders]
        orders = [(outer, inner, "time") for outer, inner in pairs if inner != "time"]
        if fixed == 1:
            items = [item.T for item in items]
    if not orders:
        raise InputError(f"{name} has matrices of shapes {listing(sorted(shapes))}; leave axes out")
    is_known = (
        given
        or getattr(name, "first_axis", None)
        or metadata.label_keys()
        or metadata.request.n_labels
    )
    if not is_known:
        metadata.request.note(
            f"each cell of {name} was read as a trial; if each is a unit, set "
            'axes = ["unit", "trial", "time"]'
        )
    metadata = _with_shared_times(metadata, len(items))
    return read_numbers(name, _stacked(items, metadata.request), metadata, orders)


def _stacked(items: Sequence[Array], request: ReadRequest) -> Array:
    """Put rasters of different lengths side by side, with NaN where one has no bins."""
    if len({item.shape for item in items}) == 1:
        return np.stack(items)
    filled = [item.shape for item in items if item.size]
    shape = (len(items), *max(filled, key=lambda each: each[-1]))
    request.limits.check_memory(8 * float(np.prod(shape)))
    stacked = np.full(shape, np.nan)
    for target, item in zip(stacked, items, strict=True):
        if item.size:
            target[..., : item.shape[-1]] = item
    return stacked


def _with_shared_times(metadata: Metadata, n_cells: int) -> Metadata:
    """If each cell has its own vector of bin times, replace these vectors by the longest."""
    arrays = metadata.arrays
    choice = metadata.request.choice("time_column").optional()
    keys = [
        key for key, cells in arrays.items() if cells.size == n_cells and holds_containers(cells)
    ]
    time_keys = [keys[k] for k in choice.matches(keys, TIME)]
    for key in time_keys:
        if not is_numeric(arrays[key].flat):
            continue
        vectors = [np.ravel(cell).astype(float) for cell in arrays[key].flat if cell is not None]
        longest = max(vectors, key=len)
        if len(longest) < 2:
            continue
        if not all(np.allclose(vector, longest[: len(vector)]) for vector in vectors):
            raise InputError(
                f"the trials' bins start at different times in {key}; cut all trials alike around "
                "their event"
            )
        return Metadata({**arrays, key: longest}, metadata.request)
    return metadata
