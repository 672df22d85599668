"""Read what NEST's spike recorders write: one file for each thread."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..data.unit_names import sort_units
from ..errors import InputError, listing
from ..notes import note
from .options import Request, in_ms
from .sheet import BLANKS, Names, Sheet
from .text import is_remark, pieces
from .trials import Continuous

_THREAD = re.compile(r"(.+-\d+)-\d+\.(gdf|dat)", re.IGNORECASE)
_IN_MS = ["sender", "time_ms"]
_IN_STEPS = ["sender", "time_step", "time_offset"]


def is_nest(path: Path) -> bool:
    """Whether a file is a NEST 2 `.gdf`, or has the first lines of a NEST 3 `.dat`."""
    if path.suffix.lower() != ".dat":
        return path.suffix.lower() == ".gdf"
    with path.open("rb") as file:
        return file.read(64).removeprefix(b"\xef\xbb\xbf").startswith((b"# NEST", b"sender\t"))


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


def read_nest(paths: Sequence[Path], request: Request) -> Continuous:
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
    return Continuous(np.concatenate(inputs), np.concatenate(times), units)


def _read_one(path: Path, request: Request) -> tuple[Names, Floats]:
    _, text = next(pieces(path, request.options.encoding), (1, ""))
    lines = text.split("\n")
    n_skipped = len(list(itertools.takewhile(lambda x: is_remark(x) or not x.strip(), lines)))
    first = "".join(lines[n_skipped : n_skipped + 1]).split()
    if not first:
        return Names(np.empty(0, np.int32), []), np.empty(0)
    request.reserve(path.stat().st_size * len(lines) / len(text))
    has_header = first[0] == "sender"
    headings = first if has_header else {2: _IN_MS, 3: _IN_STEPS}.get(len(first))
    if headings not in (_IN_MS, _IN_STEPS):
        raise InputError(
            f"line {n_skipped + 1}: a spike recorder writes a sender and a time, not "
            f"{listing(first)}; give the file of a spike recorder"
        )
    sheet = Sheet(path, request, BLANKS, headings, n_skipped + has_header)
    numbers, names = sheet.read(range(1, len(headings)), [0])
    # NEST 2 has no header, but it writes ms with decimals and steps without.
    if headings == _IN_MS and (has_header or "." in first[1]):
        return names[0], in_ms(numbers[1], request.tick(1.0, "the time"))
    steps = in_ms(numbers[1], request.tick(None, "the time, in steps of NEST's resolution,"))
    return names[0], (steps - numbers[2]).round(9) if 2 in numbers else steps
