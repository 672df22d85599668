"""Choose the reader for a path."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from spikeplast.data.base import natural_order
from spikeplast.errors import InputError, listing
from . import nest, phy
from .exports import is_export, read_export, read_exported_matlab
from .matlab import read_matlab
from .named_arrays import NamedArrays
from .neo import read_neo_file
from .npz import read_arrays
from .nwb import read_nwb
from .options import ReadRequest
from .spike_table import open_table, read_table
from .text_trains import read_trains
from .trials import FileContent

_SPREADSHEETS = (".xlsx", ".xls", ".ods")
_ARCHIVES = (".gz", ".zip", ".bz2", ".xz")
_ARRAYS = (".npz", ".npy", ".mat")
_ONLY_FOR = {
    "quality": ("phy", ".nwb"),
    "variable": _ARRAYS,
    "t_start": _ARRAYS,
    "axes": (*_ARRAYS, ".txt", ".dat", ".csv", ".tsv"),
}


def expand(paths: Sequence[Path]) -> list[Path]:
    """Replace each pattern, such as `spikes-*.dat`, by the files that match it."""
    found: list[Path] = []
    for path in paths:
        is_pattern = not path.exists() and re.search("[*?]", path.name)
        # Only * and ? are wild: folders and files may have brackets in their names.
        pattern = re.sub(r"\[([*?])\]", r"\1", glob.escape(path.name))
        matches = list(path.parent.glob(pattern)) if is_pattern else []
        found += sorted(matches, key=lambda match: natural_order(match.name)) or [path]
    return list(dict.fromkeys(found))


def files_of(paths: Sequence[Path]) -> list[Path]:
    """Return the files that reading these paths would open."""
    return [file for path in expand(paths) for file in _folder_files(path) or [path]]


def _folder_files(path: Path) -> list[Path]:
    if path.name in phy.MAIN_FILES:
        return phy.files_in(path.parent)
    return (phy.files_in(path) or nest.files_in(path)) if path.is_dir() else []


def read(paths: Sequence[Path], request: ReadRequest) -> FileContent:
    """Read one file or folder, or the several files of a NEST recorder."""
    files = files_of(paths)
    for file in files:
        if not file.exists():
            raise InputError(f"no such file{f' as {file}' * (len(files) > 1)}; check the path")
    request.limits.check_files(files)
    is_phy = len(paths) == 1 and files == phy.files_in(files[0].parent)
    _refuse_unused_keys("phy" if is_phy else files[0].suffix.lower(), request)
    if request.options.neo_io and len(paths) == 1:
        return read_neo_file(paths[0], request)
    if is_phy:
        return phy.read_phy(files[0].parent, request)
    if files[0].is_dir():
        raise InputError(
            "is a folder with neither Kilosort's spike_times.npy and spike_clusters.npy nor NEST's "
            "files; name a file in it, or a neo class with neo_io"
        )
    if all(map(nest.is_nest, files)):
        return nest.read_nest(files, request)
    if len(files) > 1:
        raise InputError(f"names {len(files)} files, but only NEST's are joined; name one")
    return _READERS.get(files[0].suffix.lower(), _other)(files[0], request)


def _refuse_unused_keys(kind: str, request: ReadRequest) -> None:
    """Refuse keys that have no effect on this kind of file."""
    for key, kinds in () if request.inherited else _ONLY_FOR.items():
        if getattr(request.options, key) is not None and kind not in kinds:
            raise InputError(f"{key} is only for {listing(kinds)}; leave it out")


def _table(path: Path, request: ReadRequest) -> FileContent:
    if is_export(path):
        return read_export(path, request)
    sheet = open_table(path, request)
    is_bare = not sheet.n_roles and request.options.axes is not None
    return read_trains(path, request) if is_bare else read_table(sheet)


def _text(path: Path, request: ReadRequest) -> FileContent:
    sheet = open_table(path, request)
    named = request.options.time_column is not None and not request.inherited
    return read_table(sheet) if sheet.n_roles > 1 or named else read_trains(path, request)


def _numpy(path: Path, request: ReadRequest) -> FileContent:
    arrays = read_arrays(path, request.limits, allow_pickle=request.options.allow_pickle)
    return NamedArrays(arrays, request).read()


def _matlab(path: Path, request: ReadRequest) -> FileContent:
    arrays = read_matlab(path, request.limits)
    if "spikeplast_format" in arrays:
        return read_exported_matlab(arrays, request)
    if "segments" in arrays:
        return read_neo_file(path, request)
    return NamedArrays(arrays, request).read()


def _other(path: Path, request: ReadRequest) -> FileContent:
    if path.suffix.lower() in _SPREADSHEETS:
        raise InputError("is a workbook; save its sheet as CSV")
    if path.suffix.lower() in _ARCHIVES:
        raise InputError("is packed; unpack it first")
    return read_neo_file(path, request)


_READERS = {
    ".csv": _table,
    ".tsv": _table,
    ".txt": _text,
    ".dat": _text,
    ".npz": _numpy,
    ".npy": _numpy,
    ".mat": _matlab,
    ".nwb": read_nwb,
}
