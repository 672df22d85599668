"""Read the "events": a table with a row for each trial.

It may give each trial a name, a label, a group, a start, a stop and a "zero". The zero is the time
of the event, such as the stimulus, from which the spikes of that trial are counted. In this file,
`zero`, `label` and `trial` are positions of columns, and `zeros`, `starts` and `stops` are in ms.
"""

from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError, listing, note
from spikeplast.io.text.headings import DURATION, EVENT, GROUP, LABEL, STOP, TRIAL, Role, candidates
from ..request import ReadRequest, in_ms
from .row_names import SESSION_WORDS, as_list, words_in
from .table import DataTable
from .trials import TrialEvents

_START = Role(None, ("start", "starttime", "tstart", "trialstart", "trialstarttime"), is_time=True)
# An event may have been timed by another clock than the start and stop of its trial.
_TOLERANCE_MS = 1.0


def read_events(table: DataTable, request: ReadRequest, *, timed: bool) -> TrialEvents:
    """Read the names and the labels of the trials; their times only if they are needed."""
    headings = table.headings
    choice = request.choice("event_column", "label_column")
    if not headings or not len(table.names(0).codes):  # one code for each row
        raise InputError("has no rows below its header; export it again")
    with table.errors_in_header():
        # `trial_column` may be meant for the table of spikes alone.
        trial = request.choice("trial_column").optional().find_all(headings, TRIAL)
        zero = choice.require(headings, EVENT, table.noun) if timed else None
        label = _label_column(table, request, [*trial, zero])
    labels = None
    if label is not None:
        texts = table.names(label).as_text()
        labels = request.labels(texts, lambda row: f"{table.where(row)}: the label is empty")
    names = _trial_names(table, request, trial, label) if trial else None
    group_column = request.find_groups(headings)
    groups = None if group_column is None else table.names(group_column).as_text()
    if zero is None:
        return TrialEvents(names=names, labels=labels, groups=groups)
    zeros, starts, stops = _times(table, request, zero)
    trial_errors = _outside_their_trials(table, request, zero, zeros, starts, stops)
    for row in np.flatnonzero(np.isnan(zeros)).tolist():
        trial_errors[row] = f"{headings[zero]} is empty"
    _check_distinct(table, request, zero, zeros)
    return TrialEvents(
        names=names,
        labels=labels,
        groups=groups,
        zeros=zeros,
        starts=starts,
        stops=stops,
        trial_errors={
            row: request.with_place(f"{table.where(row)}: {text}")
            for row, text in trial_errors.items()
        },
    )


def _label_column(
    table: DataTable, request: ReadRequest, known: Sequence[int | None]
) -> int | None:
    """Find the labels: by `label_column`, by a usual name, or else by the values of the columns."""
    headings = table.headings
    choice = request.choice("label_column")
    usual = choice.matches(headings, LABEL)
    label = None
    if len(usual) > 1:
        label = _likely_label(table, usual, request)
    if label is None:
        label = choice.find(headings, LABEL)
    if label is None:
        time_roles = (EVENT, _START, STOP, DURATION)
        excluded = [k for role in time_roles for k in candidates(headings, role)]
        if request.options.groups:
            excluded += candidates(headings, GROUP, request.options.groups)
        others = table.others(*known, *excluded)
        label = _likely_label(table, others, request)
        if label is None and others and not request.keys_are_inherited:
            choices = listing(headings[k] for k in others)
            request.note(f"no labels were found; set label_column to one of {choices}")
    if label is not None and [label] != usual and not request.options.classes:
        note(f"the labels were taken from {headings[label]!r}; for others, set label_column")
    return label


def _likely_label(table: DataTable, columns: Sequence[int], request: ReadRequest) -> int | None:
    """Return the one column that holds the classes asked for, or else the only one with repeats."""
    fitting = []
    classes = request.options.classes
    for k, column in table.read_names(columns).items():
        labels = set(map(request.label, column.names))
        if classes and not set(classes) <= labels:
            continue
        if classes or 1 < len(labels) < len(column.codes):
            fitting.append(k)
    return fitting[0] if len(fitting) == 1 else None


