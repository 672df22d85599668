"""Read a table with a spike, or the count of a bin, in each row."""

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
from .binned_rows import count_candidates, counts_in, span_of_bins, trains_of, without_zero_padding
from .row_names import CHANNELS, NameColumns, RowNames, as_list, of_quality, shared_name, words_in
from .table import NameColumn, Table
from .trials import ContinuousRecording, FileContent, since

_MEASURED = re.compile(r"-?\d*[.,]\d*[1-9]\d*(?:[eE][-+]?\d+)?")
_OF_SPIKES = {"amp", "amplitude", "peak", "sample", "template", "quality"}


def read_spike_table(table: Table, request: ReadRequest) -> FileContent:
    """Read `unit` and `time`; with `trial`, and perhaps `label`, the spikes are in trials."""
    choice, headings = request.spike_columns(), table.headings
    columns = NameColumns.of(table, request)
    with table.errors_in_header():
        time = choice.require(headings, TIME, table.noun)
        if not columns.trial and columns.label is not None:
            choice.require(headings, TRIAL, table.noun)
        tick = request.tick(table.tick(time), f"{table.noun} {headings[time]!r}")
    counts = count_candidates(table, request, time, *columns.own)
    event = _event_column(columns)
    if not columns.unit and request.options.unit_column != ():
        columns = _with_likely_unit(columns, table.others(time, event, *counts, *columns.own))
    numbers, read = table.read([time], [k for k in columns.needed + counts if k != time])
    if not len(numbers[time]) and (request.join is None or columns.trial):
        in_line = f" in {table.where(-1)}" if table.where(-1) else ""
        raise InputError(f"has no rows below its header{in_line}; export it again")
    names = columns.names({k: read[k] for k in columns.needed if k != time})
    times = in_ms(numbers.pop(time), tick)
    if len(bad := np.flatnonzero((times >= LATEST_TIME) | (times <= -LATEST_TIME))):
        raise InputError(
            f"{table.where(int(bad[0]))}: {headings[time]} {times[bad[0]] / tick:g} lies beyond "
            f"{LATEST_TIME:g} ms; check time_unit, or remove that spike"
        )
    repeats = counts_in(columns, names, times, time, {k: read[k] for k in counts})
    span = None if repeats is None or event is not None else span_of_bins(times)
    if repeats is None:
        _note_further_names(
            columns, names, table.others(time, event, *counts, *columns.needed), len(times)
        )
        repeats = without_zero_padding(names, times, request)
    _check_empty_times(columns, names, np.isnan(times), time)
    if event is not None:
        zeros = in_ms(table.numbers(event), table.tick(event) or tick)
        _report_rows(
            columns, names, np.isnan(zeros) & ~np.isnan(times), f"{headings[event]} is empty"
        )
        times = since(times, zeros)
    fired = ~np.isnan(times) & _of_good_units(table, request)
    if repeats is None:
        rows: Ints | slice = slice(None) if fired.all() else np.flatnonzero(fired)
    else:
        request.reserve(repeats[fired].sum())
        rows = np.repeat(np.flatnonzero(fired), repeats[fired].astype(np.int64))
    return from_rows(columns, names, rows, times[rows], span)


def _event_column(columns: NameColumns) -> int | None:
    """Find `event_column` in the table of spikes itself: the time that becomes 0 in a trial."""
    request = columns.request
    if request.options.event_column is None or request.has_events or not columns.trial:
        return None
    headings, given = columns.table.headings, request.options.event_column
    if not candidates(headings, EVENT, given):
        return None
    return request.choice("event_column").find(headings, EVENT)


def _note_further_names(
    columns: NameColumns, names: RowNames, others: list[int], n_rows: int
) -> None:
    """Point out a column, whatever it is called, that would divide a train."""
    table, request = columns.table, columns.request
    if request.options.unit_column is not None or request.options.trial_column is not None:
        return
    likely = [k for k in others if not any(map(_MEASURED.fullmatch, table.first_cells(k)))]
    likely = [k for k in likely if not words_in(table.headings[k]) & _OF_SPIKES]
    trains = trains_of(names, n_rows) if likely else np.empty(0, np.int64)
    for k, column in table.read([], likely)[1].items() if likely else ():
        is_coarse = 2 * len(column.names) <= n_rows
        if is_coarse and shared_name(NameColumn.of(trains), column.without_missing()) is not None:
            request.note(
                f"{table.headings[k]!r} changes within a train; if it tells units "
                f"apart, set unit_column = {as_list(table, [k, *columns.unit])}, and if trials, "
                f"trial_column = {as_list(table, [k, *columns.trial])}"
            )


def _of_good_units(table: Table, request: ReadRequest) -> Bools | bool:
    columns = candidates(table.headings, QUALITY)
    if request.options.quality is None or not columns:
        return True
    column = table.names(columns[0])
    return of_quality(column.names, request)[column.codes]


