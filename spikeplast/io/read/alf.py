"""Read a folder with a NumPy file for each column, as the IBL's ALF standard has it."""

import dataclasses
import re
from pathlib import Path

from spikeplast.arrays import Array
from spikeplast.errors import InputError, errors_in
from ..text.headings import TIME, UNIT, candidates
from .frames import read_frame
from .npz import read_arrays
from .request import SECOND, ReadRequest
from .shapes import arrays as shapes
from .shapes.event_table import read_events
from .shapes.nested import flatten
from .shapes.table import ArrayTable
from .shapes.trials import ContinuousRecording, FileContent, TrialEvents

# A namespace may come first, and an identifier before the extension.
_NAME = re.compile(r"(?:_[a-zA-Z]+_)?(spikes|trials)\.(\w+)(?:\.[\w-]+)*\.(npy|pqt)")


def _attributes(folder: Path, of: str) -> dict[str, Path]:
    matches = ((_NAME.fullmatch(path.name), path) for path in sorted(folder.iterdir()))
    return {match[2]: path for match, path in matches if match and match[1] == of}


def _trial_files(folder: Path) -> dict[str, Path]:
    """The trials lie beside the spikes, or in the folder `alf` above the probes."""
    above = [each for each in folder.absolute().parents[:3] if each.name == "alf"]
    return next(filter(None, (_attributes(each, "trials") for each in (folder, *above))), {})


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
    return bool(match and match[1] == "spikes" and match[2] in ("times", "clusters"))


def read_folder(folder: Path, request: ReadRequest) -> FileContent:
    """Read the spikes; ALF has all its times in seconds."""
    spikes = _attributes(folder, "spikes")
    if "times" not in spikes:
        arrays = {path.stem: _array(path, request) for path in files_in(folder)}
        return shapes.read_arrays(flatten(arrays), request)
    if "clusters" not in spikes:
        raise InputError("has spikes.times.npy but no spikes.clusters.npy; add that file")
    times, clusters = (_array(spikes[name], request).ravel() for name in ("times", "clusters"))
    columns = {"spikes.times (s)": times, "spikes.clusters": clusters}
    found = shapes.read_arrays(columns, dataclasses.replace(request, has_events=True))
    assert isinstance(found, ContinuousRecording)
    return dataclasses.replace(found, events=lambda: _own_trials(folder, request))


def _array(path: Path, request: ReadRequest) -> Array:
    with errors_in(path.name):
        return read_arrays(path, request.limits)[""]


def _own_trials(folder: Path, request: ReadRequest) -> TrialEvents | None:
    return read_events(*trials_in(folder, request), timed=True) if _trial_files(folder) else None


def trials_in(folder: Path, request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Return the table of trials, and how to read it."""
    columns: dict[str, Array] = {}
    for name, path in _trial_files(folder).items():
        with errors_in(path.name):
            found = (
                read_frame(path, request.limits)
                if path.suffix == ".pqt"
                else read_arrays(path, request.limits)
            )
        columns |= {key or name: values for key, values in found.items()}
    if not columns:
        raise InputError("is a folder without ALF's trials; name a file")
    if "intervals" in columns and columns["intervals"].shape[1:] == (2,):
        columns["intervals_0"], columns["intervals_1"] = columns.pop("intervals").T
    return trials_table(columns, request)


def trials_table(columns: dict[str, Array], request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Give ALF's start and stop their usual names."""
    usual = {"intervals_0": "start_time", "intervals_1": "stop_time"}
    vectors = {usual.get(k, k): v.ravel() for k, v in columns.items() if v.size == len(v)}
    n_trials = len(vectors.get("start_time", next(iter(vectors.values()), ())))
    table = ArrayTable(
        ((k, v) for k, v in vectors.items() if len(v) == n_trials), "the trials", SECOND
    )
    given = request.options.event_column
    return table, request.changed(event_column=usual[given]) if given in usual else request
