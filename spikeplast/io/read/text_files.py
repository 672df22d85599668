"""Decide whether a text file is a table with a header, or lines of bare numbers, and read it.

The hard case is a first line of numbers. It may be data, or a header that numbers the columns
(0, 1, 2, ...) or gives the time of each bin. A "role" is what a column is for, such as the trial or
the time; `table.n_roles` counts the roles that the header names.
"""

import re
from collections.abc import Sequence

import numpy as np

from spikeplast.errors import InputError
from ..text.encoding import is_comment_line
from ..text.headings import EVENT, LABEL, TIME, TRIAL, UNIT, ColumnChoice
from ..text.numbers import is_missing, read_rows
from .request import ReadRequest
from .shapes.arrays import read_named_arrays
from .shapes.bin_times import is_even
from .shapes.nested import cells_of
from .shapes.trials import FileContent
from .shapes.wide_table import read_table
from .text_lines import read_lines
from .text_table import BLANKS, TextFile, TextTable, split

SPIKE_ROLES = (TRIAL, UNIT, TIME, LABEL)
EVENT_ROLES = (EVENT, LABEL, TRIAL)
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}\[]*[\d.,]+(?:[eE][-+]?\d+)?\]?")
_LIST = re.compile(r"\[[-+\d\s]")
_FEWEST_BINS = 3


def read_text_file(file: TextFile, request: ReadRequest) -> FileContent:
    choice = request.spike_columns()
    table = TextTable.open(file, request, SPIKE_ROLES, choice)
    rows = _rows_of(table)
    time = request.options.time_column or ""
    header = table.first_lines[table.line - 1]  # `line` counts from 1
    is_commented = is_comment_line(header)
    lacks_header = is_commented or bool(_numbers_among(re.split(r"[\s;|,]", header)))
    if time.isdecimal() and rows and lacks_header and not _has_numbers_as_header(table):
        return read_table(_with_numbered_columns(table), request)
    if table.n_roles > 1 or (time and choice.matches(table.headings, TIME)):
        return _read_with_header(table, request)
    if not rows or _holds_numbers(rows[0]):
        if is_commented or not _has_numbers_as_header(table):
            return read_lines(file, request)
    elif _numbers_among(table.headings) and not (table.n_roles or _rise_evenly(table.headings)):
        raise InputError(
            f'line {table.line}: has no header; put one such as "trial,unit,time_ms,label" above '
            "the rows, or number the columns, as in unit_column = 1 and time_column = 2"
        )
    return _read_with_header(table, request)


def open_event_text(file: TextFile, request: ReadRequest) -> TextTable:
    """Return a table of events; one without a header has numbered columns."""
    table = TextTable.open(file, request, EVENT_ROLES, event_columns(request))
    given = (request.options.event_column, request.options.label_column)
    rows = _rows_of(table)
    if any((name or "").isdecimal() for name in given):
        return _with_numbered_columns(table)
    # A header has no numbers, and does not appear again among the rows.
    first_line_is_data = _numbers_among(table.headings) or (rows and rows[0] in rows[1:])
    if table.n_roles or not first_line_is_data:
        return table
    has_times = len(_with_numbered_columns(table).headings) > 1
    example = "event_column = 1 and label_column = 2" if has_times else "label_column = 1"
    raise InputError(
        'has no header; put one such as "onset_s,label" above the rows, or number the columns, '
        f"as in {example}"
    )


def event_columns(request: ReadRequest) -> ColumnChoice:
    """Return the user's names for the columns that mark the header of the events."""
    return request.choice("event_column", "label_column", "trial_column").optional()


def _rows_of(table: TextTable) -> list[str]:
    return [line for line in table.first_lines if line.strip() and not is_comment_line(line)]


def _holds_numbers(line: str) -> bool:
    cells = re.findall(r"[^\s;|,]+", line.partition("#")[0])[:100]
    return all(_NUMBER.fullmatch(cell) or is_missing(cell) or cell in "[]" for cell in cells)


def _numbers_among(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if _NUMBER.fullmatch(cell)]


def _rise_evenly(cells: Sequence[str]) -> bool:
    """Whether the numbers of a line rise evenly, as those of bins or units do."""
    numbers = _numbers_among(cells)
    is_plain = all(re.fullmatch(r"-?\d+(\.\d+)?", cell) for cell in numbers)
    is_long = len(numbers) >= _FEWEST_BINS or numbers == ["0", "1"]
    return is_plain and is_long and is_even(np.array(numbers, float))


def _has_numbers_as_header(table: TextTable) -> bool:
    """Whether the first line numbers the columns, as pandas does, or gives the bins' times."""
    below = [split(row, table.separator) for row in _rows_of(table)[1:20]]
    numbers = _numbers_among(table.headings)
    if table.separator == BLANKS or not _rise_evenly(numbers) or not below:
        return False
    if any(len(cells) != len(table.headings) for cells in below):
        return False
    are_counts = all(re.fullmatch(r"\d(\.0*)?", cell) for cells in below for cell in cells[1:])
    is_counting = numbers == [str(k) for k in range(len(numbers))]
    if len(numbers) < _FEWEST_BINS:
        # Two numbers are a header only above times, which have decimals.
        return any("." in cell for cell in below[0]) and len(below) > 1
    return (is_counting or are_counts) and not all(map(_rise_evenly, below))


def _with_numbered_columns(table: TextTable) -> TextTable:
    row = next(iter(_rows_of(table)), "")
    separator = next((each for each in ("\t", ";", ",", "|") if each in row), BLANKS)
    n_columns = len(split(row.rstrip(), separator))
    headings = [str(k + 1) for k in range(n_columns)]
    return TextTable(file=table.file, separator=separator, headings=headings, line=0)


def _read_with_header(table: TextTable, request: ReadRequest) -> FileContent:
    time_columns = request.spike_columns().matches(table.headings, TIME)
    if len(time_columns) == 1 and _holds_lists(table, time_columns[0]):
        return _read_lists(table, table.headings[time_columns[0]], request)
    return read_table(table, request)


def _holds_lists(table: TextTable, column: int) -> bool:
    rows = [split(line, table.separator) for line in table.first_lines[table.line :][:20]]
    return any(_LIST.match(row[column]) for row in rows if len(row) > column)


def _read_lists(table: TextTable, time: str, request: ReadRequest) -> FileContent:
    """Read a table whose column `time` has a list such as "[1.5, 3.0]" in each row."""
    request.check_spike_memory(table.file.size / 4)  # at 4 bytes a number
    columns = {
        table.headings[k]: each.as_text() for k, each in table.read_names(table.others()).items()
    }
    # NumPy 2 writes the numbers of a list as np.float64(1.5).
    lists = (re.sub(r"np\.\w+\(|\)|\s", " ", cell) for cell in columns[time])
    trains = list(read_rows("\n".join(lists).replace(",", " "), mark=".").values())
    arrays = {name: np.array(cells) for name, cells in columns.items()}
    return read_named_arrays(arrays | {time: cells_of(trains)}, request, is_frame=True)