def _with_likely_unit(columns: NameColumns, others: Sequence[int]) -> NameColumns:
    """A table without units is of a single neuron, unless another column could name them."""
    table = columns.table
    read = table.read([], [*others, *columns.trial])[1] if others else {}
    trial = (
        NameColumn.joined([read[k] for k in columns.trial]) if others and columns.trial else None
    )
    likely = [k for k in others if _could_be_units(read[k], trial)]
    if len(likely) == 1 and words_in(table.headings[likely[0]]) & CHANNELS:
        columns.request.note(f"each {table.headings[likely[0]]} was read as one unit")
        return dataclasses.replace(columns, unit=likely)
    if likely:
        is_count = len(likely) == 1 and "0" in read[likely[0]].names
        as_count = (
            f'; if it counts the spikes of bins, set count_column = "{table.headings[likely[0]]}"'
        )
        with table.errors_in_header():
            raise InputError(
                f"no {table.noun} 'unit'; name those that tell the units apart, as in "
                f"unit_column = {as_list(table, likely)}, or for a single neuron set "
                f"unit_column = []{as_count * is_count}"
            )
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
    """Gather spikes by the row of each; a row without any declares a silent trial or unit.

    `units` gives each spike's unit and their names, where the rows do not.
    """
    trial, request = names.trial, columns.request
    lost = np.zeros(len(times), bool)
    for what, column in (("trial", trial), ("unit", names.unit)):
        if column is not None and "" in column.names:
            fired = np.zeros(len(column.codes), np.bool_)
            fired[rows] = True
            problem = f"the {what} is empty, or a missing value such as NA"
            _report_rows(columns, names, fired & column.is_blank(), problem)
            lost |= column.is_blank()[rows]
    inputs, unit_names = units or _inputs(names.unit, rows, len(times), request)
    kept = ~lost if lost.any() else slice(None)
    former = tuple(name.rpartition("/")[2] for name in unit_names) if names.is_split else ()
    if trial is None:
        return ContinuousRecording(inputs[kept], times[kept], unit_names, span, former_units=former)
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
    return dataclasses.replace(spikes, former_units=former)


def _inputs(
    unit: NameColumn | None, rows: Ints | slice, n_spikes: int, request: ReadRequest
) -> tuple[Ints, Sequence[str]]:
    if unit is None:
        return np.zeros(n_spikes, np.int32), ("0",)
    if "-1" in unit.names:
        request.note("-1 was read as a unit like any other; if it marks noise, remove those rows")
    # The numbers that one of several probes leaves out are no silent units.
    places, names = (number_units if request.join in (None, "trials") else sort_units)(
        [name for name in unit.names if name]
    )
    if "" in unit.names:
        places = np.insert(places, unit.names.index(""), -1)
    return places[unit.codes[rows]], names


def _report_rows(columns: NameColumns, names: RowNames, bad: Bools, problem: str) -> None:
    """Refuse rows that lack a value, unless their trials are left out in the end."""
    request, rows = columns.request, np.flatnonzero(bad)
    codes = np.zeros(len(rows), np.int32) if names.trial is None else names.trial.codes[rows]
    for code, first in zip(*np.unique(codes, return_index=True), strict=True):
        message = f"{columns.table.where(int(rows[first]))}: {problem}"
        if trial := names.trial and names.trial.names[code]:
            request.faults.setdefault(trial, request.placed(message))
        elif request.options.drop_incomplete:
            request.note(f"{message}; such rows were left out")
        else:
            raise InputError(
                f"{message}; fill it in, or leave such rows out with drop_incomplete = true"
            )


def _check_empty_times(columns: NameColumns, names: RowNames, empty: Bools, time: int) -> None:
    """An empty time is a missing value, unless its row declares a silent unit or trial."""
    if not empty.any():
        return
    table, fired, nothing = columns.table, ~empty, np.zeros(len(empty), np.int64)
    trials = nothing if names.trial is None else names.trial.codes.astype(np.int64)
    units = nothing if names.unit is None else names.unit.codes
    pairs = trials * (units.max() + 1) + units
    lost = empty & np.isin(trials, trials[fired]) & np.isin(units, units[fired])
    # Some tables list every unit in every trial, as pandas' explode and melt leave them.
    found, n_rows = np.unique(pairs, return_counts=True)
    if len(found) == (trials.max() + 1) * (units.max() + 1):
        is_padded = len(found) > 1 and np.ptp(n_rows) == 0
        silent = lost & (is_padded | ~np.isin(pairs, pairs[fired]))
        if silent.any():
            what = "padding" if is_padded and n_rows[0] > 1 else "silent units"
            place = table.where(int(silent.argmax()))
            columns.request.note(f"{place}: rows with no time were read as {what}")
        lost &= ~silent
    if lost.any():
        heading, cells = table.headings[time], table.names(time)
        problem = "the time is empty" if table.noun == "column" else f"{heading} nan is no time"
        if cell := cells.names[cells.codes[lost.argmax()]]:
            problem = f"{heading} = {cell!r} is no finite number"
        _report_rows(columns, names, lost, problem)


def _label_of_each(
    columns: NameColumns, places: Ints, trials: list[str], label: NameColumn
) -> list[str] | None:
    """Return each trial's label, which may be given in only one of its rows."""
    table, stated = columns.table, ~label.is_blank() & (places >= 0)
    rows, codes = (places, label.codes) if stated.all() else (places[stated], label.codes[stated])
    first = np.full(len(trials), -1, np.promote_types(codes.dtype, np.int8))
    first[rows[::-1]] = codes[::-1]
    if (other := first[rows] != codes).any():
        at = other.argmax()
        both = [k for k in (columns.label, *columns.trial) if k is not None]
        raise InputError(
            f"{table.where(int(np.flatnonzero(stated)[at]))}: trial {trials[rows[at]]} has two "
            f"labels, {label.names[first[rows[at]]]!r} and {label.names[codes[at]]!r}; give it "
            "one or, if each class counts its own trials, set "
            f"trial_column = {as_list(table, both)}"
        )

    def where(trial: int) -> str:
        row = int((places == trial).argmax())
        return f"{table.where(row)}: trial {trials[trial]} has an empty label"

    return columns.request.labels([label.names[c] if c >= 0 else "" for c in first], where)
