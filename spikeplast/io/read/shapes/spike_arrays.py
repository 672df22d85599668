"""Read vectors with a value for each spike, such as `trial`, `unit` and `time_ms`.

These vectors are read as a table. The file may also have shorter "lists", with a value for each
trial (labels, groups, `trial_name`) or for each unit (`unit_name`). The numbers in the table are
then positions in those lists. `rest` is the `Metadata` of all arrays that are not in the table.
"""

import dataclasses

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data import Data, Spikes
from spikeplast.errors import InputError, listing
from spikeplast.io.text.headings import TRIAL, UNIT
from ..request import ReadRequest
from .labels import move_trials, positions
from .metadata import Metadata
from .row_names import TRIAL_NAMES, UNIT_NAMES
from .table import ArrayTable, NameColumn
from .trials import ContinuousRecording, FileContent, with_trials
from .wide_table import read_table


def read_columns(time: str, keys: list[str], metadata: Metadata) -> FileContent:
    """Read those of the vectors `keys` that are as long as the vector `time` as a table."""
    request = metadata.request
    n_rows = len(metadata.vectors[time])
    request.check_spike_memory(n_rows)
    # `unit_name` lists what the numbers in `unit` point to; alone, it names each spike's unit.
    lists = []
    for role, names in ((UNIT, UNIT_NAMES), (TRIAL, TRIAL_NAMES)):
        for key in metadata.named(role, names):
            if metadata.named(role) != [key] or len(metadata.vectors[key]) != n_rows:
                lists.append(key)
    columns = [key for key in keys if len(metadata.vectors[key]) == n_rows and key not in lists]
    check_lengths(time, columns, keys, metadata)
    labels = [key for key in metadata.label_keys() if key in columns]
    labels_are_list = not labels or _lists_trials(labels[0], columns, metadata)
    if labels_are_list:
        columns = [key for key in columns if key not in labels]
    table = ArrayTable(((key, metadata.vectors[key]) for key in columns), noun="array")
    rest = Metadata({k: v for k, v in metadata.arrays.items() if k not in columns}, request)
    if labels_are_list and rest.label_keys():
        _check_unit_numbers(table, request)
    # The keys for labels and events may name arrays beside the table.
    table_request = request.changed(label_column=None) if labels_are_list else request
    group_key = next(iter(metadata.group_vectors()), None)
    groups_are_list = group_key is not None and (
        group_key not in columns or _lists_trials(group_key, columns, metadata)
    )
    if groups_are_list:
        table_request = dataclasses.replace(table_request, group_column=None)
    found = read_table(table, table_request)
    found = _with_unit_names(found, table, rest)
    if isinstance(found, ContinuousRecording):
        if not request.has_events and rest.label_keys() and rest.own_events() is None:
            request.spike_columns().require(columns, TRIAL, "array")
        return with_own_events(found, rest)
    assert isinstance(found, Spikes)
    if labels_are_list and _trial_lists(rest):
        data = _with_trial_lists(found, rest)
        if groups_are_list:
            metadata.record_groups(data.trials)
        return data
    if group_key is not None and groups_are_list:
        _record_listed_groups(group_key, found, metadata)
    return found


def _check_unit_numbers(table: ArrayTable, request: ReadRequest) -> None:
    """Beside a list of labels, unit numbers are indices, not names."""
    for k in request.spike_columns().optional().matches(table.headings, UNIT):
        units = table.arrays[k]
        if units.dtype.kind not in "if":
            continue
        bad = (units < 0) | (units % 1 > 0)
        if bad.any():
            raise InputError(
                f"{table.headings[k]}[{bad.argmax()}] is {units[bad.argmax()]}; give whole numbers "
                "from 0, or names as text"
            )


def check_lengths(time: str, columns: list[str], keys: list[str], metadata: Metadata) -> None:
    """Refuse a vector of units or trials that cannot belong to the times, nor to anything else."""
    choice = metadata.request.spike_columns().optional()
    for role in (UNIT, TRIAL):
        found = [
            keys[k] for k in choice.matches(keys, role) if keys[k] not in UNIT_NAMES + TRIAL_NAMES
        ]
        if found and not choice.matches(columns, role):
            values = NameColumn.of(metadata.vectors[found[0]])
            if len(values.names) < len(values.codes) or (role is UNIT and len(values.codes) > 1):
                raise InputError(
                    f"{found[0]} has {len(values.codes)} values and {time} has "
                    f"{len(metadata.vectors[time])}; give one value per spike in each"
                )


