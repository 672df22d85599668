"""Read "cells": an array of objects with a train, a list of spike times, in each.

The cells have one axis (units or trials) or two (both). Cells with spike counts are passed on to
`raster_cells.py`. Cells that come with the unit or trial of each spike go to `spike_lists.py`.
`items` are the contents of the cells as a flat list, and `metadata` has the file's other arrays.
"""

import json
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data.spikes import LATEST_TIME
from spikeplast.errors import InputError
from spikeplast.io.text.headings import TRIAL, UNIT, axis_named_in
from ..request import ReadRequest, in_ms
from .gather import gather
from .metadata import AXES, Axes, Metadata, orders_for
from .nested import is_numeric, is_vector, refuse_unread
from .raster_cells import read_matrices, read_vectors
from .spike_lists import matching_column, read_spike_lists
from .table import time_unit_of
from .train_list import TrainList
from .trials import FileContent


def read_cells(
    name: str, cells: Array, metadata: Metadata, axes: Axes | None = None
) -> FileContent:
    """Read cells by unit, by trial or by both; `axes` says which, if the caller knows."""
    request = metadata.request
    refuse_unread({name: cells})
    if not cells.size:
        raise InputError(f"{name} is empty; give a train for each unit")
    if not is_numeric(cells.flat):
        raise InputError(f"{name} is no array of spike trains; give a list of times in each cell")
    items = [np.empty(0) if cell is None else np.asanyarray(cell) for cell in cells.flat]
    request.check_spike_memory(sum(item.size for item in items) / 2)
    given = request.use_axes() if axes is None else axes
    cell_axes = tuple(axis for axis in given or () if axis != "time")
    shape = cells.shape if len(cell_axes) == cells.ndim or not is_vector(cells) else (cells.size,)
    if not all(map(is_vector, items)):
        return read_matrices(name, items, shape, metadata, given)
    fits = cell_axes in orders_for(len(shape), with_time=False)
    if len(shape) > 2 or (given and not fits and not request.keys_are_inherited):
        example = json.dumps(
            ["unit", "label", "trial"] if len(shape) > 2 else AXES[2 - len(shape) : 2]
        )
        raise InputError(f"{name} has shape {cells.shape}; name its axes, as in axes = {example}")
    orders = [cell_axes] if fits else _likely_first(name, len(shape), request)
    trains = TrainList.of([np.ravel(np.asarray(item)) for item in items])
    meaning = request.use_values()
    if meaning != "counts" and len(shape) <= 1:
        for role in (UNIT, TRIAL):
            column = matching_column(items, metadata, role)
            if column is not None:
                spikes = _in_ms(name, items, trains, request)
                return read_spike_lists(spikes, column, role, len(items), metadata)
    if meaning == "counts" or (meaning is None and trains.repeats_like_counts()):
        if meaning is None:
            request.note(
                f"{name} holds small whole numbers that recur, so they were read as counts; if "
                'they are spike times, set values = "times"'
            )
        return read_vectors(name, items, shape, metadata, orders)
    order = metadata.axes(name, shape, orders)
    spikes = _in_ms(name, items, trains.without_padding(name, request), request)
    return gather(metadata, order, shape, spikes.train_index, spikes.values)


def _likely_first(name: str, n_axes: int, request: ReadRequest) -> list[Axes]:
    """Return the possible orders of the cells' axes; the name may tell which axis is first."""
    orders = orders_for(n_axes, with_time=False)
    first = getattr(name, "first_axis", None)  # set for a field of a struct array
    if first is None and n_axes == 1 and not request.has_events:
        first = axis_named_in(name)
    return sorted(orders, key=lambda order: order[0] != first)


def _in_ms(name: str, items: Sequence[Array], trains: TrainList, request: ReadRequest) -> TrainList:
    """Convert the times to ms. Each train may be a quantity with its own unit."""
    filled = [item for item in items if item.size]
    quantities = [item for item in filled if type(item) is not np.ndarray]
    own_units = {time_unit_of(item, "") for item in quantities}
    if len(own_units) > 1 or 0 < len(quantities) < len(filled):
        time_units = np.array(
            [
                request.time_unit(time_unit_of(item, name) if item.size else 1.0, name)
                for item in items
            ]
        )
        times = (trains.values * time_units[trains.train_index]).round(9)
    else:
        first = filled[0] if filled else np.empty(0)
        times = in_ms(trains.values, request.time_unit(time_unit_of(first, name), name))
    bad = np.flatnonzero(np.abs(times) >= LATEST_TIME)
    if len(bad):
        train = trains.train_index[bad[0]]
        raise InputError(
            f"{name}: train {train} holds {trains.values[bad[0]]:g}, which is no spike time; "
            "check time_unit, or remove that spike"
        )
    return TrainList(trains.train_index, times)
