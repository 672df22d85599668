"""Read a text file that has only numbers, and no header.

A "train" is the list of spike times of one unit. The file may have a train in each line, a train in
each column, or a single train with one time in each line. It may also be a raster, with a spike
count for each time bin. The key `axes` says what the lines and the columns are; without it, the
numbers decide. The trains are then passed to `read_cells`.
"""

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
    axes = request.use_axes()
    # The file has no named columns. `load` tells the user that these keys had no effect.
    if request.options.unit_column:
        request = request.changed(unit_column=None)
    metadata = Metadata({}, request.changed(label_column=None))
    if axes not in (None, *orders_for(2), *orders_for(1)):
        if not request.keys_are_inherited:
            raise InputError('axes: for a text file, write ["unit", "time"] or ["trial", "time"]')
        axes = None
    request.check_spike_memory(file.size / 4)  # at 4 bytes a number
    rows = read_rows("".join(text for _, text in file.pieces()), file.decimal)
    filled = [numbers for numbers in rows.values() if len(numbers)]
    widths = {len(numbers) for numbers in filled}
    if not filled or (widths == {1} and _is_one_train(np.concatenate(filled), axes, request)):
        train = np.concatenate([np.empty(0), *filled])
        return read_cells("a list of times", cells_of([train]), metadata, _BY_UNIT)
    if len(widths) == 1 and len(filled) > 1 and axes is None:
        axes = _axes_of(np.array(filled), request)
    if len(widths) > 1 and axes is not None and axes[-1] != "time" and request.keys_are_inherited:
        request.note("the lines differ in length, so each was read as a unit, in spite of axes")
        axes = _BY_UNIT
    if axes is None or axes[-1] == "time":
        trains = cells_of(_trains(rows, request))
        return read_cells("a file with one train in each line", trains, metadata, axes)
    if len(widths) > 1:
        raise InputError("the lines differ in length; put the units' names above the columns")
    return read_cells("a column", cells_of(list(np.array(filled).T)), metadata, axes[::-1])


def _is_one_train(column: Floats, axes: Axes | None, request: ReadRequest) -> bool:
    """Whether a number in each line is one unit, and not the only spike of each."""
    is_sorted = bool((np.diff(column) >= 0).all())
    if axes == _BY_UNIT and is_sorted and len(column) > 2 and request.use_values() is None:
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
    """For lines of equal length, return ("time", "unit") if each column is a train."""
    lines = TrainList.along(matrix, axis=1)
    if lines.repeats_like_counts():
        return None
    by_column = TrainList.along(matrix, axis=0).rises()
    if matrix.shape[1] <= MOST_COLUMNS_OF_A_TABLE:
        raise bare_table_error(f"every line has {matrix.shape[1]} numbers", matrix)
    if by_column and not lines.rises():
        request.note("the times rise down the columns, so each column was read as a unit")
        return "time", "unit"
    return None


def _trains(rows: dict[int, Floats], request: ReadRequest) -> list[Floats]:
    """Return the train in each line. An empty line is a train without spikes.

    Empty lines at the end of the file, or next to a comment, are skipped.
    """
    last = max(line for line, times in rows.items() if len(times))
    silent = []
    for line in range(1, last):
        # `rows` lacks the lines that are comments.
        is_near_comment = not {max(line - 1, 1), line, line + 1} <= rows.keys()
        if not is_near_comment and not len(rows[line]):
            silent.append(line)
    if silent:
        request.note(
            f"line {silent[0]} is empty; it and any like it were read as trains without spikes"
        )
    return [times for line, times in rows.items() if len(times) or line in silent]
