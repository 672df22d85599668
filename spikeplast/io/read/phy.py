"""Read the output folder of Kilosort and phy."""

import re
from pathlib import Path

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError, errors_in, listing
from ..text.encoding import read_text
from ..text.headings import UNIT, ColumnChoice, Role
from .npz import read_arrays
from .options import ReadRequest, in_ms
from .text_table import TextTable
from .trials import ContinuousRecording

MAIN_FILES = ("params.py", "spike_times.npy", "spike_clusters.npy")
"""The files that stand for their whole folder."""
# The curator's verdict comes before Kilosort's own.
_VERDICTS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")
_QUALITY = Role(None, ("group", "kslabel"))
_SAMPLE_RATE = re.compile(r"^sample_rate\s*=\s*(.*?)\s*(?:#.*)?$", re.MULTILINE)
_LITERAL = re.compile(r"(?:(?:np\.float\d*|float)\()?([\d_]+\.?\d*(?:[eE][-+]?\d+)?)\)?")


def files_in(folder: Path) -> list[Path]:
    """Return the spike times and their clusters, then the small files, if this is such a folder."""
    names = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy")
    found = [folder / name for name in names if (folder / name).is_file()]
    small = [folder / name for name in ("params.py", *_VERDICTS) if (folder / name).is_file()]
    return found[:2] + small if len(found) > 1 and found[0].name == names[0] else []


def read_phy(folder: Path, request: ReadRequest) -> ContinuousRecording:
    """Read the clusters of the quality asked for; they are named by their ids."""
    samples, clusters = (_column(path, request) for path in files_in(folder)[:2])
    if len(samples) != len(clusters):
        raise InputError(
            f"has {len(samples)} spike times, but {len(clusters)} cluster numbers; take both "
            "files from one sorting"
        )
    request.reserve(len(samples))
    tick = request.tick(_tick(folder / "params.py"), "without sample_rate in params.py, a sample")
    verdicts = _verdicts(folder, request)
    ids = np.union1d(clusters.astype(np.int64), np.array(list(verdicts), np.int64))
    ids = ids[of_quality([verdicts.get(each) or "unsorted" for each in ids.tolist()], request)]
    kept = np.isin(clusters, ids)
    inputs = np.searchsorted(ids, clusters[kept].astype(np.int64))
    return ContinuousRecording(inputs, in_ms(samples[kept], tick), [str(each) for each in ids])


def of_quality(verdicts: list[str], request: ReadRequest) -> Array:
    """Return which units to keep: those of the quality asked for, or else all but noise."""
    asked = request.options.quality
    found = [verdict.casefold() for verdict in verdicts]
    wanted = set(found) - {"noise"} if asked is None else {word.casefold() for word in asked}
    if wanted.isdisjoint(found):
        raise InputError(
            f"no unit has the quality {listing(asked or ['to be used'])}; set quality to some of: "
            f"{listing(sorted(set(found)))}"
        )
    return np.array([verdict in wanted for verdict in found])


def _column(path: Path, request: ReadRequest) -> Array:
    with errors_in(path.name):
        values = read_arrays(path, request.limits)[""]
        if values.dtype.kind not in "iu" or values.size != max(values.shape, default=0):
            raise InputError(
                f"holds {values.dtype} values of shape {values.shape}; give a whole number for "
                "each spike, as Kilosort does"
            )
    return values.ravel()


def _tick(params: Path) -> float | None:
    """Return the ms in a sample. The file is Python, but it is searched and never run."""
    if not params.is_file() or not (found := _SAMPLE_RATE.findall(read_text(params, "latin-1"))):
        return None
    literal = _LITERAL.fullmatch(found[-1])
    rate = float(literal[1].replace("_", "") or 0) if literal else 0.0
    if not 0 < rate < np.inf:
        raise InputError(
            f"params.py: sample_rate = {found[-1][:40]} is no plain number above 0, and the file "
            "is never run; write it as in sample_rate = 30000.0"
        )
    return 1e3 / rate


def _verdicts(folder: Path, request: ReadRequest) -> dict[int, str]:
    for path in (folder / name for name in _VERDICTS if (folder / name).is_file()):
        with errors_in(path.name):
            sheet = TextTable.open(path, request, (UNIT, _QUALITY), ColumnChoice({}))
            quality = ColumnChoice({}).find(sheet.headings, _QUALITY)
            if quality is None:
                raise InputError("has no column group or KSLabel; save it again from phy")
            numbers, names = sheet.read([0], [quality])
        rows = zip(numbers[0].tolist(), names[quality].spelled(), strict=True)
        if verdicts := {int(cluster): verdict for cluster, verdict in rows if abs(cluster) < 2**62}:
            return verdicts
    return {}
