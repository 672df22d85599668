"""`read_table`: decide which layout a table has, and read it.

| a row is | the other columns are | read by |
|---|---|---|
| a spike | its trial, unit and time | `spike_table.read_spike_table` |
| a time bin | a count for each unit | `_bins_by_unit` |
| a train | its spike times, or the counts of its bins | `_read_rows` |
| (nothing) | a train each, running down the column | `_read_columns` |

A "train" is one unit in one trial. A "series" is columns whose headings differ only in a number,
such as `unit1`, `unit2` or `t_0`, `t_5`. Columns are passed by position, and `columns.own` are
those of the trial, the unit and the label.
"""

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
from .binned_rows import checked_counts, is_grid, span_of_bins, train_numbers
from .metadata import Axes, Metadata, orders_for
from .nested import cells_of
from .numbers import read_numbers
from .row_names import NameColumns
from .spike_table import from_rows, read_spike_table
from .table import DataTable
from .train_list import TrainList
from .trains import read_cells
from .trials import FileContent

# Such as 12, t_-100, bin3, 10 ms, or time.-500_-499 for a bin with both its ends.
_BIN = re.compile(
    r"\D*?(?P<number>-?\d+(?:\.\d+)?)(?:\s*(?:[_:-]|to)\s*-?\d+(?:\.\d+)?)?[\s_(]*[a-z]*\)?"
)
_FEWEST_UNNUMBERED_UNITS = 4
_COLUMNS_LOOKED_AT = 20


def read_table(table: DataTable, request: ReadRequest) -> FileContent:
    choice = request.spike_columns()
    headings = table.headings
    time = choice.matches(headings, TIME)
    if request.options.time_column is not None and not time and not request.keys_are_inherited:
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
    series = _longest_series(table, others)
    if series and (columns.own or not _are_trains(table, series, request)):
        return _read_rows(columns, series)
    if columns.own or not others:
        return read_spike_table(table, request)
    read = table.read_names([k for k in others if k not in series]) if series else {}
    text_columns = [k for k, column in read.items() if column.numbers() is None]
    others = [k for k in others if k not in text_columns]
    return _read_columns(table, series if len(series) == len(others) else others, request)


def _chosen(table: DataTable, columns: list[int], request: ReadRequest) -> list[int]:
    if not request.variables:
        return columns
    found = matching([table.headings[k] for k in columns], request.variables)
    if not all(found):
        return columns
    request.mark_used("variable")
    return [table.headings.index(name) for names in found for name in names]


def _longest_series(table: DataTable, columns: Sequence[int]) -> list[int]:
    """Return the longest series of headings that differ only in a number, in its order."""
    groups: dict[str, list[int]] = {}
    for k in columns:
        groups.setdefault(without_numbers(table.headings[k]), []).append(k)
    longest = max(groups.values(), key=len, default=[])
    parts = {k: _BIN.fullmatch(table.headings[k]) for k in longest}
    numbers = {k: float(part["number"]) for k, part in parts.items() if part}
    if max(numbers.values(), default=0) > 0:
        longest.sort(key=lambda k: numbers.get(k, 0))
    return longest if are_numbered([table.headings[k] for k in longest]) else []


def _are_trains(table: DataTable, series: list[int], request: ReadRequest) -> bool:
    """Whether time runs down the columns of a table that has no trials, units or labels."""
    if axes := request.options.axes:
        return axes[0] == "time"
    heading = table.headings[series[0]]
    if axis_named_in(heading) or not _BIN.fullmatch(heading):
        return True
    if _is_time_heading(heading):
        return False
    return TrainList.along(_matrix(table, series[:_COLUMNS_LOOKED_AT], request), axis=0).rises()


def _is_time_heading(heading: str) -> bool:
    """Whether a heading is such as t_5 or bin3, or starts with its number, as 5 ms does."""
    words = words_of(re.sub(r"\d", " ", heading))
    return bool({"t", "time", "bin"} & set(words)) or (bool(words) and not heading[0].isalpha())


def _matrix(table: DataTable, columns: Sequence[int], request: ReadRequest) -> Floats:
    """Return [row, column], with NaN where a row ends early."""
    request.limits.check_memory(16 * len(columns) * table.n_rows_expected)  # two float64 copies
    numbers = table.read(numbers=columns, names=[]).numbers
    matrix = np.column_stack([numbers.pop(k) for k in columns])
    if not len(matrix):
        raise InputError("has no rows below its header; export it again")
    return matrix


def _read_columns(table: DataTable, columns: list[int], request: ReadRequest) -> FileContent:
    """Read a train, or the counts of the bins, down each column."""
    headings = [table.headings[k] for k in columns]
    axes = request.use_axes()
    axis = axis_named_in(headings[0]) or "unit"
    if axes and axes[0] == "time":
        axis = axes[-1]
    matrix = _matrix(table, columns, request)
    trains = list(matrix.T)
    are_counts = (
        len(columns) >= _FEWEST_UNNUMBERED_UNITS and TrainList.of(trains).repeats_like_counts()
    )
    is_certain = axes or are_numbered(headings) or request.options.variable or len(columns) == 1
    if not (is_certain or are_counts or all(TrainList.of([each]).is_sorted() for each in trains)):
        with table.errors_in_header():
            raise InputError(
                f"no {table.noun} 'time_ms' among {listing(map(repr, headings))}; name it with "
                'time_column or, if each column is a unit, set axes = ["time", "unit"]'
            )
    if not is_certain:
        request.note(
            f"the columns {listing(headings)} were read as a unit each; for fewer, set variable"
        )
    time_units = {table.time_unit(k) for k in columns}
    name = f"the column {headings[0]!r}"
    time_unit = time_units.pop() if len(time_units) == 1 else None
    if time_unit:
        trains = [in_ms(train, request.time_unit(time_unit, name)) for train in trains]
        name = "times in ms"  # `read_cells` takes the time unit from the name
        request = request.changed(time_unit=None)
    metadata = Metadata({f"{axis}_name": np.array([name_of(h) for h in headings])}, request)
    return read_cells(name, cells_of(trains), metadata, (axis, "time"))


