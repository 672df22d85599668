"""Leave out the trials or units for which a unit was not observed, so that they do not look silent.

A file may say when each unit was observed, as NWB does with `obs_intervals`. The times between are
the unit's "gaps", stored as rows of a start and a stop in ms. A unit "misses" a trial if one of its
gaps overlaps that trial.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from spikeplast.arrays import Array, Bools, Floats
from spikeplast.errors import InputError, listing
from ..request import ReadRequest

# Files round the ends of trials and of observations in different ways.
_TOLERANCE_MS = 0.05


def gaps_between(observed: Floats) -> Floats:
    """Return the stretches that these rows of start and stop leave out."""
    observed = observed[~np.isnan(observed).any(axis=1)]
    if not len(observed):
        return np.empty((0, 2))
    starts, stops = observed[np.argsort(observed[:, 0])].T
    gaps: Floats = np.column_stack(
        [np.r_[-np.inf, np.maximum.accumulate(stops)], np.r_[starts, np.inf]]
    )
    return np.asarray(gaps[gaps[:, 1] > gaps[:, 0] + _TOLERANCE_MS])


def missed_trials(
    gaps: Mapping[str, Floats], units: Sequence[str], starts: Floats, stops: Floats
) -> Bools:
    """Return [unit, trial]: whether a gap of the unit reaches into the trial."""
    missed = np.zeros((len(units), len(starts)), bool)
    for index, unit in enumerate(units):
        own = gaps.get(unit)
        if own is None or not len(own):
            continue
        begins, ends = own[np.argsort(own[:, 0])].T
        # Of the gaps that begin before a trial stops, does any end after the trial starts?
        latest_end = np.r_[-np.inf, np.fmax.accumulate(ends)]
        n_begun = np.searchsorted(begins, stops - _TOLERANCE_MS)
        missed[index] = latest_end[n_begun] > starts + _TOLERANCE_MS
    return missed


def keep_observed(
    missed: Bools, units: Sequence[str], trials: Array, wanted: Bools, request: ReadRequest
) -> tuple[Bools, Bools]:
    """Return which units and trials to keep, so that each unit was observed in each trial.

    `missed` is [unit, trial]. The key `unobserved` says whether units or trials are left out. By
    default, the choice keeps the largest product of units and wanted trials.
    """
    how = request.options.unobserved
    kept_units = np.ones(len(units), bool)
    kept_trials = np.ones(len(trials), bool)
    if how == "silent" or not missed.any():
        return kept_units, kept_trials
    # Only the wanted trials count, and of those only the ones in which some unit was observed.
    counted = missed[:, wanted & ~missed.all(axis=0)]
    # n_trials[k] is the number of trials that remain if the k + 1 best observed units are kept.
    best_first = np.argsort(counted.sum(axis=1), kind="stable")
    n_trials = (~np.logical_or.accumulate(counted[best_first])).sum(axis=1)
    n_trains = n_trials * np.arange(1, len(units) + 1)
    if how == "units":
        n_trains = np.where(n_trials == counted.shape[1], n_trains, 0)
    n_units = len(units) if how == "trials" else int(n_trains.argmax()) + 1
    if not n_trains[n_units - 1] and wanted.any():
        raise InputError(
            "the units were not observed throughout the trials, so that nothing would be left; "
            'shorten the window, or set unobserved = "silent" to count that time as silence'
        )
    if wanted.any():
        kept_units[best_first[n_units:]] = False
    kept_trials = ~missed[kept_units].any(axis=0)
    left_out = {"units": np.array(units)[~kept_units], "trials": trials[~kept_trials & wanted]}
    what = " and ".join(
        f"the {noun} {listing(names)}" for noun, names in left_out.items() if len(names)
    )
    if what:
        request.note(
            f"{what} were left out, since unobserved or invalid time would count as silence; to "
            'choose what goes, set unobserved = "trials" or unobserved = "units"'
        )
    return kept_units, kept_trials
