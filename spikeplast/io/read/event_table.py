"""Read the table that has a row for each trial."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data.base import name_of
from spikeplast.errors import InputError, errors_in, note
from spikeplast.units import magnitude
from ..text.headings import DURATION, EVENT, LABEL, STOP, TRIAL, ColumnChoice, tick_of
from .options import ReadRequest, in_ms
from .text_table import TextTable
from .trials import TrialEvents

_KEYS = ("event_column", "label_column")


def read_events(path: Path, request: ReadRequest, *, timed: bool) -> TrialEvents:
    """Read a text table; its times only if they are needed to cut a recording."""
    choice = request.choice(*_KEYS, "trial_column")
    sheet = TextTable.open(path, request, (EVENT, LABEL, TRIAL), ColumnChoice(choice.given, True))

    if not len(sheet.read([], [0])[1][0].codes):
        raise InputError(f"has no rows below its header in line {sheet.line}; export it again")

    def names(column: int) -> list[str]:
        return sheet.read([], [column])[1][column].spelled()

    def times(column: int, unit_of: int) -> Floats:
        what = f"line {sheet.line}: column {sheet.headings[column]!r}"
        tick = request.tick(sheet.tick(column) or sheet.tick(unit_of), what, "event_time_unit")
        return in_ms(sheet.read([column], [])[0][column], tick)

    def where(row: int) -> str:
        return f"line {sheet.line if row < 0 else sheet.line_of(row)}"

    return events_from(sheet.headings, names, times if timed else None, request, where)


def events_of(table: Mapping[str, Any], request: ReadRequest, *, timed: bool) -> TrialEvents:
    """Read columns that are in memory, such as a dict or a pandas DataFrame."""
    columns = {str(key): table[key] for key in table}
    headings = list(columns)
    if len({np.shape(column) for column in columns.values()}) != 1:
        raise InputError("give columns of one length, with a value for each trial")

    def times(column: int, unit_of: int) -> Floats:
        values, stated = magnitude(columns[headings[column]], headings[column])
        stated = stated or tick_of(headings[column]) or tick_of(headings[unit_of])
        return in_ms(values, request.tick(stated, repr(headings[column]), "event_time_unit"))

    def names(column: int) -> list[str]:
        return spelled(np.atleast_1d(columns[headings[column]]))

    return events_from(headings, names, times if timed else None, request, _row)


def _row(row: int) -> str:
    return "the columns" if row < 0 else f"row {row}"


def spelled(values: Any) -> list[str]:
    """Return labels as text; a missing one, NaN or None, is empty."""
    return ["" if value is None or value != value else name_of(value) for value in values]


def events_from(
    headings: Sequence[str],
    names: Callable[[int], list[str]],
    times: Callable[[int, int], Floats] | None,
    request: ReadRequest,
    where: Callable[[int], str] = _row,
) -> TrialEvents:
    """Choose the columns of any table of trials; `where(-1)` is its header."""
    choice = request.choice(*_KEYS)
    with errors_in(where(-1)):
        # `trial_column` may be meant for the table of spikes alone.
        trial = ColumnChoice(request.choice("trial_column").given, True).find(headings, TRIAL)
        usual = choice.matches(headings, LABEL)
        label = _likely_label(usual, names, request) if len(usual) > 1 else None
        label = choice.find(headings, LABEL) if label is None else label
        zero = None if times is None else choice.require(headings, EVENT)
    clocks = [
        k for role in (EVENT, STOP, DURATION) for k in ColumnChoice({}).matches(headings, role)
    ]
    if label is None:
        others = [k for k, name in enumerate(headings) if name and k not in (trial, zero, *clocks)]
        label = _likely_label(others, names, request)
    if label is not None and [label] != usual and request.options.classes is None:
        note(f"the labels were taken from {headings[label]!r}; for others, set label_column")
    trials = None if trial is None else names(trial)
    labels = None if label is None else names(label)
    seen = {""}
    for row, name in enumerate(trials or ()):
        if name in seen:
            raise InputError(f"{where(row)}: trial {name!r} is empty or repeated; number each once")
        seen.add(name)
    if labels and "" in labels and "" in (request.with_missing_labels(labels) or ()):
        raise InputError(
            f"{where(labels.index(''))}: the label is empty; fill it in, or name the classes"
        )
    if times is None or zero is None:
        return TrialEvents(trials, labels)
    zeros = times(zero, zero)
    if np.isnan(zeros).any():
        raise InputError(
            f"{where(int(np.isnan(zeros).argmax()))}: {headings[zero]} is empty; fill it in, or "
            "remove that trial"
        )
    if request.options.window is not None:
        return TrialEvents(trials, labels, zeros)
    start, stop, duration = (
        ColumnChoice({}).matches(headings, role) for role in (EVENT, STOP, DURATION)
    )
    starts = times(start[0], zero) if len(start) == 1 else zeros
    if len(stop) == 1:
        return TrialEvents(trials, labels, zeros, starts, times(stop[0], zero))
    stops = starts + times(duration[0], zero) if len(duration) == 1 else None
    return TrialEvents(trials, labels, zeros, starts, stops)


def _likely_label(
    columns: Sequence[int], names: Callable[[int], list[str]], request: ReadRequest
) -> int | None:
    """Return the one column that holds the classes asked for, or else the only one with repeats."""
    values = {column: names(column) for column in columns}
    if request.options.classes is not None:
        fitting = [k for k, each in values.items() if set(request.options.classes) <= set(each)]
    else:
        fitting = [k for k, each in values.items() if 1 < len(set(each)) < len(each)]
    return fitting[0] if len(fitting) == 1 else None
