"""Read arrays with a value for each spike, and the lists of labels and names beside them."""

import dataclasses

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data import Data, Spikes
from spikeplast.errors import InputError, listing
from spikeplast.io.text.headings import TRIAL, UNIT
from ..request import ReadRequest
from .labels import move_trials, positions, rename_faults
from .metadata import Metadata
from .row_names import TRIAL_NAMES, UNIT_NAMES
from .table import ArrayTable, NameColumn
from .trials import ContinuousRecording, FileContent, with_trials
from .wide_table import read_table


def read_columns(time: str, keys: list[str], beside: Metadata) -> FileContent:
    """Read the vectors with a value for each spike; shorter ones are about trials or units."""
    request, n_rows = beside.request, len(beside.vectors[time])
    request.reserve(n_rows)
    # `unit_name` lists what the numbers in `unit` point to; alone, it names each spike's unit.
    lists = [
        key
        for role, names in ((UNIT, UNIT_NAMES), (TRIAL, TRIAL_NAMES))
        for key in beside.named(role, names)
        if beside.named(role) != [key] or len(beside.vectors[key]) != n_rows
    ]
    columns = [key for key in keys if len(beside.vectors[key]) == n_rows and key not in lists]
    check_lengths(time, columns, keys, beside)
    labels = [key for key in beside.label_keys() if key in columns]
    is_listed = not labels or _lists_trials(labels[0], columns, beside)
    if is_listed:
        columns = [key for key in columns if key not in labels]
    table = ArrayTable(((key, beside.vectors[key]) for key in columns), noun="array")
    rest = Metadata({k: v for k, v in beside.arrays.items() if k not in columns}, request)
    if is_listed and rest.label_keys():
        _check_unit_numbers(table, request)
    # The keys for labels and events may name arrays beside the table.
    inner = request.changed(label_column=None) if is_listed else request
    found = read_table(table, inner)
    found = _with_unit_names(found, table, rest)
    if isinstance(found, ContinuousRecording):
        if not request.has_events and rest.label_keys() and rest.own_events() is None:
            request.spike_columns().require(columns, TRIAL, "array")
        return with_own_events(found, rest)
    assert isinstance(found, Spikes)
    return _with_trial_lists(found, rest) if is_listed else found


def _check_unit_numbers(table: ArrayTable, request: ReadRequest) -> None:
    """Beside a list of labels, unit numbers are indices, not names."""
    for k in request.spike_columns().optional().matches(table.headings, UNIT):
        units = table.arrays[k]
        if units.dtype.kind in "if" and (bad := (units < 0) | (units % 1 > 0)).any():
            raise InputError(
                f"{table.headings[k]}[{bad.argmax()}] is {units[bad.argmax()]}; give whole numbers "
                "from 0, or names as text"
            )


def check_lengths(time: str, columns: list[str], keys: list[str], beside: Metadata) -> None:
    """Refuse a vector of units or trials that cannot belong to the times, nor to anything else."""
    choice = beside.request.spike_columns().optional()
    for role in (UNIT, TRIAL):
        found = [
            keys[k] for k in choice.matches(keys, role) if keys[k] not in UNIT_NAMES + TRIAL_NAMES
        ]
        if found and not choice.matches(columns, role):
            values = NameColumn.of(beside.vectors[found[0]])
            if len(values.names) < len(values.codes) or (role is UNIT and len(values.codes) > 1):
                raise InputError(
                    f"{found[0]} has {len(values.codes)} values and {time} has "
                    f"{len(beside.vectors[time])}; give one value per spike in each"
                )


def _lists_trials(label: str, columns: list[str], beside: Metadata) -> bool:
    """Whether labels as many as the spikes are one for each trial, and not for each row."""
    if names := beside.named(TRIAL, TRIAL_NAMES):
        return len(beside.vectors[names[0]]) == len(beside.vectors[label])
    table = ArrayTable((key, beside.vectors[key]) for key in columns)
    trial = beside.request.spike_columns().optional().matches(table.headings, TRIAL)
    trials = table.names(*trial) if len(trial) == 1 else None
    if trials is None or (numbers := trials.numbers()) is None:
        return False
    reaches_end = len(numbers) - 1 <= np.nanmax(numbers, initial=-1) <= len(numbers)
    by_row = reaches_end and table.names(*trial, columns.index(label)).without_missing()
    if not by_row or len(set(by_row.names) - {""}) <= len(trials.names):
        return False
    beside.request.note(f"{label} has a value for each spike, but was read as one for each trial")
    return True


