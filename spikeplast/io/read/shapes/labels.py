"""Give labels to data that are already in trials, from a separate list or table ("events").

A table of spikes has no row for a trial without spikes. So the list may be longer than the data,
and matching the two adds those silent trials. `positions` does the same matching for any numbers
that point into a list, and decides whether they count from 0 or from 1.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data import Data, Spikes
from spikeplast.data.base import is_whole, trial_names
from spikeplast.errors import InputError, listing
from ..request import NO_LABEL, ReadRequest
from .trials import TrialEvents, relative_to, with_trials


def positions(
    names: Sequence[str], count: int, what: str, request: ReadRequest, *, may_assume: bool
) -> Ints | None:
    """Return where numbered trials or units stand in a list of `count`; None if they do not fit.

    If the numbers could count from 0 or from 1, the user has to say, unless `may_assume`.
    """
    if not all(map(is_whole, names)):
        return None
    numbers = np.array([int(name) for name in names], np.int64)
    origins = [n for n in (0, 1) if ((numbers >= n) & (numbers < count + n)).all()]
    request.mark_used("count_from")
    given = request.options.count_from
    if given in origins or not len(numbers):
        return numbers - (given or 0)
    found = f"the {what}s with spikes run from {numbers.min()} to {numbers.max()} of {count}"
    if given is not None and not request.keys_are_inherited:
        raise InputError(f"{found}, which does not fit count_from = {given}; leave it out")
    if len(origins) == 2 and not may_assume:
        raise InputError(
            f"{found}, so they may count from 0 or from 1; set count_from = 0 or count_from = 1"
        )
    if len(origins) == 2:
        request.note(
            f"{found}, and were read as counting from 0; if they count from 1, set count_from = 1"
        )
    return numbers - origins[0] if origins else None


def move_trials(data: Data, places: Ints, trials: Array) -> Data:
    """Move the trials to these positions among `trials`; the others are silent."""
    if np.array_equal(places, np.arange(len(trials))):
        return dataclasses.replace(data, trials=trials)
    assert isinstance(data, Spikes)
    rows = places[data.trial_positions()]
    moved = Spikes.from_events(
        rows, data.inputs, data.times, trials=trials, units=data.units, span=data.span
    )
    return dataclasses.replace(moved, former_units=data.former_units)


def label_names(data: Data) -> list[str | None]:
    return [None] * len(data) if data.labels is None else [data.classes[k] for k in data.labels]


def with_labels(data: Data, events: TrialEvents, request: ReadRequest) -> Data:
    """Give trials the labels of a table: by their names if it has any, else row by row.

    If the table has times (`zeros`, in ms), each trial then counts from its event.
    """
    if events.labels is None and (events.zeros is None or data.labels is None):
        raise InputError("the events have no labels; add a column label, or set label_column")
    count = len(events.labels or ()) if events.zeros is None else len(events.zeros)
    if events.names is not None:
        trials = _numbered_like(data, events.names, request)
        own_labels = dict(zip(trials, label_names(data), strict=True))
        data, rows = _by_name(data, trials, events.names)
    else:
        own_labels = dict(zip(map(str, data.trials), label_names(data), strict=True))
        data = _row_by_row(data, count, request)
        rows = np.arange(count)
    if events.labels is None:
        names = data.trials if events.names is None else [events.names[row] for row in rows]
        labels = [own_labels.get(str(name)) or NO_LABEL for name in names]
    else:
        labels = [events.labels[row] for row in rows]
    if events.groups is not None:
        request.groups.add(data.trials, [events.groups[row] for row in rows])
    if events.zeros is not None and isinstance(data, Spikes):
        data = _counting_from(data, events, rows, request)
    return with_trials(data, data.trials, labels)


def _numbered_like(data: Data, names: Sequence[str], request: ReadRequest) -> list[str]:
    """Return the names of the trials; count them from 1 if only the events do so."""
    trials = [str(trial) for trial in data.trials]
    from_one = [str(k + 1) for k in range(len(names))]
    if trials != [str(k) for k in range(len(names))] or set(names) != set(from_one):
        return trials
    request.note("the events number the trials from 1, so the first trial was taken as 1")
    if isinstance(data, Spikes):  # patterns keep their own numbers
        request.rename_trials(data.trials, data.trials + 1)
    return from_one


def _by_name(data: Data, trials: Sequence[str], names: Sequence[str]) -> tuple[Data, Ints]:
    """Match `trials` with the events' `names`. Return the data, and the row of each trial."""
    row_of = {name: row for row, name in enumerate(names)}
    for trial in trials:
        if trial not in row_of:
            raise InputError(f"trial {trial} has no row among the events; add one")
    rows = np.array([row_of[trial] for trial in trials], np.int64)
    if not isinstance(data, Spikes):
        return data, rows
    return move_trials(data, rows, trial_names(names)), np.arange(len(names))


def _row_by_row(data: Data, count: int, request: ReadRequest) -> Data:
    """Return the data with one trial for each of `count` labels, adding any without spikes."""
    trials = [str(trial) for trial in data.trials]
    if len(data) == count:
        if not all(map(is_whole, trials)):
            request.note(f"the labels were given to the trials in the order {listing(trials)}")
        return data
    places = None
    # The last label must have a trial: a longer list more likely belongs to other data.
    reaches_end = data.trials.dtype.kind == "i" and data.trials.max() >= count - 1
    if isinstance(data, Spikes) and (reaches_end or request.options.count_from is not None):
        places = positions(trials, count, "trial", request, may_assume=False)
    if places is None:
        remedy = "give one for each, or a column trial beside them"
        if len(data) < count:
            remedy += ", or set count_from to the number of the first, if the last have no spikes"
        raise InputError(f"has {len(data)} trials, but there are {count} labels; {remedy}")
    request.note(f"{count - len(data)} of the {count} labelled trials have no spike")
    return move_trials(data, places, np.arange(count) + (data.trials[0] - places[0]))


def _counting_from(data: Spikes, events: TrialEvents, rows: Ints, request: ReadRequest) -> Spikes:
    """Subtract from each spike time the time of its trial's event."""
    assert events.zeros is not None
    for trial, row in zip(data.trials, rows.tolist(), strict=True):
        if row in events.trial_errors:
            request.trial_errors.setdefault(str(trial), events.trial_errors[row])
    trials = data.trial_positions()
    times = relative_to(data.times, np.nan_to_num(events.zeros[rows])[trials])
    moved = Spikes.from_events(trials, data.inputs, times, trials=data.trials, units=data.units)
    return dataclasses.replace(moved, former_units=data.former_units)