def _read_rows(columns: NameColumns, series: list[int]) -> FileContent:
    """Read a train, or the counts of the bins, along each row."""
    table = columns.table
    request = columns.request
    headings = [table.headings[k] for k in series]
    matrix = _matrix(table, series, request)
    read = table.read_names(table.others(*series))
    last = {each.names[each.codes[-1]].casefold() for each in read.values()}
    if last & {"total", "sum"} and np.allclose(matrix[-1], np.nansum(matrix[:-1], axis=0)):
        raise InputError(
            f"{table.where(len(matrix) - 1)}: is the total of the rows above; remove it"
        )
    arrays: dict[str, Array] = {
        table.headings[k]: np.array(each.as_text()) for k, each in read.items()
    }
    if axis_named_in(headings[0]) == "unit" and request.options.values != "times":
        raise InputError(
            f"has a column for each unit, such as {headings[0]!r}, but no times; add a column "
            'time_ms with the start of each bin or, if the numbers are times, set values = "times"'
        )
    if axis_named_in(headings[0]) == "unit":
        metadata = Metadata(arrays | {"unit_name": np.array(headings)}, request)
        return read_numbers("the table", matrix[..., None], metadata, [("trial", "unit", "time")])
    arrays |= _time_vector(headings)
    axes: Axes | None = request.use_axes()
    if axes is not None and (len(axes) != 2 or axes[1] != "time") and not columns.own:
        raise InputError('axes: for a table, write ["unit", "time"] or ["trial", "time"]')
    orders = [order for order in orders_for(2) if order[1] == "time"]
    if columns.trial or columns.label is not None:
        orders.reverse()
    if axes is not None and axes in orders:
        orders = [axes]
    return read_numbers("the table", matrix, Metadata(arrays, request), orders)


def _time_vector(headings: list[str]) -> dict[str, Floats]:
    """Return the times in the headings of bins, under a name that has their unit."""
    parts = [part for part in map(_BIN.fullmatch, headings) if part]
    if len(parts) < len(headings) or (
        headings[0][0].isalpha() and not _is_time_heading(headings[0])
    ):
        return {}
    starts = np.array([float(part["number"]) for part in parts])
    # In "bin-1", "bin-2" the sign is a hyphen.
    if (np.diff(starts) < 0).all() and starts.max() <= 0:
        starts = -starts
    words = words_of(re.sub(r"\d", " ", headings[0]))
    unit_word = next((word for word in words if word in TIME_UNITS), "")
    is_index = "bin" in words and starts[0] == 1 and not unit_word
    return {} if is_index else {f"time {unit_word}".strip(): starts}


def _bins_by_unit(columns: NameColumns, time: int, others: list[int]) -> FileContent | None:
    """Read a row for each bin and a column of counts for each unit, if the table is that."""
    table = columns.table
    request = columns.request
    is_asked = bool(request.options.variable) or request.options.axes == ("time", "unit")
    units = others
    if not is_asked:
        units = _longest_series(table, others) or others
    is_series = are_numbered([table.headings[k] for k in units])
    if not units or not (is_asked or is_series or len(units) >= _FEWEST_UNNUMBERED_UNITS):
        return None
    times = table.numbers(time)
    names = columns.names(table.read_names(columns.to_read))
    if not is_asked and not is_grid(times, train_numbers(names, len(times))):
        return None
    if not is_asked and not is_series:
        units = [k for k, column in table.read_names(units).items() if column.numbers() is not None]
        request.note(
            f"the columns {listing(table.headings[k] for k in units)} were read as the counts of "
            "a unit each; if each row is a spike of one neuron, set unit_column = []"
        )
    request.mark_used("axes")
    with table.errors_in_header():
        time_unit = request.time_unit(
            table.time_unit(time), f"{table.noun} {table.headings[time]!r}"
        )
    if np.isnan(times).any():
        raise InputError(
            f"{table.where(int(np.isnan(times).argmax()))}: the time is empty; fill it in"
        )
    matrix = _matrix(table, units, request)
    times = in_ms(times, time_unit)
    for k, counts in zip(units, matrix.T, strict=True):
        checked_counts(counts, table, k)
    request.check_spike_memory(matrix.sum())
    filled_rows, filled_columns = np.nonzero(matrix)
    spike_counts = matrix[filled_rows, filled_columns].astype(np.int64)
    rows = np.repeat(filled_rows, spike_counts)
    inputs = np.repeat(filled_columns, spike_counts)
    unit_names = [name_of(table.headings[k]) for k in units]
    return from_rows(
        columns, names, rows, times[rows], span=span_of_bins(times), units=(inputs, unit_names)
    )
