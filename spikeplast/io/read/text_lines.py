"""Read lines of bare numbers: a train in each line or column, a lone train, or a raster."""

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from ..text.numbers import read_rows
from .request import ReadRequest
from .shapes.metadata import Axes, Metadata, orders_for
from .shapes.nested import cells_of
from .shapes.numbers import MOST_COLUMNS_OF_A_TABLE, bare_table_error
from .shapes.train_list import TrainList
from .shapes.trains import read_cells
from .shapes.trials import FileContent
from .text_table import TextFile

_BY_UNIT = ("unit", "time")


def read_lines(file: TextFile, request: ReadRequest) -> FileContent:
    """Read each line as a unit or, with `axes = ["trial", "time"]`, as a trial of one unit."""
    axes, beside = request.take("axes"), Metadata({}, request)
    if axes not in (None, *orders_for(2), *orders_for(1)):
        if not request.inherited:
            raise InputError('axes: for a text file, write ["unit", "time"] or ["trial", "time"]')
        axes = None
    request.reserve(file.size / 4)
    rows = read_rows("".join(text for _, text in file.pieces()), file.decimal)
    filled = [numbers for numbers in rows.values() if len(numbers)]
    widths = {len(numbers) for numbers in filled}
    if not filled or (widths == {1} and _is_one_train(np.concatenate(filled), axes, request)):
        train = np.concatenate([np.empty(0), *filled])
        return read_cells("a list of times", cells_of([train]), beside, _BY_UNIT)
    if len(widths) == 1 and len(filled) > 1 and axes is None:
        axes = _axes_of(np.array(filled), request)
    if axes is None or axes[-1] == "time":
        trains = cells_of(_trains(rows, request))
        return read_cells("a file with one train in each line", trains, beside, axes)
    if len(widths) > 1:
        raise InputError("the lines differ in length; put the units' names above the columns")
    return read_cells("a column", cells_of(list(np.array(filled).T)), beside, axes[::-1])


def _is_one_train(column: Floats, axes: Axes | None, request: ReadRequest) -> bool:
    """Whether a number in each line is one unit, and not the only spike of each."""
    is_sorted = bool((np.diff(column) >= 0).all())
    if axes == _BY_UNIT and is_sorted and len(column) > 2 and request.take("values") is None:
        request.note(
            "each line has one time, and they rise, so all were read as one unit; for a unit in "
            'each line, add values = "times"'
        )
        return True
    if axes is None and not is_sorted and not TrainList.of([column]).repeats_like_counts():
        request.note(
            "the times are not sorted, but were read as one unit; for a unit in each line, set "
            'axes = ["unit", "time"]'
        )
    return axes in (None, ("time",), ("time", "unit"))


def _axes_of(matrix: Floats, request: ReadRequest) -> Axes | None:
    """Tell whether lines of one length run along trains or across them."""
    lines = TrainList.along(matrix, 1)
    if lines.repeats_like_counts():
        return None
    by_column = TrainList.along(matrix, 0).rises()
    if matrix.shape[1] <= MOST_COLUMNS_OF_A_TABLE:
        raise bare_table_error(f"every line has {matrix.shape[1]} numbers", matrix)
    if by_column and not lines.rises():
        request.note("the times rise down the columns, so each column was read as a unit")
        return "time", "unit"
    return None


def _trains(rows: dict[int, Floats], request: ReadRequest) -> list[Floats]:
    """An empty line is a silent train, unless it is at the end or beside a comment."""
    last = max(line for line, times in rows.items() if len(times))
    silent = [
        n for n in range(1, last) if {max(n - 1, 1), n, n + 1} <= rows.keys() and not len(rows[n])
    ]
    if silent:
        request.note(
            f"line {silent[0]} is empty; it and any like it were read as trains without spikes"
        )
    return [times for line, times in rows.items() if len(times) or line in silent]
