"""Choose the reader for a file or folder, mostly by its extension.

`read_recording` is for spikes or patterns. `open_events` is for the table with a row for each trial
that the user gives as `events`.
"""

from pathlib import Path

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from ..text import packed
from . import alf, frames, hdf5, neuroscope, npz, phy, workbook
from .exports import is_export, read_export, read_exported_matlab
from .matlab import read_matlab
from .neo import read_neo_file
from .nwb import read_nwb, read_nwb_events
from .request import ReadRequest
from .shapes.arrays import read_named_arrays
from .shapes.metadata import Metadata
from .shapes.nested import flatten
from .shapes.table import ArrayTable, DataTable
from .shapes.trials import FileContent
from .text_files import EVENT_ROLES, SPIKE_ROLES, event_columns, open_event_text, read_text_file
from .text_table import TextFile

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".text", ".times", ".spikes")
_ARRAYS = (".npz", ".npy", ".mat", *hdf5.SUFFIXES)
_NOT_READ_PACKED = (*_ARRAYS, ".nwb", ".nix", ".tar", ".gdf")
_NOT_READ = {
    (".bin", ".cbin", ".raw", ".continuous"): "raw signal; sort it into spikes first",
    (".rds", ".rda", ".rdata"): "R's own format; save the table with write.csv",
    (".json", ".yaml", ".yml"): "structured text; load it in Python, and give the dict to sp.load",
    (".tar", ".tgz", ".7z", ".rar"): "an archive; unpack it first",
}


def read_recording(path: Path, request: ReadRequest) -> FileContent:
    suffix = path.suffix.lower()
    if request.options.neo_io:
        return read_neo_file(path, request)
    if path.is_dir():
        return _read_folder(path, request)
    if neuroscope.files_of(path):
        return neuroscope.read_neuroscope(path, request)
    standard = hdf5.kind_of(path) if suffix in hdf5.SUFFIXES else ""
    if suffix == ".nwb" or standard == "nwb":
        return read_nwb(path, request)
    if standard == "nix":
        return read_neo_file(path, request, "NixIO")
    if suffix in frames.SUFFIXES:
        return read_named_arrays(
            flatten(frames.read_frame(path, request.limits)), request, is_frame=True
        )
    if suffix in _ARRAYS:
        return _read_array_file(path, request)
    if suffix in workbook.SUFFIXES:
        sheet = workbook.read_sheet(path, request, "variable", SPIKE_ROLES, request.spike_columns())
        if "variable" in request.used:
            # It named the sheet, so it does not name columns too.
            request = request.changed(variable=None)
        return read_text_file(sheet, request)
    if suffix in (".csv", ".tsv") and is_export(path):
        return read_export(path, request)
    if suffix in _TEXT or suffix in packed.SUFFIXES:
        return read_text_file(_text_file(path, request), request)
    for suffixes, what in _NOT_READ.items():
        if suffix in suffixes:
            raise InputError(f"is {what}")
    return read_neo_file(path, request)


def _read_folder(folder: Path, request: ReadRequest) -> FileContent:
    if phy.files_in(folder):
        return phy.read_phy(folder, request)
    if alf.files_in(folder):
        return alf.read_folder(folder, request)
    raise InputError(
        "is a folder with neither a spike sorter's files nor data files; name a file in it, or a "
        "neo class with neo_io"
    )


def _text_file(path: Path, request: ReadRequest) -> TextFile:
    inner = Path(path.stem).suffix.lower()
    if path.suffix.lower() in packed.SUFFIXES and inner in _NOT_READ_PACKED:
        raise InputError(f"is a packed {inner} file; unpack it first")
    return TextFile.at(path, request)


def _arrays_in(path: Path, request: ReadRequest) -> dict[str, Array]:
    if path.suffix.lower() == ".mat":
        return read_matlab(path, request.limits)
    if path.suffix.lower() in hdf5.SUFFIXES:
        return hdf5.read_hdf5(path, request)
    arrays = npz.read_arrays(path, request.limits, allow_pickle=request.options.allow_pickle)
    # numpy.save wraps a dict in an array of one object.
    return flatten(
        {k: v.item() if v.dtype == object and not v.ndim else v for k, v in arrays.items()}
    )


def _read_array_file(path: Path, request: ReadRequest) -> FileContent:
    arrays = _arrays_in(path, request)
    if "spikeplast_format" in arrays:
        return read_exported_matlab(arrays, request)
    if path.suffix.lower() == ".mat" and any(key.startswith("block.segments") for key in arrays):
        return read_neo_file(path, request, "NeoMatlabIO")
    return read_named_arrays(arrays, request)


def open_events(path: Path, request: ReadRequest) -> tuple[DataTable, ReadRequest]:
    """Return the table of events in a file, and how to read it."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return alf.trials_in(path, request)
    if not path.is_file():
        raise InputError("no such file; check the path")
    request.limits.check_files([path])
    if suffix == ".nwb":
        return read_nwb_events(path, request)
    if suffix in frames.SUFFIXES:
        columns = frames.read_frame(path, request.limits)
        if "intervals_0" in columns:
            return alf.trials_table(columns, request)
        return ArrayTable(columns.items()), request
    if suffix in _ARRAYS:
        arrays = _arrays_in(path, request.changed(variable=None))
        return Metadata(arrays, request).table_of_events(), request
    if suffix in workbook.SUFFIXES:
        file = workbook.read_sheet(path, request, "intervals", EVENT_ROLES, event_columns(request))
    else:
        file = _text_file(path, request)
    return open_event_text(file, request), request