def _with_unit_names(found: FileContent, table: ArrayTable, rest: Metadata) -> FileContent:
    """Numbered units point into `unit_name`."""
    keys, request = rest.named(UNIT, UNIT_NAMES), rest.request
    if not keys or not isinstance(found, Spikes | ContinuousRecording):
        return found
    names = NameColumn.of(rest.vectors[keys[0]]).spelled()
    columns = request.spike_columns().optional().matches(table.headings, UNIT)
    stated = [name for name in table.names(*columns).names if name] if columns else ["0"]
    places = positions(stated, len(names), "unit", request, may_assume=True)
    if places is None and not set(stated) <= set(names):
        raise InputError(
            f"has the units {listing(stated)}, but {keys[0]} has {len(names)} names; number the "
            "units by their places in it"
        )
    position = {name: index for index, name in enumerate(names)}
    position = position if places is None else dict(zip(stated, places.tolist(), strict=True))
    inputs = np.array([position.get(unit, 0) for unit in found.units], np.int32)[found.inputs]
    if isinstance(found, ContinuousRecording):
        return dataclasses.replace(found, inputs=inputs, units=names)
    labels = None if found.labels is None else np.array(found.classes)[found.labels]
    rows = found.trial_positions()
    return Spikes.from_events(
        rows, inputs, found.times, labels, trials=found.trials, units=names, span=found.span
    )


def _with_trial_lists(found: Spikes, rest: Metadata) -> Data:
    """Numbered trials point into the labels and `trial_name`."""
    keys = rest.named(TRIAL, TRIAL_NAMES) + rest.label_keys()
    if not keys:
        return found
    count = len(rest.vectors[keys[0]])
    if other := [key for key in keys if len(rest.vectors[key]) != count]:
        raise InputError(
            f"{other[0]} has {len(rest.vectors[other[0]])} values, and {keys[0]} {count}; give "
            "one for each trial"
        )
    places, trials = _places_in(keys[0], found.trials, rest)
    rename_faults(found.trials, trials[places], rest.request)
    return with_trials(move_trials(found, places, trials), trials, rest.labels(count))


def _places_in(key: str, stated: Array, rest: Metadata) -> tuple[Ints, Array]:
    """Return where the stated trials stand in a list, and the names of all that it has."""
    count, names = len(rest.vectors[key]), [str(trial) for trial in stated]
    trials = rest.trial_names(count)
    position = {str(name): index for index, name in enumerate(trials)}
    is_named = any(len(rest.vectors[each]) == count for each in rest.named(TRIAL))
    # `trial_name` names what the numbers point to; any other vector repeats the numbers.
    is_by_name = is_named and set(names) <= set(position)
    if not is_by_name or rest.named(TRIAL, TRIAL_NAMES):
        places = positions(names, count, "trial", rest.request, may_assume=True)
        if places is not None:
            return places, trials
    if is_by_name:
        return np.array([position[name] for name in names]), trials
    has_gaps = stated.dtype.kind == "i" and stated[0] <= 1 and stated[-1] > count
    if len(stated) != count or has_gaps:
        in_order = ", or to take them in order, name this file as events too" * (
            len(stated) == count
        )
        raise InputError(
            f"has trial {names[0]} to trial {names[-1]}, but {key} has {count} values; give one "
            f"for each trial or for each spike{in_order}"
        )
    rest.request.note(f"the values of {key} were given to the trials {listing(names)}")
    return np.arange(count), trials if is_named else stated


def with_own_events(found: FileContent, beside: Metadata) -> FileContent:
    """Let a continuous recording be cut at the events in the arrays beside it."""
    if isinstance(found, ContinuousRecording):
        return dataclasses.replace(found, events=beside.own_events)
    return found
