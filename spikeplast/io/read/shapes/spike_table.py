"""Read a table with a row for each spike: its time, and perhaps its unit, trial and label.

Without a column of trials, the result is a continuous recording. A row may also be a time bin with
a count (see `binned_rows.py`). A row with an empty time declares a trial or unit without spikes.

Columns are passed by position, so `time` and `event` are column numbers. A `NameColumn` is a column
of text, stored as the distinct `names` and each row's index into them (`codes`). A "train" is one
unit in one trial. `table.where(row)` names a row in a message, and row -1 is the header.
"""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import natural_order, trial_names
from spikeplast.data.spikes import LATEST_TIME
from spikeplast.data.unit_names import number_units, sort_units
from spikeplast.errors import InputError
from spikeplast.io.text.headings import EVENT, QUALITY, TIME, TRIAL, candidates
from ..request import ReadRequest, in_ms
from .binned_rows import (
    count_candidates,
    counts_in,
    span_of_bins,
    train_numbers,
    without_zero_padding,
)
from .row_names import CHANNELS, NameColumns, RowNames, as_list, of_quality, shared_name, words_in
from .table import DataTable, NameColumn
from .trials import ContinuousRecording, FileContent, relative_to

_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*(?:[eE][-+]?\d+)?")
_SPIKE_PROPERTIES = {"amp", "amplitude", "peak", "sample", "template", "quality"}


def read_spike_table(table: DataTable, request: ReadRequest) -> FileContent:
    """Read `unit` and `time`; with `trial`, and perhaps `label`, the spikes are in trials."""
    choice = request.spike_columns()
    headings = table.headings
    columns = NameColumns.of(table, request)
    with table.errors_in_header():
        time = choice.require(headings, TIME, table.noun)
        if not columns.trial and columns.label is not None:
            choice.require(headings, TRIAL, table.noun)
        time_unit = request.time_unit(table.time_unit(time), f"{table.noun} {headings[time]!r}")
    counts = count_candidates(table, request, time, *columns.own)
    event = _event_column(columns, time)
    if not columns.unit and request.options.unit_column != ():
        columns = _with_likely_unit(columns, table.others(time, event, *counts, *columns.own))
    name_columns = [k for k in columns.to_read if k != time]
    count_columns = [k for k in counts if k != time]
    numbers, read = table.read(numbers=[time], names=name_columns + count_columns)
    if not len(numbers[time]) and (request.join is None or columns.trial):
        in_line = f" in {table.where(-1)}" if table.where(-1) else ""
        raise InputError(f"has no rows below its header{in_line}; export it again")
    names = columns.names({k: read[k] for k in name_columns})
    times = in_ms(numbers.pop(time), time_unit)
    _check_range(table, time, times, time_unit)

    row_counts = counts_in(columns, names, times, time, {k: read[k] for k in counts})
    span = None if row_counts is None or event is not None else span_of_bins(times)
    if row_counts is None:
        _note_further_names(
            columns, names, table.others(time, event, *counts, *columns.needed), len(times)
        )
        row_counts = without_zero_padding(names, times, request)
    _check_empty_times(columns, names, np.isnan(times), time)
    if event is not None:
        onsets = in_ms(table.numbers(event), table.time_unit(event) or time_unit)
        _report_rows(
            columns, names, np.isnan(onsets) & ~np.isnan(times), f"{headings[event]} is empty"
        )
        times = relative_to(times, onsets)
    fired = ~np.isnan(times) & _of_good_units(table, request)
    if row_counts is None:
        rows: Ints | slice = slice(None) if fired.all() else np.flatnonzero(fired)
    else:
        request.check_spike_memory(row_counts[fired].sum())
        rows = np.repeat(np.flatnonzero(fired), row_counts[fired].astype(np.int64))
    return from_rows(columns, names, rows, times[rows], span)


def _check_range(table: DataTable, time: int, times: Floats, time_unit: float) -> None:
    bad = np.flatnonzero((times >= LATEST_TIME) | (times <= -LATEST_TIME))
    if len(bad):
        row = int(bad[0])
        raise InputError(
            f"{table.where(row)}: {table.headings[time]} {times[row] / time_unit:g} lies beyond "
            f"{LATEST_TIME:g} ms; check time_unit, or remove that spike"
        )


def _event_column(columns: NameColumns, time: int) -> int | None:
    """Find `event_column` in the table of spikes itself: the time that becomes 0 in a trial."""
    request = columns.request
    if request.options.event_column is None or request.has_events or not columns.trial:
        return None
    headings = columns.table.headings
    given = request.options.event_column
    # Counting each spike from its own time would put them all at 0.
    if candidates(headings, EVENT, given) in ([], [time]):
        return None
    return request.choice("event_column").find(headings, EVENT)


