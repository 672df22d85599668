"""Describe a data set in a few lines, so that a user sees if a file was read wrongly.

Each function returns lines of the summary, as text by heading.
"""

from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.display import counted
from spikeplast.errors import listing

_MAX_UNITS_SHOWN = 5


def of_classes(labels: Ints | None, classes: Sequence[str]) -> dict[str, str]:
    """Describe how many trials each class has; `labels` are indices into `classes`."""
    if labels is None:
        return {"classes": "none"}
    counts = np.bincount(labels, minlength=len(classes)).tolist()
    parts = [f"{name} ({counted(n, 'trial')})" for name, n in zip(classes, counts, strict=True)]
    return {"classes": listing(parts)}


def of_counts(names: Sequence[str], by_unit: Ints, by_trial: Ints) -> dict[str, str]:
    """Describe the units and the spikes, from the spike counts of each unit and each trial."""
    if len(names) > _MAX_UNITS_SHOWN:
        names = [*names[: _MAX_UNITS_SHOWN - 2], "...", names[-1]]
    n_silent_units = np.count_nonzero(by_unit == 0)
    n_silent_trials = int(np.count_nonzero(by_trial == 0))
    return {
        "units": f"{', '.join(names)}; {n_silent_units:,} silent",
        "spikes": f"{by_trial.sum():,}, from {by_trial.min():,} to {by_trial.max():,} a trial; "
        f"{counted(n_silent_trials, 'trial')} without any",
    }


def of_times(times: Floats, window: tuple[float, float] | None) -> dict[str, str]:
    """Describe the range of the spike times, and the start and end of a trial if known."""
    text = f"{times.min():,.6g} to {times.max():,.6g} ms"
    if window is not None:
        start, stop = window
        text += f", in trials from {start:,.6g} to {stop:,.6g} ms"
    return {"times": text}


def of_rates(by_unit: Ints, total_ms: float) -> dict[str, str]:
    """Describe the firing rates, from each unit's spike count in `total_ms` of recording."""
    rates = np.percentile(1e3 * by_unit[by_unit > 0] / total_ms, [0, 50, 100])
    low, median, high = (f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}" for rate in rates)
    return {"rates": f"median {median} Hz, from {low} to {high} Hz among the units that fire"}
