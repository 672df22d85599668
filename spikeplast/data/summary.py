"""Describe a data set in a few lines, so that a misread is seen at a glance."""

from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.display import counted
from spikeplast.errors import listing

_UNITS_SHOWN = 5


def of_classes(labels: Ints | None, classes: Sequence[str]) -> dict[str, str]:
    """Return the trials of each class."""
    if labels is None:
        return {"classes": "none"}
    each = zip(classes, np.bincount(labels, minlength=len(classes)).tolist(), strict=True)
    return {"classes": listing(f"{name} ({counted(count, 'trial')})" for name, count in each)}


def of_counts(names: Sequence[str], by_unit: Ints, by_trial: Ints) -> dict[str, str]:
    """Return the units, and how the spikes are spread over the trials."""
    shown = names if len(names) <= _UNITS_SHOWN else (*names[: _UNITS_SHOWN - 2], "...", names[-1])
    return {
        "units": f"{', '.join(shown)}; {np.count_nonzero(by_unit == 0):,} silent",
        "spikes": f"{by_trial.sum():,}, from {by_trial.min():,} to {by_trial.max():,} a trial; "
        f"{counted(int(np.count_nonzero(by_trial == 0)), 'trial')} without any",
    }


def of_times(times: Floats, edges: tuple[float, float] | None) -> dict[str, str]:
    """Return when the spikes come, and when the trials begin and end if that is known."""
    trials = "" if edges is None else f", in trials from {edges[0]:,.6g} to {edges[1]:,.6g} ms"
    return {"times": f"{times.min():,.6g} to {times.max():,.6g} ms{trials}"}


def of_rates(by_unit: Ints, total_ms: float) -> dict[str, str]:
    """Return the range of the units' rates."""
    rates = np.percentile(1e3 * by_unit[by_unit > 0] / total_ms, [0, 50, 100])
    low, median, high = (f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}" for rate in rates)
    return {"rates": f"median {median} Hz, from {low} to {high} Hz among the units that fire"}
