"""Read what NEST's spike recorders write: one file for each thread."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data.unit_names import sort_units
from spikeplast.errors import InputError, listing, note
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
    return next(pieces(path, "latin-1"), (1, ""))[1]


def _recorder(path: Path) -> str | None:
    match = _THREAD.fullmatch(path.name)
    return match and match[1]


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
    senders, times = [], []
    for path in paths:
        try:
            sender, time = _read_one(path, request)
        except InputError as error:
            raise InputError(f"{path.name}: {error}" if len(paths) > 1 else str(error)) from None
        senders.append(sender)
        times.append(time)
        request.reserve(sum(map(len, times)))
    _, units = sort_units([name for sender in senders for name in sender.names])
    place = {name: index for index, name in enumerate(units)}
    inputs = [np.array([place[name] for name in s.names], np.int32)[s.codes] for s in senders]
    return ContinuousRecording(np.concatenate(inputs), np.concatenate(times), units)


def _read_one(path: Path, request: ReadRequest) -> tuple[NameColumn, Floats]:
    text = _start_of(path)
    rows = [line.split() for line in text.split("\n") if line.strip() and not is_comment_line(line)]
    if not rows:
        return NameColumn(np.empty(0, np.int32), []), np.empty(0)
    file = TextFile.at(path, request)
    sheet = TextTable.open(file, request, (UNIT, TIME), ColumnChoice())
    first, has_header = rows[0], sheet.n_roles == 2
    if has_header:
        headings = ["_".join(words_of(heading)) for heading in sheet.headings if heading]
    else:
        headings = {2: _IN_MS, 3: _IN_STEPS}.get(len(first), first)
        sheet = TextTable(file, BLANKS, headings, 0)
    if headings not in (_IN_MS, _IN_STEPS):
        raise InputError(
            f"line {max(sheet.line, 1)}: a spike recorder writes a sender and a time, not "
            f"{listing(headings)}; give the file of a spike recorder"
        )
    numbers, names = sheet.read(range(1, len(headings)), [0])
    if (empty := names[0].is_blank() | np.isnan(sum(numbers.values()))).any():
        row = int(empty.argmax())
        raise InputError(f"{sheet.where(row)}: a cell is empty; remove the row")
    # NEST 2 has no header, but it writes ms with decimals and steps without.
    if headings == _IN_MS and (has_header or "." in first[1]):
        return names[0], in_ms(numbers[1], request.tick(1.0, "the time"))
    steps = in_ms(numbers[1], request.tick(None, "the time, in steps of NEST's resolution,"))
    return names[0], (steps - numbers[2]).round(9) if 2 in numbers else steps
