"""Describe a data set in a few lines, so that a misread is seen at a glance."""

import numpy as np

from spikeplast.errors import listing
from .base import Data
from .spikes import Spikes

_UNITS_SHOWN = 5


def summarise(data: Data) -> dict[str, str]:
    """Return the trials of each class and, for spikes, the units, counts, times and rates."""
    rows = {"classes": "none"}
    if data.labels is not None:
        counts = np.bincount(data.labels, minlength=len(data.classes))
        each = zip(data.classes, counts.tolist(), strict=True)
        rows["classes"] = listing(f"{name} ({_some(count, 'trial')})" for name, count in each)
    return rows | _of_spikes(data) if isinstance(data, Spikes) else rows


def _of_spikes(spikes: Spikes) -> dict[str, str]:
    by_unit = np.bincount(spikes.inputs, minlength=spikes.n_inputs)
    by_trial = np.diff(spikes.offsets)
    names = spikes.units
    shown = names if len(names) <= _UNITS_SHOWN else (*names[: _UNITS_SHOWN - 2], "...", names[-1])
    rows = {
        "units": f"{', '.join(shown)}; {np.count_nonzero(by_unit == 0):,} silent",
        "spikes": f"{len(spikes.times):,}, from {by_trial.min():,} to {by_trial.max():,} a trial; "
        f"{_some(int(np.count_nonzero(by_trial == 0)), 'trial')} without any",
    }
    if not len(spikes.times):
        return rows
    rows["times"] = f"{spikes.times.min():,.6g} to {spikes.times.max():,.6g} ms"
    edges = spikes.window or spikes.span
    if edges is not None:
        rows["times"] += f", in trials from {edges[0]:,.6g} to {edges[1]:,.6g} ms"
    start, stop = edges or (spikes.t_start, spikes.t_stop)
    if stop > start:
        rates = 1e3 * by_unit[by_unit > 0] / len(spikes) / (stop - start)
        low, median, high = (_rounded(rate) for rate in np.percentile(rates, [0, 50, 100]))
        rows["rates"] = f"median {median} Hz, from {low} to {high} Hz among the units that fire"
    return rows


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _rounded(rate: float) -> str:
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
