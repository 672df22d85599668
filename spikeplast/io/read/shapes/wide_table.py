"""Decide which shape a table has, and read those with a column for each unit or bin."""

import re
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.data.base import name_of
from spikeplast.errors import InputError, listing
from spikeplast.io.text.headings import (
    TIME,
    TIME_UNITS,
    are_numbered,
    axis_named_in,
    matching,
    without_numbers,
    words_of,
)
from ..request import ReadRequest, in_ms
from .binned_rows import checked_counts, is_grid, span_of_bins, trains_of
from .metadata import Axes, Metadata, orders_for
from .nested import cells_of
from .numbers import read_numbers
from .row_names import NameColumns
from .spike_table import from_rows, read_spike_table
from .table import Table
from .train_list import TrainList
from .trains import read_cells
from .trials import FileContent

# Such as 12, t_-100, bin3, 10 ms, or time.-500_-499 for a bin with both its ends.
_BIN = re.compile(
    r"(\D*?)(-?\d+(?:\.\d+)?)(?:\s*(?:[_:-]|to)\s*-?\d+(?:\.\d+)?)?[\s_(]*([a-z]*)\)?"
)
_FEWEST_UNNUMBERED_UNITS = 4
_COLUMNS_LOOKED_AT = 20


def read_table(table: Table, request: ReadRequest) -> FileContent:
    """Read a row for each spike or bin, a row for each train, or a column for each."""
    choice, headings = request.spike_columns(), table.headings
    time = choice.matches(headings, TIME)
    if request.options.time_column is not None and not time and not request.inherited:
        return read_spike_table(table, request)
    columns = NameColumns.of(table, request)
    others = _chosen(table, table.others(*columns.own, *time), request)
    if len(time) == 1 and not columns.unit and request.options.unit_column is None:
        found = _bins_by_unit(columns, time[0], others)
        if found is not None:
            return found
    if time:
        return read_spike_table(table, request)
    table.is_ragged = True
    series = _numbered(table, others)
    if series and (columns.own or not _are_trains(table, series, request)):
        return _rows(columns, series)
    if columns.own or not others:
        return read_spike_table(table, request)
    read = table.read([], [k for k in others if k not in series])[1] if series else {}
    remarks = [k for k, column in read.items() if column.numbers() is None]
    others = [k for k in others if k not in remarks]
    return _columns(table, series if len(series) == len(others) else others, request)


def _chosen(table: Table, columns: list[int], request: ReadRequest) -> list[int]:
    """Return the columns that `variable` names, or else all."""
    if not request.variables:
        return columns
    found = matching([table.headings[k] for k in columns], request.variables)
    if not all(found):
        return columns
    request.take("variable")
    return [table.headings.index(name) for names in found for name in names]


def _numbered(table: Table, columns: Sequence[int]) -> list[int]:
    """Return the longest series of headings that differ only in a number, in its order."""
    groups: dict[str, list[int]] = {}
    for k in columns:
        groups.setdefault(without_numbers(table.headings[k]), []).append(k)
    longest = max(groups.values(), key=len, default=[])
    parts = {k: _BIN.fullmatch(table.headings[k]) for k in longest}
    numbers = {k: float(part[2]) for k, part in parts.items() if part}
    if max(numbers.values(), default=0) > 0:
        longest.sort(key=lambda k: numbers.get(k, 0))
    return longest if are_numbered([table.headings[k] for k in longest]) else []


def _are_trains(table: Table, series: list[int], request: ReadRequest) -> bool:
    """Whether time runs down the columns of a table that has no trials, units or labels."""
    if axes := request.options.axes:
        return axes[0] == "time"
    heading = table.headings[series[0]]
    if axis_named_in(heading) or not _BIN.fullmatch(heading):
        return True
    if _speaks_of_time(heading):
        return False
    return TrainList.along(_matrix(table, series[:_COLUMNS_LOOKED_AT], request), 0).rises()


def _speaks_of_time(heading: str) -> bool:
    """Whether a heading is such as t_5 or bin3, or starts with its number, as 5 ms does."""
    words = words_of(re.sub(r"\d", " ", heading))
    return bool({"t", "time", "bin"} & set(words)) or (bool(words) and not heading[0].isalpha())


def _matrix(table: Table, columns: Sequence[int], request: ReadRequest) -> Floats:
    """Return [row, column], with NaN where a row ends early."""
    request.limits.check_memory(16 * len(columns) * table.n_rows_expected)
    numbers = table.read(columns, [])[0]
    matrix = np.column_stack([numbers.pop(k) for k in columns])
    if not len(matrix):
        raise InputError("has no rows below its header; export it again")
    return matrix


