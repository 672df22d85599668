"""Read a plain array of numbers. It is one of three things:

- patterns, with a row of input values for each trial, if no time unit is known;
- spike times, if the values rise along one axis; shorter trains are then padded, as with NaN;
- a raster, with the number of spikes in each time bin.

The user's `values` and `axes` decide where they are given. Otherwise the numbers and the `Metadata`
(the other arrays of the file) do. An "order" is a tuple of axes, such as ("trial", "unit", "time").
"""

import json
from collections.abc import Iterable, Sequence

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data import Patterns
from spikeplast.errors import InputError
from spikeplast.io.text.headings import TIME, candidates
from ..request import ReadRequest, in_ms
from .bin_times import TimeVector, stated_bin, time_vector
from .gather import gather
from .metadata import AXES, Axes, Metadata, orders_for, without_time
from .nested import is_vector
from .raster import MOST_SPIKES_A_BIN, read_counts
from .table import time_unit_of
from .train_list import MOST_USUAL_COUNT, TrainList
from .trials import FileContent

MOST_COLUMNS_OF_A_TABLE = 4
_MOST_LIKELY_COUNT = 100  # rising whole numbers below this are read as times, with a note


def read_array(name: str, values: Array, metadata: Metadata) -> FileContent:
    """Read an array whose axes may come in any order; without a time unit it holds patterns."""
    request = metadata.request
    axes = metadata.request.use_axes()
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values; give spike times or counts")
    if values.ndim > 1 and not _has_time_unit(name, values, metadata):
        return _patterns(name, values, metadata, axes)
    is_single = axes is None or (len(axes) != values.ndim and "trial" not in axes)
    if is_vector(values) and values.ndim < 3 and is_single:
        return _read_vector(name, values.ravel(), metadata)
    if axes is None:
        if values.ndim > len(AXES):
            raise InputError(f"{name} has shape {values.shape}; give at most trial, unit and time")
        refuse_bare_table(name, values, request)
        return read_numbers(name, values, metadata, orders_for(values.ndim))
    if "time" not in axes and request.options.values == "times":
        values = values[..., None]
        axes = (*axes, "time")
    if axes in orders_for(values.ndim):
        return read_numbers(name, values, metadata, [axes])
    if not request.keys_are_inherited or values.ndim > len(AXES):
        raise _wrong_axes(name, values)
    return read_numbers(name, values, metadata, orders_for(values.ndim))


def _has_time_unit(name: str, values: Array, metadata: Metadata) -> bool:
    """Whether the user or the file gives a unit of time, so that the array holds spikes."""
    options = metadata.request.options
    stated = stated_bin(metadata)
    if options.time_unit or options.values or (stated and stated.time_unit):
        return True
    if time_unit_of(values, name) and (
        is_vector(values) or _rising_axes(values, range(values.ndim))
    ):
        return True
    is_timed = any(time_unit_of(each, key) for key, each in metadata.vectors.items())
    vector = time_vector(metadata, values.shape) if is_timed else None
    return vector is not None and vector.time_unit is not None


def _read_vector(name: str, values: Array, metadata: Metadata) -> FileContent:
    """A single vector that rises is a train, however short."""
    is_rising = (
        values.dtype.kind != "b" and (np.diff(values) > 0).all() and list(values[:3]) != [0, 1]
    )
    is_train = is_rising or (candidates([name], TIME) and (values % 1 > 0).any())
    if is_train and time_vector(metadata, values.shape) is None:
        return read_numbers(name, values, metadata, orders_for(1), likely="times")
    return read_numbers(name, values, metadata, orders_for(1))


def _wrong_axes(name: str, values: Array) -> InputError:
    return InputError(
        f"{name} has shape {values.shape}; set axes to a different one of trial, unit and time "
        "for each of its axes"
    )


