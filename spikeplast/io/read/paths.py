"""Turn the paths that a user gives into recordings: files, or folders that are read whole."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from spikeplast.data.base import natural_order
from spikeplast.errors import InputError, listing
from ..text.headings import without_numbers
from . import alf, nest, neuroscope, phy

_NO_DATA = (".toml", ".md", ".py", ".m", ".json", ".xml", ".log", ".yaml", ".yml", ".pdf", ".png")
_ABOUT = re.compile(r"readme|licen[cs]e|notes|events|labels|trials\b|thumbs|desktop", re.IGNORECASE)
_EXTENSION = re.compile(r"(\.[A-Za-z]\w*)?(\.gz|\.bz2|\.xz|\.zip)?$")
_DEEPEST = 3


def recordings(paths: Sequence[Path], beside: Path | None = None) -> list[Path]:
    """Expand patterns and folders. `beside` is the table of events, which may lie among them."""
    found = []
    for path in paths:
        matches = _matches(path)
        if matches != [path]:
            matches = [each for each in matches if not _is_same(each, beside)] or matches
        for match in map(_recording_of, matches):
            is_open = match.is_dir() and not _own_files(match)
            found += (_within(match, beside, 0) if is_open else []) or [match]
    return list(dict.fromkeys(found))


def files_of(recording: Path) -> list[Path]:
    """Return the files that reading a recording would open."""
    return _own_files(recording) or [recording]


def _own_files(path: Path) -> list[Path]:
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


def _within(folder: Path, beside: Path | None, depth: int) -> list[Path]:
    """Return the sortings below a folder, or else its files if they are all of one kind."""
    if found := nest.files_in(folder):
        return found
    entries = [each for each in folder.iterdir() if each.name[0] not in ".~"]
    entries.sort(key=lambda each: natural_order(each.name))
    if found := _sortings(entries, depth):
        return found
    if found := [_recording_of(each) for each in entries if neuroscope.files_of(each)]:
        return found
    files = [each for each in entries if each.is_file() and not _is_same(each, beside)]
    files = [f for f in files if f.suffix.lower() not in _NO_DATA and not _ABOUT.match(f.name)]
    kinds = sorted({_pattern_of(each) for each in files})
    # Beside numbered files, one without a number probably holds something else.
    has_outsider = len({"*" in kind for kind in kinds}) > 1
    if has_outsider or len({each.suffix.lower() for each in files}) > 1:
        raise InputError(f"holds files of several kinds; end the path in one of {listing(kinds)}")
    return files


def _pattern_of(file: Path) -> str:
    return without_numbers(file.stem).replace("#", "*") + file.suffix


def _sortings(entries: Sequence[Path], depth: int) -> list[Path]:
    found = []
    for folder in filter(Path.is_dir, entries) if depth < _DEEPEST else ():
        below = sorted(folder.iterdir(), key=lambda each: natural_order(each.name))
        found += [folder] if _own_files(folder) else _sortings(below, depth + 1)
    return found


def names_of(paths: Sequence[Path]) -> list[str]:
    """Name recordings by the parts of their paths in which they differ."""
    parts = [[*path.absolute().parts[:-1], _stem(path)] for path in paths]
    shared = set(parts[0]).intersection(*parts)
    names = ["/".join(part for part in each if part not in shared) for each in parts]
    ways = names, [path.name for path in paths], list(map(str, range(len(paths))))
    return next(way for way in ways if len(set(way) - {""}) == len(paths))


def _stem(path: Path) -> str:
    if neuroscope.files_of(path) and path.suffix[1:].isdecimal():
        return f"shank{path.suffix[1:]}"
    return path.name if path.is_dir() else _EXTENSION.sub("", path.name, count=1)