def _columns(table: Table, columns: list[int], request: ReadRequest) -> FileContent:
    """Read a train, or the counts of the bins, down each column."""
    headings, axes = [table.headings[k] for k in columns], request.take("axes")
    axis = axes[-1] if axes and axes[0] == "time" else axis_named_in(headings[0]) or "unit"
    matrix = _matrix(table, columns, request)
    trains = list(matrix.T)
    are_counts = (
        len(columns) >= _FEWEST_UNNUMBERED_UNITS and TrainList.of(trains).repeats_like_counts()
    )
    is_plain = axes or are_numbered(headings) or request.options.variable or len(columns) == 1
    if not (is_plain or are_counts or all(TrainList.of([each]).is_sorted() for each in trains)):
        with table.errors_in_header():
            raise InputError(
                f"no {table.noun} 'time_ms' among {listing(map(repr, headings))}; name it with "
                'time_column or, if each column is a unit, set axes = ["time", "unit"]'
            )
    if not is_plain:
        request.note(
            f"the columns {listing(headings)} were read as a unit each; for fewer, set variable"
        )
    ticks = {table.tick(k) for k in columns}
    name = f"the column {headings[0]!r}"
    if len(ticks) == 1 and (tick := ticks.pop()):
        trains, name = [in_ms(train, request.tick(tick, name)) for train in trains], "times in ms"
        request = request.changed(time_unit=None)
    beside = Metadata({f"{axis}_name": np.array([name_of(h) for h in headings])}, request)
    return read_cells(name, cells_of(trains), beside, (axis, "time"))


def _rows(columns: NameColumns, series: list[int]) -> FileContent:
    """Read a train, or the counts of the bins, along each row."""
    table, request = columns.table, columns.request
    headings = [table.headings[k] for k in series]
    matrix = _matrix(table, series, request)
    read = table.read([], table.others(*series))[1]
    last = {each.names[each.codes[-1]].casefold() for each in read.values()}
    if last & {"total", "sum"} and np.allclose(matrix[-1], np.nansum(matrix[:-1], axis=0)):
        raise InputError(
            f"{table.where(len(matrix) - 1)}: is the total of the rows above; remove it"
        )
    arrays: dict[str, Array] = {
        table.headings[k]: np.array(each.spelled()) for k, each in read.items()
    }
    if axis_named_in(headings[0]) == "unit" and request.options.values != "times":
        raise InputError(
            f"has a column for each unit, such as {headings[0]!r}, but no times; add a column "
            'time_ms with the start of each bin or, if the numbers are times, set values = "times"'
        )
    if axis_named_in(headings[0]) == "unit":
        beside = Metadata(arrays | {"unit_name": np.array(headings)}, request)
        return read_numbers("the table", matrix[..., None], beside, [("trial", "unit", "time")])
    arrays |= _time_vector(headings)
    axes: Axes | None = request.take("axes")
    if axes is not None and (len(axes) != 2 or axes[1] != "time") and not columns.own:
        raise InputError('axes: for a table, write ["unit", "time"] or ["trial", "time"]')
    orders = [order for order in orders_for(2) if order[1] == "time"]
    if columns.trial or columns.label is not None:
        orders.reverse()
    is_given = axes is not None and axes in orders
    return read_numbers(
        "the table", matrix, Metadata(arrays, request), [axes] if axes and is_given else orders
    )


def _time_vector(headings: list[str]) -> dict[str, Floats]:
    """Return the times in the headings of bins, under a name that has their unit."""
    parts = [part for part in map(_BIN.fullmatch, headings) if part]
    if len(parts) < len(headings) or (
        headings[0][0].isalpha() and not _speaks_of_time(headings[0])
    ):
        return {}
    starts = np.array([float(part[2]) for part in parts])
    # In "bin-1", "bin-2" the sign is a hyphen.
    starts = -starts if (np.diff(starts) < 0).all() and starts.max() <= 0 else starts
    words = words_of(re.sub(r"\d", " ", headings[0]))
    unit = next((word for word in words if word in TIME_UNITS), "")
    is_index = "bin" in words and starts[0] == 1 and not unit
    return {} if is_index else {f"time {unit}".strip(): starts}


def _bins_by_unit(columns: NameColumns, time: int, others: list[int]) -> FileContent | None:
    """Read a row for each bin and a column of counts for each unit, if the table is that."""
    table, request = columns.table, columns.request
    is_asked = bool(request.options.variable) or request.options.axes == ("time", "unit")
    units = others if is_asked else _numbered(table, others) or others
    is_series = are_numbered([table.headings[k] for k in units])
    if not units or not (is_asked or is_series or len(units) >= _FEWEST_UNNUMBERED_UNITS):
        return None
    times = table.numbers(time)
    names = columns.names(table.read([], columns.needed)[1])
    if not is_asked and not is_grid(times, trains_of(names, len(times))):
        return None
    if not is_asked and not is_series:
        units = [
            k for k, column in table.read([], units)[1].items() if column.numbers() is not None
        ]
        request.note(
            f"the columns {listing(table.headings[k] for k in units)} were read as the counts of "
            "a unit each; if each row is a spike of one neuron, set unit_column = []"
        )
    request.take("axes")
    with table.errors_in_header():
        tick = request.tick(table.tick(time), f"{table.noun} {table.headings[time]!r}")
    if np.isnan(times).any():
        raise InputError(
            f"{table.where(int(np.isnan(times).argmax()))}: the time is empty; fill it in"
        )
    matrix, times = _matrix(table, units, request), in_ms(times, tick)
    for k, counts in zip(units, matrix.T, strict=True):
        checked_counts(counts, table, k)
    request.reserve(matrix.sum())
    rows, inputs = (
        np.repeat(index, matrix[matrix > 0].astype(np.int64)) for index in np.nonzero(matrix)
    )
    own = inputs, [name_of(table.headings[k]) for k in units]
    return from_rows(columns, names, rows, times[rows], span_of_bins(times), own)
