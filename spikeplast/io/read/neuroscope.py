"""Read the spikes of Neuroscope and Klusters.

Each shank N of a probe has two text files. `NAME.res.N` has the sample number of each spike.
`NAME.clu.N` has the number of clusters in its first line, and then the cluster of each spike.
`NAME.xml` has the sampling rate.
"""

import re
from pathlib import Path

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError, errors_in
from ..text.encoding import read_text
from .request import ReadRequest, in_ms
from .shapes.row_names import of_quality
from .shapes.table import distinct
from .shapes.trials import ContinuousRecording
from .text_table import TextFile, TextTable

_NAME = re.compile(r"(?P<stem>.+)\.(?:res|clu)(?P<shank>\.\d+)?")
_SAMPLING_RATE = re.compile(r"<acquisitionSystem>.*?<samplingRate>\s*(\d+\.?\d*)\s*<", re.DOTALL)
_QUALITIES = {0: "noise", 1: "mua"}


def files_of(path: Path) -> list[Path]:
    """Return the samples, the clusters and the settings, if the path is one of the first two."""
    match = _NAME.fullmatch(path.name)
    if not match:
        return []
    stem = match["stem"]
    shank = match["shank"] or ""
    files = [path.with_name(f"{stem}.res{shank}"), path.with_name(f"{stem}.clu{shank}")]
    settings = path.with_name(f"{stem}.xml")
    if settings.is_file():
        files.append(settings)
    return files


def read_neuroscope(path: Path, request: ReadRequest) -> ContinuousRecording:
    """Read one shank. By convention, cluster 0 is noise and cluster 1 unsorted spikes."""
    res, clu, *settings = files_of(path)
    samples = _numbers(res, request)
    clusters = _numbers(clu, request)[1:]
    if len(samples) != len(clusters) or (clusters % 1).any() or np.isnan(samples).any():
        raise InputError(
            f"{res.name} has {len(samples)} spikes and {clu.name} {len(clusters)} below its first "
            "line; give a whole number for each, from one sorting"
        )
    found = _SAMPLING_RATE.search(read_text(settings[0], "latin-1")) if settings else None
    sample_ms = 1e3 / float(found[1]) if found and float(found[1]) else None
    time_unit = request.time_unit(sample_ms, "without the sampling rate of an .xml file, a sample")
    ids, inputs = distinct(clusters.astype(np.int64))
    kept = of_quality([_QUALITIES.get(each, "good") for each in ids.tolist()], request)
    return ContinuousRecording(inputs, in_ms(samples, time_unit), list(map(str, ids))).of_units(
        kept
    )


def _numbers(path: Path, request: ReadRequest) -> Floats:
    with errors_in(path.name):
        size = path.stat().st_size
        request.check_spike_memory(size / 8)  # at 8 bytes a line
        file = TextFile(path, size, decimal=".")
        return TextTable(file=file, separator="\t", headings=["a value"], line=0).numbers(0)
