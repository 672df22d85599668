"""Recognise a table whose rows are not single spikes.

A table with the columns trial, unit and time usually has a row for each spike. But each row may
also be a time bin, with a spike count in a further column; or rows with the time 0 may be padding.
The functions here return the number of spikes in each row, or None if every row is one spike.
A "train" is one unit in one trial, and `trains` has the number of each row's train.
`time` and `k` are positions of columns.
"""

from collections.abc import Mapping

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.errors import InputError
from spikeplast.io.text.headings import Role, candidates, words_of
from ..request import ReadRequest
from .row_names import NameColumns, RowNames, shared_name
from .table import DataTable, NameColumn
from .train_list import TrainList

_COUNT = Role("count_column", ("count",))
_COUNT_NAMES = (
    "count",
    "spike",
    "spikecount",
    "nspike",
    "numspike",
    "fired",
    "spiked",
    "isspike",
    "n",
)
_FEWEST_BINS = 3
_FEWEST_SAMPLES = 8  # fewer times are not taken for a rate or a signal
_ROWS_LOOKED_AT = 10_000


def count_candidates(table: DataTable, request: ReadRequest, *known: int) -> list[int]:
    """Return the column that `count_column` names, or else those named like counts."""
    given = request.options.count_column
    if given == "":
        request.mark_used("count_column")
        return []
    if given is not None and (
        not request.keys_are_inherited or candidates(table.headings, _COUNT, given)
    ):
        with table.errors_in_header():
            return request.choice("count_column").find_all(table.headings, _COUNT)
    return [k for k in table.others(*known) if _is_named_count(table.headings[k])]


def _is_named_count(heading: str) -> bool:
    singular = (word.removesuffix("s") if word != "is" else word for word in words_of(heading))
    return "".join(singular) in _COUNT_NAMES


def counts_in(
    columns: NameColumns, names: RowNames, times: Floats, time: int, read: Mapping[int, NameColumn]
) -> Floats | None:
    """Return the spikes in each row, if one of the columns `read` counts them."""
    table = columns.table
    request = columns.request
    for k, column in read.items():
        counts = column.numbers()
        if "count_column" in request.used:  # the user named this column
            return checked_counts(table.numbers(k) if counts is None else counts, table, k)
        if counts is not None and _are_counts(counts, times, train_numbers(names, len(times))):
            request.note(
                f"{table.headings[k]!r} was read as the number of spikes in each row; if every "
                'row is one spike, set count_column = ""'
            )
            return checked_counts(counts, table, k)
    if request.options.count_column is None:
        _refuse_unnamed_counts(columns, names, times, time)
    return None


def checked_counts(counts: Floats, table: DataTable, column: int) -> Floats:
    """Refuse a column that holds anything but whole numbers from 0."""
    bad = np.flatnonzero(~((counts >= 0) & (counts % 1 == 0)))
    if len(bad):
        raise InputError(
            f"{table.where(int(bad[0]))}: {table.headings[column]} holds {counts[bad[0]]:g}, which "
            "is no spike count; give whole numbers, not rates"
        )
    return counts


def train_numbers(names: RowNames, n_rows: int, rows: Ints | slice = slice(None)) -> Ints:
    trains = np.zeros(n_rows, np.int64)[rows]
    for column in filter(None, (names.trial, names.unit)):
        trains = trains * len(column.names) + column.codes[rows]
    return trains


def _are_counts(counts: Floats, times: Floats, trains: Ints) -> bool:
    """Tell counts from a column that numbers the spikes, or repeats their total in every row."""
    timed = ~np.isnan(times)
    counts = counts[timed]
    times = times[timed]
    trains = trains[timed]
    if (counts == 1).all():
        return False
    order = np.lexsort((times, trains))
    steps = np.diff(counts[order])[np.diff(trains[order]) == 0]
    if len(steps) and (steps > 0).all():
        return False
    if not len(steps):
        return len(counts) < _FEWEST_BINS or not (np.diff(counts) > 0).all()
    return bool(steps.any() or (counts == 0).any())


