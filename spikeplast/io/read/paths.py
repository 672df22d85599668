"""Turn the paths that a user gives into a list of recordings.

A "recording" is what one reader reads at once: a file, the output folder of a spike sorter, or a
pair of Neuroscope files (named by the first). A user's path may also be a pattern with `*`, or a
folder that contains several recordings.
"""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from spikeplast.data.base import natural_order
from spikeplast.errors import InputError, listing
from ..text.headings import without_numbers
from . import alf, nest, neuroscope, phy

_NO_DATA_SUFFIXES = (
    ".toml",
    ".md",
    ".py",
    ".m",
    ".json",
    ".xml",
    ".log",
    ".yaml",
    ".yml",
    ".pdf",
    ".png",
)
_NO_DATA_NAME = re.compile(
    r"readme|licen[cs]e|notes|events|labels|trials\b|thumbs|desktop", re.IGNORECASE
)
_EXTENSION = re.compile(r"(\.[A-Za-z]\w*)?(\.gz|\.bz2|\.xz|\.zip)?$")
_MAX_DEPTH = 3


def recordings(paths: Sequence[Path], events_file: Path | None = None) -> list[Path]:
    """Expand patterns and folders, leaving out `events_file`."""
    found = []
    for path in paths:
        matches = _matches(path)
        if matches != [path]:
            matches = [each for each in matches if not _is_same(each, events_file)] or matches
        for match in map(_recording_of, matches):
            contained = []
            if match.is_dir() and not _own_files(match):
                contained = _recordings_in(match, events_file)
            found += contained or [match]
    return list(dict.fromkeys(found))


def files_of(recording: Path) -> list[Path]:
    """Return the files that reading a recording would open."""
    return _own_files(recording) or [recording]


def _own_files(path: Path) -> list[Path]:
    """Return the files of a recording that consists of several, and otherwise an empty list."""
    if not path.is_dir():
        return neuroscope.files_of(path)
    return phy.files_in(path) or alf.files_in(path)


def _matches(path: Path) -> list[Path]:
    """Replace a pattern, such as `spikes-*.dat`, by the paths that match it."""
    parts = path.parts
    first = next((k for k, part in enumerate(parts) if re.search("[*?]", part)), None)
    if first is None or os.path.exists(path):  # noqa: PTH110 (Path raises on a name that is too long)
        return [path]
    # Only * and ? are wild: folders and files may have brackets in their names.
    pattern = re.sub(r"\[([*?])\]", r"\1", glob.escape("/".join(parts[first:])))
    try:
        matches = [each for each in Path(*parts[:first]).glob(pattern) if each.name[0] != "."]
    except ValueError:
        matches = []
    return sorted(matches, key=lambda match: natural_order(str(match))) or [path]


def _recording_of(path: Path) -> Path:
    """Return the folder or the first file of the recording that a file is part of."""
    if not path.is_file():
        return path
    if path.name in phy.MAIN_FILES and phy.files_in(path.parent):
        return path.parent
    if (path.name in phy.MAIN_FILES or alf.is_main_file(path)) and alf.files_in(path.parent):
        return path.parent
    return next(iter(neuroscope.files_of(path)), path)


def _is_same(path: Path, other: Path | None) -> bool:
    return other is not None and path.resolve() == other.resolve()


def _recordings_in(folder: Path, events_file: Path | None) -> list[Path]:
    """Return the spike sorters' folders below a folder, or else its files, all of one kind."""
    if found := nest.files_in(folder):
        return found
    entries = [each for each in folder.iterdir() if each.name[0] not in ".~"]
    entries.sort(key=lambda each: natural_order(each.name))
    if found := _sortings(entries, depth=0):
        return found
    if found := [_recording_of(each) for each in entries if neuroscope.files_of(each)]:
        return found
    files = [each for each in entries if _may_hold_data(each) and not _is_same(each, events_file)]
    kinds = sorted({_pattern_of(each) for each in files})  # such as "unit*.txt"
    # Beside numbered files, one without a number probably holds something else.
    only_some_numbered = len({"*" in kind for kind in kinds}) > 1
    if only_some_numbered or len({each.suffix.lower() for each in files}) > 1:
        raise InputError(f"holds files of several kinds; end the path in one of {listing(kinds)}")
    return files


def _may_hold_data(path: Path) -> bool:
    if path.suffix.lower() in _NO_DATA_SUFFIXES or _NO_DATA_NAME.match(path.name):
        return False
    return path.is_file()


def _pattern_of(file: Path) -> str:
    return without_numbers(file.stem).replace("#", "*") + file.suffix


def _sortings(entries: Sequence[Path], depth: int) -> list[Path]:
    """Return the spike sorters' folders among these entries, or below them."""
    if depth >= _MAX_DEPTH:
        return []
    found = []
    for folder in filter(Path.is_dir, entries):
        below = sorted(folder.iterdir(), key=lambda each: natural_order(each.name))
        found += [folder] if _own_files(folder) else _sortings(below, depth + 1)
    return found


def names_of(paths: Sequence[Path]) -> list[str]:
    """Name recordings by the parts of their paths in which they differ."""
    parts = [[*path.absolute().parts[:-1], _stem(path)] for path in paths]
    shared = set(parts[0]).intersection(*parts)
    names = ["/".join(part for part in each if part not in shared) for each in parts]
    for candidate in (names, [path.name for path in paths]):
        if len(set(candidate) - {""}) == len(paths):
            return candidate
    return [str(number) for number in range(len(paths))]


def _stem(path: Path) -> str:
    if neuroscope.files_of(path) and path.suffix[1:].isdecimal():
        return f"shank{path.suffix[1:]}"
    return path.name if path.is_dir() else _EXTENSION.sub("", path.name, count=1)
