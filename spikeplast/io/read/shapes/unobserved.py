"""Keep time in which a unit was not observed from counting as its silence."""

from collections.abc import Mapping, Sequence

import numpy as np

from spikeplast.arrays import Array, Bools, Floats
from spikeplast.errors import InputError, listing
from ..request import ReadRequest

# Files round the ends of trials and of observations in different ways.
_SLACK_MS = 0.05


def gaps_between(observed: Floats) -> Floats:
    """Return the stretches that these rows of start and stop leave out."""
    observed = observed[~np.isnan(observed).any(axis=1)]
    if not len(observed):
        return np.empty((0, 2))
    starts, stops = observed[np.argsort(observed[:, 0])].T
    gaps: Floats = np.column_stack(
        [np.r_[-np.inf, np.maximum.accumulate(stops)], np.r_[starts, np.inf]]
    )
    return np.asarray(gaps[gaps[:, 1] > gaps[:, 0] + _SLACK_MS])


def missed_trials(
    gaps: Mapping[str, Floats], units: Sequence[str], starts: Floats, stops: Floats
) -> Bools:
    """Return [unit, trial]: whether a gap of the unit reaches into the trial."""
    missed = np.zeros((len(units), len(starts)), bool)
    for index, unit in enumerate(units):
        if len(own := gaps.get(unit, ())):
            begins, ends = np.asarray(own)[np.argsort(np.asarray(own)[:, 0])].T
            latest_end = np.r_[-np.inf, np.fmax.accumulate(ends)]
            n_begun = np.searchsorted(begins, stops - _SLACK_MS)
            missed[index] = latest_end[n_begun] > starts + _SLACK_MS
    return missed


def keep_observed(
    missed: Bools, units: Sequence[str], trials: Array, wanted: Bools, request: ReadRequest
) -> tuple[Bools, Bools]:
    """Return which units and trials to keep, so that each unit was observed in each trial."""
    how = request.options.unobserved
    kept_units, kept_trials = np.ones(len(units), bool), np.ones(len(trials), bool)
    if how == "silent" or not missed.any():
        return kept_units, kept_trials
    counted = missed[:, wanted & ~missed.all(axis=0)]
    best_first = np.argsort(counted.sum(axis=1), kind="stable")
    n_trials = (~np.logical_or.accumulate(counted[best_first])).sum(axis=1)
    sizes = n_trials * np.arange(1, len(units) + 1)
    if how == "units":
        sizes = sizes * (n_trials == counted.shape[1])
    n_units = len(units) if how == "trials" else int(sizes.argmax()) + 1
    if not sizes[n_units - 1] and wanted.any():
        raise InputError(
            "the units were not observed throughout the trials, so that nothing would be left; "
            'shorten the window, or set unobserved = "silent" to count that time as silence'
        )
    kept_units[best_first[n_units if wanted.any() else len(units) :]] = False
    kept_trials = ~missed[kept_units].any(axis=0)
    lost = {"units": np.array(units)[~kept_units], "trials": trials[~kept_trials & wanted]}
    what = " and ".join(
        f"the {noun} {listing(names)}" for noun, names in lost.items() if len(names)
    )
    if what:
        request.note(
            f"{what} were left out, since unobserved or invalid time would count as silence; to "
            'choose what goes, set unobserved = "trials" or unobserved = "units"'
        )
    return kept_units, kept_trials
