"""Read the output folder of the spike sorter Kilosort, and of its curation program phy.

`spike_times.npy` has the sample number of each spike, and `spike_clusters.npy` its cluster (unit).
`params.py` has the sampling rate. The `cluster_*.tsv` files give each cluster a quality label, such
as "good", "mua" or "noise".
"""

import re
from pathlib import Path

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError, errors_in
from ..text.encoding import read_text
from ..text.headings import UNIT, ColumnChoice, Role, candidates
from .npz import read_arrays
from .request import ReadRequest, in_ms
from .shapes.row_names import of_quality
from .shapes.trials import ContinuousRecording
from .text_table import TextFile, TextTable

MAIN_FILES = ("params.py", "spike_times.npy", "spike_clusters.npy")
"""The files that stand for their whole folder."""
_QUALITY_FILES = (
    "cluster_group.tsv",
    "cluster_groups.csv",
    "cluster_info.tsv",
    "cluster_KSLabel.tsv",
)
_QUALITY = Role(key=None, names=("group", "kslabel"))
_SAMPLE_RATE = re.compile(r"^sample_rate\s*=\s*(.*?)\s*(?:#.*)?$", re.MULTILINE)
_LITERAL = re.compile(r"(?:(?:np\.float\d*|float)\()?([\d_]+\.?\d*(?:[eE][-+]?\d+)?)\)?")


def files_in(folder: Path) -> list[Path]:
    """Return the spike times and their clusters, then the small files, if this is such a folder."""
    names = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy")
    found = [folder / name for name in names if (folder / name).is_file()]
    small = [folder / name for name in ("params.py", *_QUALITY_FILES) if (folder / name).is_file()]
    if len(found) < 2 or found[0].name != "spike_times.npy":
        return []
    # The templates are used only if there are no clusters.
    return found[:2] + small


def read_phy(folder: Path, request: ReadRequest) -> ContinuousRecording:
    samples, clusters = (_column(path, request) for path in files_in(folder)[:2])
    if len(samples) != len(clusters):
        raise InputError(
            f"has {len(samples)} spike times, but {len(clusters)} cluster numbers; take both "
            "files from one sorting"
        )
    request.check_spike_memory(len(samples))
    time_unit = request.time_unit(
        _sample_duration(folder / "params.py"), "without sample_rate in params.py, a sample"
    )
    qualities = _qualities(folder, request)
    # A cluster that has a quality label but no spikes is a silent unit.
    listed = list(qualities[0]) if qualities else []
    ids = np.union1d(clusters.astype(np.int64), np.array(listed, np.int64))
    ids = ids[of_quality([_quality_of(each, qualities) for each in ids.tolist()], request)]
    kept = np.isin(clusters, ids)
    inputs = np.searchsorted(ids, clusters[kept].astype(np.int64))
    return ContinuousRecording(inputs, in_ms(samples[kept], time_unit), [str(each) for each in ids])


def _column(path: Path, request: ReadRequest) -> Array:
    with errors_in(path.name):
        values = read_arrays(path, request.limits)[""]
        if values.dtype.kind not in "iu" or values.size != max(values.shape, default=0):
            raise InputError(
                f"holds {values.dtype} values of shape {values.shape}; give a whole number for "
                "each spike, as Kilosort does"
            )
    return values.ravel()


def _sample_duration(params: Path) -> float | None:
    """Return the ms in a sample. The file is Python, but it is searched and never run."""
    if not params.is_file():
        return None
    found = _SAMPLE_RATE.findall(read_text(params, "latin-1"))
    if not found:
        return None
    literal = _LITERAL.fullmatch(found[-1])
    rate = float(literal[1].replace("_", "") or 0) if literal else 0.0
    if not 0 < rate < np.inf:
        raise InputError(
            f"params.py: sample_rate = {found[-1][:40]} is no plain number above 0, and the file "
            "is never run; write it as in sample_rate = 30000.0"
        )
    return 1e3 / rate


def _qualities(folder: Path, request: ReadRequest) -> list[dict[int, str]]:
    """Return each column of quality labels, by cluster. Those set in phy come first."""
    found: dict[str, list[dict[int, str]]] = {"group": [], "KSLabel": []}
    for path in (folder / name for name in _QUALITY_FILES if (folder / name).is_file()):
        with errors_in(path.name):
            file = TextFile(path, path.stat().st_size)
            table = TextTable.open(file, request, (UNIT, _QUALITY), ColumnChoice())
            columns = {
                k: name for name in found for k in candidates(table.headings, _QUALITY, name)
            }
            if not columns and path.name != "cluster_info.tsv":
                raise InputError("has no column group or KSLabel; save it again from phy")
            numbers, names = table.read(numbers=[0], names=list(columns))
        for k, name in columns.items():
            rows = zip(numbers[0].tolist(), names[k].without_missing().as_text(), strict=True)
            # The bound leaves out NaN, and ids too large for an int64.
            found[name].append(
                {int(cluster): text for cluster, text in rows if abs(cluster) < 2**62}
            )
    return [column for columns in found.values() for column in columns if column]


def _quality_of(cluster: int, columns: list[dict[int, str]]) -> str:
    stated = (column.get(cluster, "") for column in columns)
    return next((text for text in stated if text.casefold() not in ("", "unsorted")), "unsorted")
