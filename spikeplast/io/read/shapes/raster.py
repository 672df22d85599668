"""Turn a raster, an array of spike counts in time bins, into spike times.

A count of n gives n spikes at the start of its bin. NaN means that the bin was not observed. That
is an error of its trial, unless the NaN only pads a trial that is shorter than the others.
"""

import dataclasses

import numpy as np

from spikeplast.arrays import Array, Bools, Floats
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from ..request import ReadRequest
from .bin_times import TimeVector, bin_times
from .gather import gather
from .metadata import Axes, Metadata, without_time
from .trials import FileContent

MOST_SPIKES_A_BIN = 10
"""Larger numbers are more likely times, unless they are at most one for each ms of the bin."""


def read_counts(
    name: str,
    values: Array,
    axes: Axes,
    vector: TimeVector | None,
    metadata: Metadata,
    *,
    is_sure: bool,
) -> FileContent:
    """Read a raster with these axes. `vector` has the times of the bins, if the file gives them.

    Unless `is_sure` that the values are counts, very large ones are refused as likely times.
    """
    request = metadata.request
    bin_ms, start = bin_times(metadata, vector)
    raster = np.moveaxis(np.asarray(values), axes.index("time"), -1)
    request.check_spike_memory(int(np.count_nonzero(raster)) / 2)
    filled = np.flatnonzero(raster)
    counts = raster[np.unravel_index(filled, raster.shape)].astype(np.float64)
    is_known = ~np.isnan(counts)
    filled = filled[is_known]
    counts = counts[is_known]
    _check_counts(name, counts, bin_ms=np.inf if is_sure else bin_ms)
    request.check_spike_memory(counts.sum())
    train_index, bins = np.divmod(np.repeat(filled, counts.astype(np.int64)), raster.shape[-1])
    edges = (start + np.arange(raster.shape[-1] + 1) * bin_ms).round(9)
    train_axes, shape = without_time(axes, values.shape)
    found = gather(metadata, train_axes, shape, train_index, edges[bins], (start, float(edges[-1])))
    if is_known.all():
        return found
    request.mark_used("unobserved")
    if request.options.unobserved == "silent":
        return found
    problem = f'{name} holds NaN, which is no spike count (unobserved = "silent" reads it as 0)'
    n_trials = dict(zip(train_axes, shape, strict=True)).get("trial")
    if not isinstance(found, Spikes) or n_trials != len(found):
        raise InputError(problem)
    unknown = np.moveaxis(np.isnan(raster), train_axes.index("trial"), 0)
    has_gap = _has_gap(unknown.reshape(len(found), -1, raster.shape[-1]), edges[:-1], request)
    for trial in found.trials[has_gap]:
        message = f"trial {trial} has a gap, or is shorter than the window: {problem}"
        request.trial_errors.setdefault(str(trial), request.with_place(message))
    return dataclasses.replace(found, span=None)


def _check_counts(name: str, counts: Floats, bin_ms: float) -> None:
    bad = counts[~(np.isfinite(counts) & (counts > 0) & (counts == counts.round()))]
    if len(bad):
        raise InputError(
            f"{name} holds {bad[0]}, which is no spike count; give whole numbers, not rates. If "
            'these are spike times, set values = "times"'
        )
    if len(counts) and np.ptp(counts) and np.median(counts) > max(MOST_SPIKES_A_BIN, bin_ms):
        raise InputError(
            f"{name} would have about {np.median(counts):g} spikes in a bin of {bin_ms:g} ms; if "
            'it holds spike times, set values = "times", and otherwise values = "counts"'
        )


def _has_gap(unknown: Bools, starts: Floats, request: ReadRequest) -> Bools:
    """Return which trials have NaN in a bin that is needed. `unknown` is [trial, unit, bin].

    With a window, its bins are needed. Without, all from a trial's first number to its last are.
    """
    if request.options.window is not None:
        start, stop = request.options.window
        is_needed: Array = (starts >= start) & (starts < stop)
    else:
        is_filled = ~np.asarray(unknown.all(axis=1))
        has_begun = np.cumsum(is_filled, axis=1) > 0
        goes_on = np.cumsum(is_filled[:, ::-1], axis=1)[:, ::-1] > 0
        is_needed = (has_begun & goes_on) | ~is_filled.any(axis=1, keepdims=True)
    return np.asarray((unknown.any(axis=1) & is_needed).any(axis=1))
