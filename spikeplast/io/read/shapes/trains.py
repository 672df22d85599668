"""Read an array of cells with a train, or a raster, in each."""

import json
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data.spikes import LATEST_TIME
from spikeplast.errors import InputError
from spikeplast.io.text.headings import TRIAL, UNIT, axis_named_in
from ..request import ReadRequest, in_ms
from .metadata import AXES, Axes, Metadata, orders_for
from .nested import is_numeric, is_vector, refuse_unread
from .raster_cells import read_matrices, read_vectors
from .spike_lists import column_beside, read_spike_lists
from .table import tick_in
from .train_list import TrainList
from .trials import FileContent


def read_cells(name: str, cells: Array, beside: Metadata, axes: Axes | None = None) -> FileContent:
    """Read cells by unit, by trial or by both; `axes` says which, if the container does."""
    request = beside.request
    refuse_unread({name: cells})
    if not cells.size:
        raise InputError(f"{name} is empty; give a train for each unit")
    if not is_numeric(cells.flat):
        raise InputError(f"{name} is no array of spike trains; give a list of times in each cell")
    items = [np.empty(0) if cell is None else np.asanyarray(cell) for cell in cells.flat]
    request.reserve(sum(item.size for item in items) / 2)
    given = request.take("axes") if axes is None else axes
    outer = tuple(axis for axis in given or () if axis != "time")
    shape = cells.shape if len(outer) == cells.ndim or not is_vector(cells) else (cells.size,)
    if not all(map(is_vector, items)):
        return read_matrices(name, items, shape, beside, given)
    fits = outer in orders_for(len(shape), with_time=False)
    if len(shape) > 2 or (given and not fits and not request.inherited):
        example = json.dumps(
            ["unit", "label", "trial"] if len(shape) > 2 else AXES[2 - len(shape) : 2]
        )
        raise InputError(f"{name} has shape {cells.shape}; name its axes, as in axes = {example}")
    orders = [outer] if fits else _likely_first(name, len(shape), request)
    trains = TrainList.of([np.ravel(np.asarray(item)) for item in items])
    kind = request.take("values")
    for role in () if kind == "counts" or len(shape) > 1 else (UNIT, TRIAL):
        if (column := column_beside(items, beside, role)) is not None:
            spikes = _in_ms(name, items, trains, request)
            return read_spike_lists(spikes, column, role, len(items), beside)
    if kind == "counts" or (kind is None and trains.repeats_like_counts()):
        if kind is None:
            request.note(
                f"{name} holds small whole numbers that recur, so they were read as counts; if "
                'they are spike times, set values = "times"'
            )
        return read_vectors(name, items, shape, beside, orders)
    order = beside.axes(name, shape, orders)
    return beside.gather(
        order, shape, *_in_ms(name, items, trains.without_padding(name, request), request)
    )


def _likely_first(name: str, n_axes: int, request: ReadRequest) -> list[Axes]:
    orders = orders_for(n_axes, with_time=False)
    first = getattr(name, "first_axis", None)
    if first is None and n_axes == 1 and not request.has_events:
        first = axis_named_in(name)
    return sorted(orders, key=lambda order: order[0] != first)


def _in_ms(name: str, items: Sequence[Array], trains: TrainList, request: ReadRequest) -> TrainList:
    stated = {type(item) is np.ndarray or tick_in(item, "") for item in items if item.size}
    if len(stated) > 1:
        ticks = np.array(
            [request.tick(tick_in(item, name) if item.size else 1.0, name) for item in items]
        )
        times = (trains.values * ticks[trains.which]).round(9)
    else:
        first = next((item for item in items if item.size), np.empty(0))
        times = in_ms(trains.values, request.tick(tick_in(first, name), name))
    if len(bad := np.flatnonzero(np.abs(times) >= LATEST_TIME)):
        raise InputError(
            f"{name}: train {trains.which[bad[0]]} holds {trains.values[bad[0]]:g}, which is no "
            "spike time; check time_unit, or remove that spike"
        )
    return TrainList(trains.which, times)
