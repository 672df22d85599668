"""Match trials with a list of labels, and numbers with a list of names."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data import Data, Spikes
from spikeplast.data.base import is_whole, trial_names
from spikeplast.errors import InputError, listing
from ..request import NO_LABEL, ReadRequest
from .trials import TrialEvents, since, with_trials


def positions(
    names: Sequence[str], count: int, what: str, request: ReadRequest, *, may_assume: bool
) -> Ints | None:
    """Return where numbered trials or units stand in a list of `count`; None if they do not fit.

    If the numbers could count from 0 or from 1, the user has to say, unless `may_assume`.
    """
    if not all(map(is_whole, names)):
        return None
    numbers = np.array([int(name) for name in names], np.int64)
    fitting = [n for n in (0, 1) if ((numbers >= n) & (numbers < count + n)).all()]
    given = request.take("count_from")
    if given in fitting or not len(numbers):
        return numbers - (given or 0)
    found = f"the {what}s with spikes run from {numbers.min()} to {numbers.max()} of {count}"
    if given is not None and not request.inherited:
        raise InputError(f"{found}, which does not fit count_from = {given}; leave it out")
    if len(fitting) == 2 and not may_assume:
        raise InputError(
            f"{found}, so they may count from 0 or from 1; set count_from = 0 or count_from = 1"
        )
    if len(fitting) == 2:
        request.note(
            f"{found}, and were read as counting from 0; if they count from 1, set count_from = 1"
        )
    return numbers - fitting[0] if fitting else None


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


def rename_faults(old: Array, new: Array, request: ReadRequest) -> None:
    """Keep the recorded faults with their trials when these are renamed."""
    faults = {
        str(b): request.faults[str(a)]
        for a, b in zip(old, new, strict=True)
        if str(a) in request.faults
    }
    request.faults.clear()
    request.faults.update(faults)


def label_names(data: Data) -> list[str | None]:
    """Return each trial's label as text."""
    return [None] * len(data) if data.labels is None else [data.classes[k] for k in data.labels]


def labelled(data: Data, events: TrialEvents, request: ReadRequest) -> Data:
    """Give trials the labels of a table: by their names if it has any, else row by row.

    If the table has times, each trial then counts from its event.
    """
    if events.labels is None and (events.zeros is None or data.labels is None):
        raise InputError("the events have no labels; add a column label, or set label_column")
    own = dict(zip(map(str, data.trials), label_names(data), strict=True))
    count = len(events.labels or ()) if events.zeros is None else len(events.zeros)
    if events.names is not None:
        data, rows = _by_name(data, events.names, request)
    else:
        data, rows = _row_by_row(data, count, request), np.arange(count)
    if events.labels is None:
        labels = [own.get(str(trial)) or NO_LABEL for trial in data.trials]
    else:
        labels = [events.labels[row] for row in rows]
    if events.zeros is not None and isinstance(data, Spikes):
        data = _counting_from(data, events, rows, request)
    return with_trials(data, data.trials, labels)


def _by_name(data: Data, names: Sequence[str], request: ReadRequest) -> tuple[Data, Ints]:
    row_of = {name: row for row, name in enumerate(names)}
    trials = [str(trial) for trial in data.trials]
    from_one = [str(k + 1) for k in range(len(names))]
    if trials == [str(k) for k in range(len(names))] and set(names) == set(from_one):
        request.note("the events number the trials from 1, so the first trial was taken as 1")
        rename_faults(data.trials, data.trials + 1, request)
        trials = from_one
    for trial in trials:
        if trial not in row_of:
            raise InputError(f"trial {trial} has no row among the events; add one")
    rows = np.array([row_of[trial] for trial in trials], np.int64)
    if not isinstance(data, Spikes):
        return data, rows
    return move_trials(data, rows, trial_names(names)), np.arange(len(names))


def _row_by_row(data: Data, count: int, request: ReadRequest) -> Data:
    """Numbered trials point into the list, which brings back those without spikes."""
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
        remedy = ", or set count_from to the number of the first, if the last have no spikes"
        raise InputError(
            f"has {len(data)} trials, but there are {count} labels; give one for each, or a "
            f"column trial beside them{remedy * (len(data) < count)}"
        )
    request.note(f"{count - len(data)} of the {count} labelled trials have no spike")
    return move_trials(data, places, np.arange(count) + (data.trials[0] - places[0]))


def _counting_from(data: Spikes, events: TrialEvents, rows: Ints, request: ReadRequest) -> Spikes:
    assert events.zeros is not None
    for trial, row in zip(data.trials, rows.tolist(), strict=True):
        if row in events.faults:
            request.faults.setdefault(str(trial), events.faults[row])
    trials = data.trial_positions()
    times = since(data.times, np.nan_to_num(events.zeros[rows])[trials])
    moved = Spikes.from_events(trials, data.inputs, times, trials=data.trials, units=data.units)
    return dataclasses.replace(moved, former_units=data.former_units)