def _patterns(name: str, values: Array, metadata: Metadata, axes: Axes | None) -> Patterns:
    """Return the array as patterns, with the trials along the first axis."""
    if axes is not None:
        if not len(set(axes)) == len(axes) == values.ndim:
            raise _wrong_axes(name, values)
        values = values.transpose([axes.index(axis) for axis in AXES if axis in axes])
    labels = metadata.labels(len(values))
    keys = metadata.label_keys()
    if keys and all(len(metadata.vectors[key]) != len(values) for key in keys):
        raise InputError(
            f"{keys[0]} has {len(metadata.vectors[keys[0]])} values, but there are {len(values)} "
            f"trials in {name}; give one label each, or the order of the axes with axes"
        )
    patterns = Patterns.from_array(values, labels)
    metadata.record_groups(patterns.trials)
    return patterns


def refuse_bare_table(name: str, values: Array, request: ReadRequest) -> None:
    """Refuse a narrow matrix that may be a table of spikes without a header."""
    if values.ndim != 2 or not 1 < min(values.shape) <= MOST_COLUMNS_OF_A_TABLE:
        return
    is_wide = values.shape[0] < values.shape[1]
    table = values.T if is_wide else values
    is_like_counts = not ((table > MOST_SPIKES_A_BIN) | (table % 1 > 0)).any()
    # Counts may be large too, but then the columns' maxima are within a factor of 3.
    is_like_counts |= (
        not (table % 1 > 0).any() and np.nanmax(table) < 3 * np.nanmax(table, axis=0).min()
    )
    if request.options.values or is_like_counts or not any(_could_name(table)):
        return
    trains = TrainList.along(table, axis=0)
    is_padded = trains.padding().any() and trains.rises()
    if not is_padded and (not is_wide or len(table) > 2 * MOST_COLUMNS_OF_A_TABLE):
        lines = "rows" if is_wide else "columns"
        raise bare_table_error(f"{name} has {table.shape[1]} {lines}", table, is_wide)


def _could_name(matrix: Array) -> list[bool]:
    """Which columns could name units or trials: whole numbers that recur, zeros aside."""
    columns = (column[column != 0] for column in matrix.T)
    return [
        len(each) > 0 and not (each % 1).any() and len(np.unique(each)) < max(len(each), 2)
        for each in columns
    ]


def bare_table_error(found: str, matrix: Array, is_wide: bool = False) -> InputError:
    """Say how to read a few columns without names. `found` starts the message."""
    numbers = list(range(1, matrix.shape[1] + 1))
    times = [
        k for k, could_name in zip(numbers, _could_name(matrix), strict=True) if not could_name
    ]
    time = times[-1] if times else int(np.nanmax(matrix, axis=0).argmax()) + 1
    numbers.remove(time)
    if len(numbers) > 1:
        names = f"trial_column = {numbers[0]}, unit_column = {numbers[1]}"
    else:
        names = f"unit_column = {numbers[0]}"
    times_run_down = (
        TrainList.along(matrix, axis=0).rises() and not TrainList.along(matrix, axis=1).rises()
    )
    # `matrix` was transposed if the array is wide.
    trains = '["time", "unit"]' if times_run_down != is_wide else '["unit", "time"]'
    return InputError(
        f"{found}, so a line may be a spike or a train; for spikes, give their numbers, as in "
        f"{names} and time_column = {time}; for trains, set axes = {trains}"
    )


def read_numbers(
    name: str, values: Array, metadata: Metadata, orders: Sequence[Axes], likely: str | None = None
) -> FileContent:
    """Read "counts" or "times" (`likely` is a guess). The axes have one of `orders`, best first."""
    request = metadata.request
    given = metadata.request.use_values()
    meaning = given or likely
    vector = None if meaning == "times" else time_vector(metadata, values.shape)
    if vector is not None:
        orders = _orders_along(vector, name, values.shape, orders)
        if meaning is None and not vector.is_index():
            meaning = "counts"
    time_axes = dict.fromkeys(order.index("time") for order in orders)
    rising = [] if meaning == "counts" else _rising_axes(values, time_axes)
    if rising or meaning == "times":
        could_count = (
            values.size > 1 and not (values % 1 > 0).any() and not time_unit_of(values, name)
        )
        if given is None and could_count and np.nanmax(values) < _MOST_LIKELY_COUNT:
            request.note(
                f"{name} holds whole numbers that rise, so they were read as times; if they count "
                'spikes, set values = "counts"'
            )
        along = rising or list(time_axes)[:1]
        return _padded_trains(
            name, values, metadata, [o for o in orders if o.index("time") in along]
        )
    axes = metadata.axes(name, values.shape, _with_labelled_first(orders, values.shape, metadata))
    size = dict(zip(axes, values.shape, strict=True))
    if len(time_axes) > 1 and vector is None and size.get("unit", 0) > size["time"]:
        request.note(
            f"{name} has shape {values.shape}, and was read with axes = {json.dumps(axes)}, "
            "which makes more units than bins; set axes to confirm or change that"
        )
    return read_counts(name, values, axes, vector, metadata, is_sure=meaning == "counts")


