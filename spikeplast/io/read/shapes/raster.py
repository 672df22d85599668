"""Turn a raster of counts into spikes."""

import dataclasses

import numpy as np

from spikeplast.arrays import Array, Bools, Floats
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from ..request import ReadRequest
from .bin_times import TimeVector, bin_times
from .metadata import Axes, Metadata, without_time
from .trials import FileContent

MOST_SPIKES_A_BIN = 10
"""Larger numbers are more likely times, unless the bins are long."""


def read_counts(
    name: str,
    values: Array,
    axes: Axes,
    vector: TimeVector | None,
    beside: Metadata,
    *,
    is_sure: bool,
) -> FileContent:
    """Put each spike at the start of its bin."""
    request = beside.request
    length, start = bin_times(beside, vector)
    raster = np.moveaxis(np.asarray(values), axes.index("time"), -1)
    request.reserve(int(np.count_nonzero(raster)) / 2)
    places = np.flatnonzero(raster)
    counts = raster[np.unravel_index(places, raster.shape)].astype(np.float64)
    is_known = ~np.isnan(counts)
    places, counts = places[is_known], counts[is_known]
    _check_counts(name, counts, np.inf if is_sure else length)
    request.reserve(counts.sum())
    cells, bins = np.divmod(np.repeat(places, counts.astype(np.int64)), raster.shape[-1])
    starts = (start + np.arange(raster.shape[-1] + 1) * length).round(9)
    rows, shape = without_time(axes, values.shape)
    found = beside.gather(rows, shape, cells, starts[bins], (start, float(starts[-1])))
    if is_known.all() or request.take("unobserved") == "silent":
        return found
    problem = f'{name} holds NaN, which is no spike count (unobserved = "silent" reads it as 0)'
    n_trials = dict(zip(rows, shape, strict=True)).get("trial")
    if not isinstance(found, Spikes) or n_trials != len(found):
        raise InputError(problem)
    unknown = np.moveaxis(np.isnan(raster), rows.index("trial"), 0)
    has_gap = _has_gap(unknown.reshape(len(found), -1, raster.shape[-1]), starts[:-1], request)
    for trial in found.trials[has_gap]:
        fault = f"trial {trial} has a gap, or is shorter than the window: {problem}"
        request.faults.setdefault(str(trial), request.placed(fault))
    return dataclasses.replace(found, span=None)


def _check_counts(name: str, counts: Floats, bin_ms: float) -> None:
    if len(bad := counts[~(np.isfinite(counts) & (counts > 0) & (counts == counts.round()))]):
        raise InputError(
            f"{name} holds {bad[0]}, which is no spike count; give whole numbers, not rates. If "
            'these are spike times, set values = "times"'
        )
    if len(counts) and np.ptp(counts) and np.median(counts) > max(MOST_SPIKES_A_BIN, bin_ms):
        raise InputError(
            f"{name} would have some {np.median(counts):g} spikes in a bin of {bin_ms:g} ms; if it "
            'holds spike times, set values = "times", and otherwise values = "counts"'
        )


def _has_gap(unknown: Bools, starts: Floats, request: ReadRequest) -> Bools:
    """NaN in [trial, unit, bin] was not observed, unless it only fills up the shorter trials."""
    if (window := request.options.window) is not None:
        is_needed: Array = (starts >= window[0]) & (starts < window[1])
    else:
        is_filled = ~np.asarray(unknown.all(axis=1))
        has_begun = np.cumsum(is_filled, axis=1) > 0
        goes_on = np.cumsum(is_filled[:, ::-1], axis=1)[:, ::-1] > 0
        is_needed = (has_begun & goes_on) | ~is_filled.any(axis=1, keepdims=True)
    return np.asarray((unknown.any(axis=1) & is_needed).any(axis=1))