def _note_further_names(
    columns: NameColumns, names: RowNames, others: list[int], n_rows: int
) -> None:
    """Warn of another column that changes within a train, and so may name units or trials."""
    table = columns.table
    request = columns.request
    if request.options.unit_column is not None or request.options.trial_column is not None:
        return
    likely = [k for k in others if not any(map(_FRACTION.fullmatch, table.first_cells(k)))]
    likely = [k for k in likely if not words_in(table.headings[k]) & _SPIKE_PROPERTIES]
    if not likely:
        return
    trains = train_numbers(names, n_rows)
    for k, column in table.read_names(likely).items():
        if 2 * len(column.names) > n_rows:
            continue  # too many different values to be names
        if shared_name(NameColumn.of(trains), column.without_missing()) is not None:
            request.note(
                f"{table.headings[k]!r} changes within a train; if it tells units "
                f"apart, set unit_column = {as_list(table, [k, *columns.unit])}, and if trials, "
                f"trial_column = {as_list(table, [k, *columns.trial])}"
            )


def _of_good_units(table: DataTable, request: ReadRequest) -> Bools | bool:
    """Return which rows have a quality label that the user asked for."""
    columns = candidates(table.headings, QUALITY)
    if request.options.quality is None or not columns:
        return True
    column = table.names(columns[0])
    return of_quality(column.names, request)[column.codes]


def _with_likely_unit(columns: NameColumns, others: Sequence[int]) -> NameColumns:
    """For a table without a unit column: it has one neuron, unless `others` could be units."""
    table = columns.table
    if not others:
        return columns
    read = table.read_names([*others, *columns.trial])
    trial = NameColumn.joined([read[k] for k in columns.trial]) if columns.trial else None
    likely = [k for k in others if _could_be_units(read[k], trial)]
    if len(likely) == 1 and words_in(table.headings[likely[0]]) & CHANNELS:
        columns.request.note(f"each {table.headings[likely[0]]} was read as one unit")
        return dataclasses.replace(columns, unit=likely)
    if likely:
        remedy = (
            f"name those that tell the units apart, as in unit_column = {as_list(table, likely)}, "
            "or for a single neuron set unit_column = []"
        )
        if len(likely) == 1 and "0" in read[likely[0]].names:
            heading = table.headings[likely[0]]
            remedy += f'; if it counts the spikes of bins, set count_column = "{heading}"'
        with table.errors_in_header():
            raise InputError(f"no {table.noun} 'unit'; {remedy}")
    return columns


def _could_be_units(column: NameColumn, trial: NameColumn | None) -> bool:
    """Measured values cannot name units, and nor can a property of the trials."""
    numbers = column.numbers()
    if len(column.names) < 2 or (numbers is not None and (numbers % 1 > 0).any()):
        return False
    if trial is None or len(trial.names) == len(trial.codes):
        return True
    return len(NameColumn.joined([trial, column]).names) > len(trial.names)


def from_rows(
    columns: NameColumns,
    names: RowNames,
    rows: Ints | slice,
    times: Floats,
    span: tuple[float, float] | None = None,
    units: tuple[Ints, Sequence[str]] | None = None,
) -> FileContent:
    """Build the result from spike times in ms, and the table row of each spike (`rows`).

    A row without spikes still declares its trial and its unit. `units` gives each spike's unit and
    the names of the units, for a table that has no column of units.
    """
    trial = names.trial
    request = columns.request
    is_missing = np.zeros(len(times), bool)
    for what, column in (("trial", trial), ("unit", names.unit)):
        if column is not None and "" in column.names:
            fired = np.zeros(len(column.codes), np.bool_)
            fired[rows] = True
            problem = f"the {what} is empty, or a missing value such as NA"
            _report_rows(columns, names, fired & column.is_blank(), problem)
            is_missing |= column.is_blank()[rows]
    inputs, unit_names = units or _inputs(names.unit, rows, len(times), request)
    kept = ~is_missing if is_missing.any() else slice(None)
    # Release 0.1 named a unit without its tetrode or channel: "3" for "2/3".
    former = tuple(name.rpartition("/")[2] for name in unit_names) if names.is_split else ()
    if trial is None:
        return ContinuousRecording(
            inputs=inputs[kept], times=times[kept], units=unit_names, span=span, former_units=former
        )
    trials = sorted(filter(None, trial.names), key=natural_order)
    position = {name: index for index, name in enumerate(trials)}
    places = np.array([position.get(name, -1) for name in trial.names], np.int32)[trial.codes]
    spikes = Spikes.from_events(
        places[rows][kept],
        inputs[kept],
        times[kept],
        None if names.label is None else _label_of_each(columns, places, trials, names.label),
        trials=trial_names(trials),
        units=unit_names,
        span=span,
    )
    if names.group is not None:
        codes = _value_of_each_trial(columns, places, trials, names.group, noun="group")
        request.groups.add(spikes.trials, [names.group.names[c] if c >= 0 else "" for c in codes])
    return dataclasses.replace(spikes, former_units=former)