def _orders_along(
    vector: TimeVector, name: str, shape: tuple[int, ...], orders: Sequence[Axes]
) -> list[Axes]:
    """Return the orders whose time axis has the length of the time vector."""
    fitting = [order for order in orders if vector.fits(shape[order.index("time")])]
    if not fitting:
        raise InputError(
            f"{vector.name} has {len(vector.times)} values, which does not fit {name} with shape "
            f"{shape} and axes = {json.dumps(orders[0])}; set axes to their order"
        )
    return fitting


def _with_labelled_first(
    orders: Sequence[Axes], shape: tuple[int, ...], metadata: Metadata
) -> list[Axes]:
    """Prefer ("trial", "time") for a matrix that has a label for each row."""
    by_trial = ("trial", "time")
    is_labelled = any(len(metadata.vectors[key]) == shape[0] for key in metadata.label_keys())
    if by_trial in orders and is_labelled and metadata.fits(by_trial, shape):
        return [by_trial, *orders]
    return list(orders)


def _rising_axes(values: Array, axes: Iterable[int]) -> list[int]:
    """Return the axes along which the values are sorted as times are."""
    if values.dtype.kind == "b" or not values.size or np.isnan(values).all():
        return []
    is_small = np.nanmin(values) >= 0 and np.nanmax(values) <= MOST_USUAL_COUNT
    if is_small and (values.dtype.kind != "f" or not (values > np.floor(values)).any()):
        return []
    return [axis for axis in axes if TrainList.along(values, axis).rises()]


def _padded_trains(
    name: str, values: Array, metadata: Metadata, orders: Sequence[Axes]
) -> FileContent:
    """Read spike times, with each train padded to the length of the time axis."""
    request = metadata.request
    fitting = [order for order in orders if metadata.fits(order, values.shape)]
    if len({order.index("time") for order in fitting}) > 1:
        orders = _likeliest(name, values, fitting, request)
    axes = metadata.axes(name, values.shape, _with_labelled_first(orders, values.shape, metadata))
    request.check_spike_memory(values.size / 2)
    train_index, times = TrainList.along(values, axes.index("time")).without_padding(name, request)
    time_unit = request.time_unit(time_unit_of(values, name), name)
    train_axes, shape = without_time(axes, values.shape)
    return gather(metadata, train_axes, shape, train_index, in_ms(times, time_unit))


def _likeliest(name: str, values: Array, orders: list[Axes], request: ReadRequest) -> list[Axes]:
    """Where times rise along several axes, trains run along the padded one, or else the longest."""
    axes = {order.index("time") for order in orders}
    time_axes = {axis for axis in axes if _is_padded_along(values, axis)}
    if len(time_axes) != 1:
        choices = " or ".join(f"axes = {json.dumps(order)}" for order in orders[:2])
        found = f"{name} holds times that rise along several axes"
        longest = max(values.shape[axis] for axis in axes)
        time_axes = {axis for axis in axes if values.shape[axis] == longest}
        if len(time_axes) > 1:
            raise InputError(f"{found}; set {choices}")
        request.note(f"{found}, and the longest was read as time; to be sure, set {choices}")
    return [order for order in orders if order.index("time") in time_axes]


def _is_padded_along(values: Array, axis: int) -> bool:
    """Whether some trains along this axis have padding, and only at their ends."""
    padding = TrainList.along(values, axis).padding().reshape(-1, values.shape[axis])
    return bool(padding.any() and (np.diff(padding.astype(np.int8), axis=1) >= 0).all())
