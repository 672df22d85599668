"""Read a table with one spike in each row."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import natural_order, trial_names
from spikeplast.data.unit_names import number_units
from spikeplast.errors import InputError, errors_in, note
from ..text.headings import LABEL, TIME, TRIAL, UNIT, words_of
from .options import ReadRequest, in_ms
from .text_table import NameColumn, TextTable
from .trials import ContinuousRecording, FileContent

_MISSING = {"nan", "na", "n/a", "#n/a", "<na>", "null"}
_AROUND_TRIALS = {"session", "block", "day", "subject", "animal"}
_AROUND_UNITS = {"tetrode", "shank", "electrode", "probe"}


def open_table(path: Path, request: ReadRequest) -> TextTable:
    """Find the header of a table of spikes."""
    return TextTable.open(path, request, (TRIAL, UNIT, TIME, LABEL), request.spike_columns())


def read_table(sheet: TextTable) -> FileContent:
    """Read `unit` and `time`; with `trial`, and perhaps `label`, the spikes are in trials."""
    request, headings = sheet.request, sheet.headings
    choice = request.spike_columns()
    with errors_in(f"line {sheet.line}"):
        time, unit = choice.require(headings, TIME), choice.require(headings, UNIT)
        trial = choice.find(headings, TRIAL)
        label = (
            None if request.has_events and not request.inherited else choice.find(headings, LABEL)
        )
        if trial is None and label is not None:
            choice.require(headings, TRIAL)
        tick = request.tick(sheet.tick(time), f"column {headings[time]!r}")
    wider = {
        k: own
        for k, heading in enumerate(headings)
        for own, words in ((trial, _AROUND_TRIALS), (unit, _AROUND_UNITS))
        if own is not None and k not in (time, trial, unit, label) and words & {*words_of(heading)}
    }
    chosen = [k for k in (trial, unit, label, *wider) if k is not None]
    numbers, names = sheet.read([time], chosen)
    for k, own in wider.items():
        _note_restarts(names[own], names[k], headings[own], headings[k])
    if not len(numbers[time]):
        raise InputError(f"has no rows below its header in line {sheet.line}; export it again")
    _refuse_remarks(sheet, names.get(0))
    return from_rows(
        None if trial is None else names[trial],
        names[unit],
        in_ms(numbers.pop(time), tick),
        None if label is None else names[label],
        request,
        lambda row: f"line {sheet.line_of(row)}",
    )


def from_rows(
    trial: NameColumn | None,
    unit: NameColumn,
    times: Floats,
    label: NameColumn | None,
    request: ReadRequest,
    where: Callable[[int], str],
) -> FileContent:
    """Gather rows of spikes; one with no time declares a silent trial or unit."""
    fired = ~np.isnan(times)
    _refuse(fired & unit.is_blank(), where, "the unit is empty; fill it in")
    if trial is not None:
        _refuse(fired & trial.is_blank(), where, "the trial is empty; fill it in")
    # Where classes are named, trials with any other label are dropped or merely answered.
    is_chosen = request.options.classes is not None or request.inherited
    columns = {"trial": trial, "unit": unit, "label": None if is_chosen else label}
    for what, column in columns.items():
        if column is not None:
            lost = np.array([name.lower() in _MISSING for name in column.names], bool)
            problem = f"the {what} is a missing value, such as NaN or NA; fill it in"
            _refuse(fired & lost[column.codes], where, problem)
    _check_silences(trial, unit, fired, where)
    places, units = number_units([name for name in unit.names if name])
    kept = slice(None) if fired.all() else fired
    inputs = _without_blank(unit.names, places)[unit.codes[kept]]
    if trial is None:
        return ContinuousRecording(inputs, times[kept], units)
    names = sorted(filter(None, trial.names), key=natural_order)
    position = {name: index for index, name in enumerate(names)}
    rows = np.array([position.get(name, -1) for name in trial.names], np.int32)[trial.codes]
    labels = None if label is None else _label_of_each(rows, names, label, where)
    return Spikes.from_events(
        rows[kept],
        inputs,
        times[kept],
        request.with_missing_labels(labels or ()),
        trials=trial_names(names),
        units=units,
    )


def _note_restarts(
    numbers: NameColumn, group: NameColumn, heading: str, group_heading: str
) -> None:
    """Warn if numbers restart in each session or tetrode, since they are then merged."""
    stated = ~(numbers.is_blank() | group.is_blank())
    codes, groups = numbers.codes[stated], group.codes[stated]
    one_group = np.zeros(len(numbers.names), groups.dtype)
    one_group[codes] = groups
    if (other := one_group[codes] != groups).any():
        note(
            f"{heading} {numbers.names[codes[other.argmax()]]} appears under more than one "
            f"{group_heading}, and was read as one; if they differ, number them through"
        )


def _refuse(bad: Bools, where: Callable[[int], str], problem: str) -> None:
    if bad.any():
        raise InputError(f"{where(int(bad.argmax()))}: {problem}")


def _without_blank(names: list[str], places: Ints) -> Ints:
    return np.insert(places, names.index(""), -1) if "" in names else places


def _refuse_remarks(sheet: TextTable, first_column: NameColumn | None) -> None:
    if first_column is None:
        return
    marked = np.array([name.startswith("#") for name in first_column.names])
    if not marked.all():
        problem = 'starts with "#", so it may be a row or a comment; remove the sign or the line'
        _refuse(marked[first_column.codes], lambda row: f"line {sheet.line_of(row)}", problem)


def _check_silences(
    trial: NameColumn | None, unit: NameColumn, fired: Bools, where: Callable[[int], str]
) -> None:
    """Refuse a row without a time, unless it declares a silent unit or trial."""
    if fired.all():
        return
    rows = np.zeros(len(fired), np.int64) if trial is None else trial.codes.astype(np.int64)
    pairs = rows * len(unit.names) + unit.codes
    lost = ~fired & np.isin(rows, rows[fired]) & np.isin(unit.codes, unit.codes[fired])
    # Some tables list every unit in every trial, as pandas' explode leaves them.
    if len(np.unique(pairs)) == (rows.max() + 1) * len(unit.names):
        silent = lost & ~np.isin(pairs, pairs[fired])
        if silent.any():
            note(f"{where(int(silent.argmax()))}: rows with no time were read as silent units")
        lost &= ~silent
    _refuse(lost, where, "the time is empty; fill it in, or remove the row")


def _label_of_each(
    rows: Ints, trials: list[str], label: NameColumn, where: Callable[[int], str]
) -> list[str]:
    """Return each trial's label, which may be given in only one of its rows."""
    stated = ~label.is_blank() & (rows >= 0)
    rows, codes = rows[stated], label.codes[stated]
    first = np.full(len(trials), -1, np.int32)
    first[rows[::-1]] = codes[::-1]
    if (other := first[rows] != codes).any():
        at = other.argmax()
        raise InputError(
            f"{where(int(np.flatnonzero(stated)[at]))}: trial {trials[rows[at]]} has two labels, "
            f"{label.names[first[rows[at]]]!r} and {label.names[codes[at]]!r}; give it one, or "
            "number the trials through if each class counts its own"
        )
    return [label.names[code] if code >= 0 else "" for code in first]
