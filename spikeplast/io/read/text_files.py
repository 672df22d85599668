"""Read text: a table with a header, or lines of bare numbers."""

import re
from collections.abc import Sequence

import numpy as np

from spikeplast.errors import InputError
from ..text.encoding import is_comment_line
from ..text.headings import EVENT, LABEL, TIME, TRIAL, UNIT, ColumnChoice
from ..text.numbers import is_missing, read_rows
from .request import ReadRequest
from .shapes.arrays import read_arrays
from .shapes.bin_times import is_even
from .shapes.nested import cells_of
from .shapes.trials import FileContent
from .shapes.wide_table import read_table
from .text_lines import read_lines
from .text_table import BLANKS, TextFile, TextTable, split

SPIKE_ROLES, EVENT_ROLES = (TRIAL, UNIT, TIME, LABEL), (EVENT, LABEL, TRIAL)
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}\[]*[\d.,]+(?:[eE][-+]?\d+)?\]?")
_LIST = re.compile(r"\[[-+\d\s]")
_FEWEST_BINS = 3


def read_text(file: TextFile, request: ReadRequest) -> FileContent:
    """Read whichever shape the text has."""
    choice = request.spike_columns()
    table = TextTable.open(file, request, SPIKE_ROLES, choice)
    rows, time = _rows_of(table), request.options.time_column or ""
    is_commented = is_comment_line(table.first_lines[table.line - 1])
    is_bare = is_commented or _numbers_among(
        re.split(r"[\s;|,]", table.first_lines[table.line - 1])
    )
    if time.isdecimal() and rows and is_bare and not _has_numbers_as_header(table):
        return read_table(_numbered(table), request)
    if table.n_roles > 1 or (time and choice.matches(table.headings, TIME)):
        return _read_with_header(table, request)
    if all(map(_holds_numbers, rows[:1])):
        if is_commented or not _has_numbers_as_header(table):
            return read_lines(file, request)
    elif _numbers_among(table.headings) and not (table.n_roles or _is_series(table.headings)):
        raise InputError(
            f'line {table.line}: has no header; put one such as "trial,unit,time_ms,label" above '
            "the rows, or number the columns, as in unit_column = 1 and time_column = 2"
        )
    return _read_with_header(table, request)


def open_event_text(file: TextFile, request: ReadRequest) -> TextTable:
    """Return a table of events; one without a header has numbered columns."""
    table = TextTable.open(file, request, EVENT_ROLES, event_columns(request))
    given, rows = (request.options.event_column, request.options.label_column), _rows_of(table)
    if any((name or "").isdecimal() for name in given):
        return _numbered(table)
    if table.n_roles or not (_numbers_among(table.headings) or set(rows[:1]) & set(rows[1:])):
        return table
    has_times = len(_numbered(table).headings) > 1
    raise InputError(
        'has no header; put one such as "onset_s,label" above the rows, or number the columns, '
        f"as in {'event_column = 1 and label_column = 2' if has_times else 'label_column = 1'}"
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


def _is_series(cells: Sequence[str]) -> bool:
    """Whether the numbers of a line rise evenly, as those of bins or units do."""
    numbers = _numbers_among(cells)
    is_plain = all(re.fullmatch(r"-?\d+(\.\d+)?", cell) for cell in numbers)
    is_long = len(numbers) >= _FEWEST_BINS or numbers == ["0", "1"]
    return is_plain and is_long and is_even(np.array(numbers, float))


def _has_numbers_as_header(table: TextTable) -> bool:
    """Whether the first line numbers the columns, as pandas does, or gives the bins' times."""
    below = [split(row, table.separator) for row in _rows_of(table)[1:20]]
    numbers = _numbers_among(table.headings)
    if table.separator == BLANKS or not _is_series(numbers) or not below:
        return False
    if any(len(cells) != len(table.headings) for cells in below):
        return False
    are_counts = all(re.fullmatch(r"\d(\.0*)?", cell) for cells in below for cell in cells[1:])
    is_counting = numbers == [str(k) for k in range(len(numbers))]
    if len(numbers) < _FEWEST_BINS:
        # Two numbers are a header only above times, which have decimals.
        return any("." in cell for cell in below[0]) and len(below) > 1
    return (is_counting or are_counts) and not all(map(_is_series, below))


def _numbered(table: TextTable) -> TextTable:
    row = next(iter(_rows_of(table)), "")
    separator = next((each for each in ("\t", ";", ",", "|") if each in row), BLANKS)
    n_columns = len(split(row.rstrip(), separator))
    return TextTable(table.file, separator, [str(k + 1) for k in range(n_columns)], 0)


def _read_with_header(table: TextTable, request: ReadRequest) -> FileContent:
    """A column of lists, as pandas writes them, holds a train in each row."""
    time = request.spike_columns().matches(table.headings, TIME)
    rows = [split(line, table.separator) for line in table.first_lines[table.line :][:20]]
    if len(time) != 1 or not any(_LIST.match("".join(row[time[0] :][:1])) for row in rows):
        return read_table(table, request)
    request.reserve(table.file.size / 4)
    columns = {
        table.headings[k]: each.spelled() for k, each in table.read([], table.others())[1].items()
    }
    lists = (re.sub(r"np\.\w+\(|\)|\s", " ", cell) for cell in columns[table.headings[time[0]]])
    trains = list(read_rows("\n".join(lists).replace(",", " "), ".").values())
    arrays = {name: np.array(cells) for name, cells in columns.items()}
    return read_arrays(arrays | {table.headings[time[0]]: cells_of(trains)}, request, is_frame=True)