def _trial_names(
    table: DataTable, request: ReadRequest, trial: list[int], label: int | None
) -> list[str]:
    """Return a unique name for each trial. Numbers that restart get their session, as in "2/7"."""
    names = table.names(*trial).without_missing().as_text()
    session_columns = []
    if request.options.trial_column is None:
        others = table.others(*trial)
        session_columns = [k for k in others if words_in(table.headings[k]) & SESSION_WORDS]
    for k in session_columns:
        if len(table.names(k, *trial).names) > len(set(names)):
            trial = [*trial[:-1], k, trial[-1]]
            names = table.names(*trial).as_text()
    seen = {""}
    for row, name in enumerate(names):
        if name in seen:
            with_label = trial if label is None else [label, *trial]
            are_unique = len(set(table.names(*with_label).as_text())) == len(names)
            remedy = as_list(table, with_label if are_unique else [])
            raise InputError(
                f"{table.where(row)}: trial {name!r} is empty or repeated; number each once, or "
                f"set trial_column = {remedy}"
            )
        seen.add(name)
    return names


def _times(
    table: DataTable, request: ReadRequest, zero: int
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the zeros, and the starts and stops of their trials as far as the table has them."""
    headings = table.headings

    def times(column: int) -> Floats:
        with table.errors_in_header():
            what = f"{table.noun} {headings[column]!r}"
            stated = table.time_unit(column) or table.time_unit(zero)
            is_own = column == zero or stated is None
            time_unit = request.time_unit(stated, what, "event_time_unit") if is_own else stated
        return in_ms(table.numbers(column), time_unit or 1.0)

    def times_of_role(role: Role) -> Floats | None:
        found = candidates(headings, role)
        if len(found) != 1:
            return None
        # With a window, these columns only serve as a check, and may hold dates or remarks.
        if request.options.window and table.names(found[0]).numbers() is None:
            return None
        return times(found[0])

    zeros = times(zero)
    starts = times_of_role(_START)
    stops = times_of_role(STOP)
    if starts is None and (stops is not None or request.options.window is None):
        starts = times_of_role(EVENT)
    if starts is not None:
        request.mark_used("event_origin")
        if request.options.event_origin == "trial" and zero not in candidates(headings, _START):
            zeros = starts + zeros
    if stops is None:
        durations = times_of_role(DURATION)
        if durations is not None:
            stops = (zeros if starts is None else starts) + durations
    return zeros, starts, stops


def _outside_their_trials(
    table: DataTable,
    request: ReadRequest,
    zero: int,
    zeros: Floats,
    starts: Floats | None,
    stops: Floats | None,
) -> dict[int, str]:
    """Return an error by row, for zeros outside their trial by over a median trial's length."""
    if starts is None or request.options.event_origin == "recording":
        return {}
    heading = table.headings[zero]
    if stops is None or np.array_equal(zeros, starts, equal_nan=True):
        # Let each trial run until the next one starts.
        following = np.r_[np.sort(starts), np.inf]
        stops = following[np.searchsorted(following[:-1], starts, "right").clip(max=len(starts))]
    with np.errstate(invalid="ignore"):
        distances = np.maximum(starts - zeros, zeros - stops)
        lengths = stops - starts
    outside = np.flatnonzero(distances > _TOLERANCE_MS)
    if not len(outside):
        return {}
    found = (
        f"{heading} lies outside its trial's start and stop in {len(outside)} of {len(zeros)} rows"
    )
    is_relative = not ((zeros < 0) | (zeros > lengths)).any() and (zeros < starts)[outside].all()
    if is_relative and request.options.event_origin is None:
        raise InputError(
            f"{table.where(int(outside[0]))}: {found}; if it counts from the trial's start, set "
            'event_origin = "trial", and otherwise event_origin = "recording"'
        )
    usual_length = np.median(lengths[np.isfinite(lengths)]) if np.isfinite(lengths).any() else 0
    far = outside[distances[outside] > usual_length]
    if len(far) < len(outside):
        request.note(f'{found}; if that is meant, set event_origin = "recording"')
    return {
        row: f"{heading} = {zeros[row] / 1e3:g} s lies outside its trial, which starts at "
        f"{starts[row] / 1e3:g} s"
        for row in far.tolist()
    }


def _check_distinct(table: DataTable, request: ReadRequest, zero: int, zeros: Floats) -> None:
    times = zeros[~np.isnan(zeros)]
    n_distinct = len(np.unique(times))
    heading = table.headings[zero]
    if n_distinct == 1 < len(times):
        raise InputError(
            f"{heading} is {times[0] / 1e3:g} s in every row, so all trials would be the same; "
            "name a column with times on the recording's clock with event_column"
        )
    if n_distinct < len(times):
        request.note(f"{len(times) - n_distinct} events repeat the {heading} of another trial")
