"""Read text with one spike train in each line."""

from pathlib import Path

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data import Spikes
from spikeplast.data.unit_names import numbered
from spikeplast.errors import InputError, note
from ..text.encoding import read_text
from ..text.numbers import read_rows
from .options import ReadRequest, in_ms
from .trials import ContinuousRecording, FileContent, joined

_MOST_COLUMNS_OF_A_TABLE = 4


def read_trains(path: Path, request: ReadRequest) -> FileContent:
    """Read each line as a unit or, with `axes = ["trial", "time"]`, as a trial of one unit."""
    axes = request.options.axes
    if axes not in (None, ("unit", "time"), ("trial", "time")) and not request.inherited:
        raise InputError('axes: for a text file, write ["unit", "time"] or ["trial", "time"]')
    request.reserve(path.stat().st_size / 4)
    trains = _trains(read_rows(read_text(path, request.options.encoding), request.options.decimal))
    which, times = joined(trains)
    lengths = {len(train) for train in trains if len(train)}
    is_table = len(lengths) == 1 and len(trains) > 1
    if axes is None and is_table and max(lengths) <= _MOST_COLUMNS_OF_A_TABLE:
        raise InputError(
            f"every line has {max(lengths)} numbers, so it may be a spike or a train; put a header "
            'such as "unit time_ms" above a table, or set axes = ["unit", "time"] for trains'
        )
    if axes is None and is_table and (times == 0).sum() > len(trains):
        raise InputError("looks like a raster, not spike times; save it as .npy or .mat")
    times = in_ms(times, request.tick(None, "a file with one train in each line"))
    if axes == ("trial", "time"):
        return Spikes.from_events(which, 0 * which, times, trials=np.arange(len(trains)))
    return ContinuousRecording(which, times, numbered(len(trains)))


def _trains(rows: dict[int, Floats]) -> list[Floats]:
    """An empty line is a silent train, unless it is at the end or beside a comment."""
    last = max((line for line, times in rows.items() if len(times)), default=0)
    if not last:
        raise InputError("holds no spike; export it again")
    silent = [
        n for n in range(1, last) if {max(n - 1, 1), n, n + 1} <= rows.keys() and not len(rows[n])
    ]
    if silent:
        note(f"line {silent[0]} is empty; it and any like it were read as trains without spikes")
    return [times for line, times in rows.items() if len(times) or line in silent]
