"""Read what the spike recorders of the simulator NEST write.

A recorder writes one file for each thread, named `LABEL-RECORDER-THREAD.dat` (NEST 3) or `.gdf`
(NEST 2). Each row is one spike: the id of the sender, then either the time in ms, or the time step
and an offset in ms that is subtracted from it.
"""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data.unit_names import sort_units
from spikeplast.errors import InputError, errors_in, listing, note
from ..text.encoding import is_comment_line, pieces
from ..text.headings import TIME, UNIT, ColumnChoice, words_of
from .request import ReadRequest, in_ms
from .shapes.table import NameColumn
from .shapes.trials import ContinuousRecording
from .text_table import BLANKS, TextFile, TextTable

_THREAD = re.compile(r"(.+-\d+)-\d+\.(gdf|dat)", re.IGNORECASE)
_NEST_3 = re.compile(r"^# NEST|^sender\ttime_", re.MULTILINE)
_IN_MS = ["sender", "time_ms"]
_IN_STEPS = ["sender", "time_step", "time_offset"]


def is_nest(path: Path) -> bool:
    """Whether a file is a NEST 2 `.gdf`, or has the first lines of a NEST 3 `.dat`."""
    if path.suffix.lower() != ".dat":
        return path.suffix.lower() == ".gdf"
    with path.open("rb") as file:
        return bool(_NEST_3.search(file.read(1000).decode("latin-1")))


def _start_of(path: Path) -> str:
    _, text = next(pieces(path, "latin-1"), (1, ""))
    return text


def _recorder(path: Path) -> str | None:
    """Return the name of a file without its thread, or None if NEST did not name it."""
    match = _THREAD.fullmatch(path.name)
    return match[1] if match else None


def files_in(folder: Path) -> list[Path]:
    """Return the files of the one spike recorder that wrote into a folder."""
    paths = [path for path in sorted(folder.iterdir()) if _recorder(path) and is_nest(path)]
    recorders = sorted({f"{_recorder(path)}-*{path.suffix}" for path in paths})
    if len(recorders) > 1:
        raise InputError(f"holds several recorders; end the path in one of {listing(recorders)}")
    return paths


def read_nest(paths: Sequence[Path], request: ReadRequest) -> ContinuousRecording:
    """Join the files; the units are named by their node ids."""
    if len(paths) == 1 and (recorder := _recorder(paths[0])):
        threads = [path for path in paths[0].parent.iterdir() if _recorder(path) == recorder]
        if len(threads) > 1:
            note(
                f"{paths[0]} is one of {len(threads)} files of its recorder; to read all, end "
                f"the path in {recorder}-*{paths[0].suffix}"
            )
    senders = []
    times = []
    for path in paths:
        # With a single file, the caller already names it in every error.
        with errors_in(path.name) if len(paths) > 1 else contextlib.nullcontext():
            sender, time = _read_one(path, request)
        senders.append(sender)
        times.append(time)
        request.check_spike_memory(sum(map(len, times)))
    _, units = sort_units([name for sender in senders for name in sender.names])
    position = {name: index for index, name in enumerate(units)}
    inputs = [np.array([position[name] for name in s.names], np.int32)[s.codes] for s in senders]
    return ContinuousRecording(np.concatenate(inputs), np.concatenate(times), units)


def _read_one(path: Path, request: ReadRequest) -> tuple[NameColumn, Floats]:
    """Return the sender of each spike, and its time in ms."""
    text = _start_of(path)
    rows = [line.split() for line in text.split("\n") if line.strip() and not is_comment_line(line)]
    if not rows:
        return NameColumn(np.empty(0, np.int32), []), np.empty(0)
    file = TextFile.at(path, request)
    table = TextTable.open(file, request, (UNIT, TIME), ColumnChoice())
    first = rows[0]
    has_header = table.n_roles == 2  # a line names both the unit and the time
    if has_header:
        headings = ["_".join(words_of(heading)) for heading in table.headings if heading]
    else:
        headings = {2: _IN_MS, 3: _IN_STEPS}.get(len(first), first)
        table = TextTable(file=file, separator=BLANKS, headings=headings, line=0)
    if headings not in (_IN_MS, _IN_STEPS):
        raise InputError(
            f"line {max(table.line, 1)}: a spike recorder writes a sender and a time, not "
            f"{listing(headings)}; give the file of a spike recorder"
        )
    columns = table.read(numbers=range(1, len(headings)), names=[0])
    senders = columns.names[0]
    times, *offsets = columns.numbers.values()
    is_empty = senders.is_blank() | np.isnan(sum(columns.numbers.values()))
    if is_empty.any():
        raise InputError(f"{table.where(int(is_empty.argmax()))}: a cell is empty; remove the row")
    # NEST 2 has no header, but it writes ms with decimals and steps without.
    if headings == _IN_MS and (has_header or "." in first[1]):
        return senders, in_ms(times, request.time_unit(stated=1.0, what="the time"))
    times = in_ms(times, request.time_unit(None, "the time, in steps of NEST's resolution,"))
    if offsets:
        times = (times - offsets[0]).round(9)
    return senders, times
