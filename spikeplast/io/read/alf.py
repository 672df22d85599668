"""Read a folder with one NumPy file for each column, such as the International Brain Lab's ALF.

ALF names a file `object.attribute.npy`, as in `spikes.times.npy`, `spikes.clusters.npy` and
`_ibl_trials.choice.npy`. Its times are in seconds. A folder with other names, such as `time_ms.npy`
and `unit.npy`, is read as if the files were the arrays of one `.npz`.
"""

import dataclasses
import re
from pathlib import Path

from spikeplast.arrays import Array
from spikeplast.errors import InputError, errors_in
from ..text.headings import TIME, UNIT, candidates
from .frames import read_frame
from .npz import read_arrays
from .request import SECOND, ReadRequest
from .shapes.arrays import read_named_arrays
from .shapes.event_table import read_events
from .shapes.nested import flatten
from .shapes.table import ArrayTable
from .shapes.trials import ContinuousRecording, FileContent, TrialEvents

# A namespace may come first, and an identifier before the extension.
_NAME = re.compile(
    r"(?:_[a-zA-Z]+_)?(?P<object>spikes|trials)\.(?P<attribute>\w+)(?:\.[\w-]+)*\.(npy|pqt)"
)


def _attributes(folder: Path, object_name: str) -> dict[str, Path]:
    """Return the files of "spikes" or of "trials", by attribute."""
    files = {}
    for path in sorted(folder.iterdir()):
        match = _NAME.fullmatch(path.name)
        if match and match["object"] == object_name:
            files[match["attribute"]] = path
    return files


def _trial_files(folder: Path) -> dict[str, Path]:
    """The trials lie beside the spikes, or in the folder `alf` above the probes."""
    above = [each for each in folder.absolute().parents[:3] if each.name == "alf"]
    for each in (folder, *above):
        if files := _attributes(each, "trials"):
            return files
    return {}


def files_in(folder: Path) -> list[Path]:
    """Return the files of spikes and trials, if this is such a folder."""
    spikes = _attributes(folder, "spikes")
    if "times" in spikes:
        names = [spikes[name] for name in ("times", "clusters") if name in spikes]
        return [*names, *_trial_files(folder).values()]
    files = sorted(folder.glob("*.npy"))
    stems = [path.stem for path in files]
    return files if len(candidates(stems, TIME)) == 1 and candidates(stems, UNIT) else []


def is_main_file(path: Path) -> bool:
    """Whether a file stands for its whole folder."""
    match = _NAME.fullmatch(path.name)
    return bool(
        match and match["object"] == "spikes" and match["attribute"] in ("times", "clusters")
    )


def read_folder(folder: Path, request: ReadRequest) -> FileContent:
    spikes = _attributes(folder, "spikes")
    if "times" not in spikes:
        arrays = {path.stem: _array(path, request) for path in files_in(folder)}
        return read_named_arrays(flatten(arrays), request)
    if "clusters" not in spikes:
        raise InputError("has spikes.times.npy but no spikes.clusters.npy; add that file")
    times, clusters = (_array(spikes[name], request).ravel() for name in ("times", "clusters"))
    columns = {"spikes.times (s)": times, "spikes.clusters": clusters}
    found = read_named_arrays(columns, dataclasses.replace(request, has_events=True))
    assert isinstance(found, ContinuousRecording)
    return dataclasses.replace(found, events=lambda: _own_trials(folder, request))


def _array(path: Path, request: ReadRequest) -> Array:
    with errors_in(path.name):
        return read_arrays(path, request.limits)[""]


def _own_trials(folder: Path, request: ReadRequest) -> TrialEvents | None:
    if not _trial_files(folder):
        return None
    table, request = trials_in(folder, request)
    return read_events(table, request, timed=True)


def trials_in(folder: Path, request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Return the table of trials, and how to read it."""
    columns: dict[str, Array] = {}
    for name, path in _trial_files(folder).items():
        with errors_in(path.name):
            if path.suffix == ".pqt":
                found = read_frame(path, request.limits)
            else:
                found = read_arrays(path, request.limits)
        columns |= {key or name: values for key, values in found.items()}
    if not columns:
        raise InputError("is a folder without ALF's trials; name a file")
    if "intervals" in columns and columns["intervals"].shape[1:] == (2,):
        columns["intervals_0"], columns["intervals_1"] = columns.pop("intervals").T
    return trials_table(columns, request)


def trials_table(columns: dict[str, Array], request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Like `trials_in`, from columns. ALF's start and stop get their usual names."""
    usual = {"intervals_0": "start_time", "intervals_1": "stop_time"}
    vectors = {usual.get(k, k): v.ravel() for k, v in columns.items() if v.size == len(v)}
    n_trials = len(vectors.get("start_time", next(iter(vectors.values()), ())))
    table = ArrayTable(
        ((k, v) for k, v in vectors.items() if len(v) == n_trials),
        place="the trials",
        time_unit=SECOND,
    )
    given = request.options.event_column
    if given in usual:
        request = request.changed(event_column=usual[given])
    return table, request