def is_grid(times: Floats, trains: Ints) -> bool:
    """Whether every train has rows at evenly spaced times, and at no others."""
    order = np.lexsort((times, trains))
    steps = np.diff(times[order])[np.diff(trains[order]) == 0]
    n_trains = len(times) - len(steps)
    has_enough = len(steps) >= (_FEWEST_BINS - 1) * n_trains
    return bool(
        len(steps) and has_enough and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3)
    )


def _refuse_unnamed_counts(columns: NameColumns, names: RowNames, times: Floats, time: int) -> None:
    """Refuse a table that seems to have counts in the time column, or under an unusual name."""
    table = columns.table
    request = columns.request
    others = table.others(time, *columns.needed)
    is_named_count = _is_named_count(table.headings[time]) and request.options.time_column is None
    if not (others or is_named_count) or np.isnan(times).any():
        return
    trains = train_numbers(names, len(times))
    if is_named_count and _recur_like_counts(table.numbers(time), trains):
        raise InputError(
            f"{table.headings[time]!r} holds small whole numbers that recur, like counts; name the "
            "column with the time of each bin with time_column or, if these are times, set "
            f'time_column = "{table.headings[time]}"'
        )
    has_one_each = is_named_count and names.trial and len(np.unique(trains)) == len(times) > 2
    if has_one_each and not (table.numbers(time) % 1).any():
        raise InputError(
            f"{table.headings[time]!r} has one whole number for each trial and unit, so it "
            "seems to count spikes; give their times or, if these are times, set "
            f'time_column = "{table.headings[time]}"'
        )
    # Test a few trains first, because sorting a large table of spikes is slow.
    few = trains <= trains[:_ROWS_LOOKED_AT].min()
    if not others or not is_grid(times[few], trains[few]) or not is_grid(times, trains):
        return
    n_times = len(np.unique(times))
    if n_times * len(np.unique(trains)) > 2 * len(times) - 1:
        return  # the rows fill at most half of the grid of trains and times
    for k, column in table.read_names(others).items():
        values = column.numbers()
        is_constant_in_trains = shared_name(NameColumn.of(trains), column) is None
        if values is None or is_constant_in_trains or not _are_counts(values, times, trains):
            continue
        if (values % 1 > 0).any() and n_times >= _FEWEST_SAMPLES:
            raise InputError(
                f"has {table.headings[k]!r} at evenly spaced times, like a rate or a signal; give "
                'spikes or, if each row is one, set count_column = ""'
            )
        if (values == 0).any():
            raise InputError(
                "every unit has rows at evenly spaced times, so they seem to be bins; set "
                f'count_column = "{table.headings[k]}" or, if each is a spike, count_column = ""'
            )


def _recur_like_counts(values: Floats, trains: Ints) -> bool:
    order = np.argsort(trains, kind="stable")
    _, train_index = np.unique(trains, return_inverse=True)
    return TrainList(train_index[order], values[order]).repeats_like_counts()


def span_of_bins(times: Floats) -> tuple[float, float] | None:
    """Return the start of the first bin and the end of the last, if none is left out."""
    starts = np.unique(times[~np.isnan(times)])
    if not is_grid(starts, np.zeros(len(starts), np.int64)):
        return None
    return float(starts[0]), round(float(2 * starts[-1] - starts[-2]), 9)


def without_zero_padding(names: RowNames, times: Floats, request: ReadRequest) -> Floats | None:
    """Return 0 for the rows that are padding and 1 for the others; None if there is no padding.

    Such a table comes from a matrix of trains that was filled up with zeros.
    """
    zeros = times == 0
    if np.count_nonzero(zeros) < 2 or zeros.all() or request.options.count_column == "":
        return None
    at_zero = train_numbers(names, len(times), np.flatnonzero(zeros))
    if len(np.unique(at_zero)) == len(at_zero):
        return None
    _, n_rows = np.unique(train_numbers(names, len(times)), return_counts=True)
    if len(n_rows) < 2 or np.ptp(n_rows):
        request.note("a unit fires more than once at exactly 0; if that is padding, remove it")
        return None
    request.note(
        "every train has equally many rows, so times of 0 were read as padding; if they are "
        'spikes, set count_column = ""'
    )
    return np.asarray(~zeros, np.float64)