def _inputs(
    unit: NameColumn | None, rows: Ints | slice, n_spikes: int, request: ReadRequest
) -> tuple[Ints, Sequence[str]]:
    """Return each spike's index into the names of the units, and those names."""
    if unit is None:
        return np.zeros(n_spikes, np.int32), ("0",)
    if "-1" in unit.names:
        request.note("-1 was read as a unit like any other; if it marks noise, remove those rows")
    # A gap in the unit numbers is a silent unit, unless other files hold further units.
    stated = [name for name in unit.names if name]
    if request.join in (None, "trials"):
        places, names = number_units(stated)
    else:
        places, names = sort_units(stated)
    if "" in unit.names:
        places = np.insert(places, unit.names.index(""), -1)
    return places[unit.codes[rows]], names


def _report_rows(columns: NameColumns, names: RowNames, bad: Bools, problem: str) -> None:
    """Record an error for the trial of each bad row. A row without a trial is refused now."""
    request = columns.request
    rows = np.flatnonzero(bad)
    codes = np.zeros(len(rows), np.int32) if names.trial is None else names.trial.codes[rows]
    trial_codes, first_rows = np.unique(codes, return_index=True)
    for code, first in zip(trial_codes, first_rows, strict=True):
        message = f"{columns.table.where(int(rows[first]))}: {problem}"
        trial = "" if names.trial is None else names.trial.names[code]
        if trial:
            request.trial_errors.setdefault(trial, request.with_place(message))
        elif request.options.drop_incomplete:
            request.note(f"{message}; such rows were left out")
        else:
            raise InputError(
                f"{message}; fill it in, or leave such rows out with drop_incomplete = true"
            )


def _check_empty_times(columns: NameColumns, names: RowNames, empty: Bools, time: int) -> None:
    """Report the rows with an empty time, except those that declare a silent unit or trial."""
    if not empty.any():
        return
    table = columns.table
    fired = ~empty
    no_codes = np.zeros(len(empty), np.int64)
    trials = no_codes if names.trial is None else names.trial.codes.astype(np.int64)
    units = no_codes if names.unit is None else names.unit.codes
    pairs = trials * (units.max() + 1) + units  # a number for each train
    is_missing = empty & np.isin(trials, trials[fired]) & np.isin(units, units[fired])
    # Tables from pandas' explode and melt list every unit in every trial, also without spikes.
    found, n_rows = np.unique(pairs, return_counts=True)
    if len(found) == (trials.max() + 1) * (units.max() + 1):
        is_padded = len(found) > 1 and np.ptp(n_rows) == 0
        silent = is_missing & (is_padded | ~np.isin(pairs, pairs[fired]))
        if silent.any():
            what = "padding" if is_padded and n_rows[0] > 1 else "silent units"
            place = table.where(int(silent.argmax()))
            columns.request.note(f"{place}: rows with no time were read as {what}")
        is_missing &= ~silent
    if is_missing.any():
        heading = table.headings[time]
        cells = table.names(time)
        problem = "the time is empty" if table.noun == "column" else f"{heading} nan is no time"
        if cell := cells.names[cells.codes[is_missing.argmax()]]:
            problem = f"{heading} = {cell!r} is no finite number"
        _report_rows(columns, names, is_missing, problem)


def _label_of_each(
    columns: NameColumns, places: Ints, trials: list[str], label: NameColumn
) -> list[str] | None:
    codes = _value_of_each_trial(columns, places, trials, label, noun="label")

    def where(trial: int) -> str:
        row = int((places == trial).argmax())
        return f"{columns.table.where(row)}: trial {trials[trial]} has an empty label"

    return columns.request.labels([label.names[c] if c >= 0 else "" for c in codes], where)


def _value_of_each_trial(
    columns: NameColumns, places: Ints, trials: list[str], column: NameColumn, noun: str
) -> Ints:
    """Return each trial's code in the column of labels or groups, or -1 if it has none.

    `places` has each row's position in `trials`. One row of a trial is enough to give the value,
    but its rows must not disagree.
    """
    stated = ~column.is_blank() & (places >= 0)
    codes = column.codes
    if not stated.all():
        places = places[stated]
        codes = codes[stated]
    first = np.full(len(trials), -1, np.promote_types(codes.dtype, np.int8))
    first[places[::-1]] = codes[::-1]  # the last assignment stays, and that is the first row
    differs = first[places] != codes
    if not differs.any():
        return first
    at = differs.argmax()
    remedy = "give it one"
    if noun == "label" and columns.label is not None:
        both = as_list(columns.table, [columns.label, *columns.trial])
        remedy += f" or, if each class counts its own trials, set trial_column = {both}"
    raise InputError(
        f"{columns.table.where(int(np.flatnonzero(stated)[at]))}: trial {trials[places[at]]} has "
        f"two {noun}s, {column.names[first[places[at]]]!r} and {column.names[codes[at]]!r}; "
        f"{remedy}"
    )