def _lists_trials(label: str, columns: list[str], metadata: Metadata) -> bool:
    """For a vector as long as the spikes, whether it has a value for each trial instead.

    That happens if there are as many trials as spikes.
    """
    if names := metadata.named(TRIAL, TRIAL_NAMES):
        return len(metadata.vectors[names[0]]) == len(metadata.vectors[label])
    table = ArrayTable((key, metadata.vectors[key]) for key in columns)
    trial = metadata.request.spike_columns().optional().matches(table.headings, TRIAL)
    if len(trial) != 1:
        return False
    trials = table.names(*trial)
    numbers = trials.numbers()
    if numbers is None:
        return False
    reaches_end = len(numbers) - 1 <= np.nanmax(numbers, initial=-1) <= len(numbers)
    if not reaches_end:
        return False
    # Read row by row, would some trial get two different values?
    pairs = table.names(*trial, columns.index(label)).without_missing()
    if len(set(pairs.names) - {""}) <= len(trials.names):
        return False
    metadata.request.note(f"{label} has a value for each spike, but was read as one for each trial")
    return True


def _with_unit_names(found: FileContent, table: ArrayTable, rest: Metadata) -> FileContent:
    """Numbered units point into `unit_name`."""
    keys = rest.named(UNIT, UNIT_NAMES)
    request = rest.request
    if not keys or not isinstance(found, Spikes | ContinuousRecording):
        return found
    names = NameColumn.of(rest.vectors[keys[0]]).as_text()
    columns = request.spike_columns().optional().matches(table.headings, UNIT)
    stated = [name for name in table.names(*columns).names if name] if columns else ["0"]
    places = positions(stated, len(names), "unit", request, may_assume=True)
    if places is None and not set(stated) <= set(names):
        raise InputError(
            f"has the units {listing(stated)}, but {keys[0]} has {len(names)} names; number the "
            "units by their places in it"
        )
    if places is None:
        position = {name: index for index, name in enumerate(names)}
    else:
        position = dict(zip(stated, places.tolist(), strict=True))
    inputs = np.array([position.get(unit, 0) for unit in found.units], np.int32)[found.inputs]
    if isinstance(found, ContinuousRecording):
        return dataclasses.replace(found, inputs=inputs, units=names)
    labels = None if found.labels is None else np.array(found.classes)[found.labels]
    trial_index = found.trial_positions()
    return Spikes.from_events(
        trial_index, inputs, found.times, labels, trials=found.trials, units=names, span=found.span
    )


def _trial_lists(rest: Metadata) -> list[str]:
    return rest.named(TRIAL, TRIAL_NAMES) + rest.label_keys()


def _record_listed_groups(key: str, found: Spikes, metadata: Metadata) -> None:
    """Record the groups from the list `key`, where no other list has put the trials in order."""
    groups = NameColumn.of(metadata.group_vectors()[key]).as_text()
    lists = Metadata({key: np.array(groups)}, metadata.request)
    places, _ = _places_in(key, found.trials, lists)
    metadata.request.groups.column_exists = True
    metadata.request.groups.add(found.trials, [groups[place] for place in places])
    if found.trials.dtype.kind == "i":
        # Trials without spikes may be added later, with their labels.
        first_number = found.trials[0] - places[0]
        metadata.request.groups.add(first_number + np.arange(len(groups)), groups)


def _with_trial_lists(found: Spikes, rest: Metadata) -> Data:
    """Use the trial numbers as positions in the lists of labels and of trial names."""
    keys = _trial_lists(rest)
    count = len(rest.vectors[keys[0]])
    if other := [key for key in keys if len(rest.vectors[key]) != count]:
        raise InputError(
            f"{other[0]} has {len(rest.vectors[other[0]])} values, and {keys[0]} {count}; give "
            "one for each trial"
        )
    places, trials = _places_in(keys[0], found.trials, rest)
    rest.request.rename_trials(found.trials, trials[places])
    return with_trials(move_trials(found, places, trials), trials, rest.labels(count))


def _places_in(key: str, stated: Array, rest: Metadata) -> tuple[Ints, Array]:
    """Return where the `stated` trials stand in the list `key`, and the names of all its trials."""
    count = len(rest.vectors[key])
    names = [str(trial) for trial in stated]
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
        remedy = "give one for each trial or for each spike"
        if len(stated) == count:
            remedy += ", or to take them in order, name this file as events too"
        raise InputError(
            f"has trial {names[0]} to trial {names[-1]}, but {key} has {count} values; {remedy}"
        )
    rest.request.note(f"the values of {key} were given to the trials {listing(names)}")
    return np.arange(count), trials if is_named else stated


def with_own_events(found: FileContent, metadata: Metadata) -> FileContent:
    """Let a continuous recording be cut at the events in the arrays beside it."""
    if isinstance(found, ContinuousRecording):
        return dataclasses.replace(found, events=metadata.own_events)
    return found
