"""Read the table that has a row for each trial."""

from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError, listing, note
from spikeplast.io.text.headings import DURATION, EVENT, LABEL, STOP, TRIAL, Role, candidates
from ..request import ReadRequest, in_ms
from .row_names import AROUND_TRIALS, as_list, words_in
from .table import Table
from .trials import TrialEvents

_START = Role(None, ("start", "starttime", "tstart", "trialstart", "trialstarttime"), is_time=True)
# An event may be stamped by another clock than the ends of its trial.
_SLACK_MS = 1.0


def read_events(table: Table, request: ReadRequest, *, timed: bool) -> TrialEvents:
    """Read the names and the labels of the trials; their times only if they are needed."""
    headings, choice = table.headings, request.choice("event_column", "label_column")
    if not headings or not len(table.names(0).codes):
        raise InputError("has no rows below its header; export it again")
    with table.errors_in_header():
        # `trial_column` may be meant for the table of spikes alone.
        trial = request.choice("trial_column").optional().find_all(headings, TRIAL)
        zero = choice.require(headings, EVENT, table.noun) if timed else None
        label = _label_column(table, request, [*trial, zero])
    labels = None
    if label is not None:
        texts = table.names(label).spelled()
        labels = request.labels(texts, lambda row: f"{table.where(row)}: the label is empty")
    names = _trial_names(table, request, trial, label) if trial else None
    if zero is None:
        return TrialEvents(names, labels)
    zeros, starts, stops = _times(table, request, zero)
    faults = _outside_their_trials(table, request, zero, zeros, starts, stops)
    for row in np.flatnonzero(np.isnan(zeros)).tolist():
        faults[row] = f"{headings[zero]} is empty"
    _check_distinct(table, request, zero, zeros)
    placed = {row: request.placed(f"{table.where(row)}: {text}") for row, text in faults.items()}
    return TrialEvents(names, labels, zeros, starts, stops, placed)


def _label_column(table: Table, request: ReadRequest, known: Sequence[int | None]) -> int | None:
    headings, choice = table.headings, request.choice("label_column")
    usual = choice.matches(headings, LABEL)
    label = _likely_label(table, usual, request) if len(usual) > 1 else None
    label = choice.find(headings, LABEL) if label is None else label
    if label is None:
        time_roles = (EVENT, _START, STOP, DURATION)
        excluded = [k for role in time_roles for k in candidates(headings, role)]
        groups = request.options.groups
        excluded += candidates(headings, LABEL, groups) if groups else []
        others = table.others(*known, *excluded)
        label = _likely_label(table, others, request)
        if label is None and others and not request.inherited:
            choices = listing(headings[k] for k in others)
            request.note(f"no labels were found; set label_column to one of {choices}")
    if (
        label is not None
        and [label] != usual
        and not (request.options.classes or request.for_groups)
    ):
        note(f"the labels were taken from {headings[label]!r}; for others, set label_column")
    return label


def _likely_label(table: Table, columns: Sequence[int], request: ReadRequest) -> int | None:
    """Return the one column that holds the classes asked for, or else the only one with repeats."""
    fitting, classes = [], request.options.classes
    for k, column in table.read([], columns)[1].items():
        labels = set(map(request.label, column.names))
        if set(classes) <= labels if classes else 1 < len(labels) < len(column.codes):
            fitting.append(k)
    return fitting[0] if len(fitting) == 1 else None


def _trial_names(
    table: Table, request: ReadRequest, trial: list[int], label: int | None
) -> list[str]:
    """Name each trial once; numbers that start again in each session go by both."""
    names = table.names(*trial).without_missing().spelled()
    around = [k for k in table.others(*trial) if words_in(table.headings[k]) & AROUND_TRIALS]
    is_open = request.options.trial_column is None
    for k in around if is_open else ():
        if len(table.names(k, *trial).names) > len(set(names)):
            trial = [*trial[:-1], k, trial[-1]]
            names = table.names(*trial).spelled()
    seen = {""}
    for row, name in enumerate(names):
        if name in seen:
            both = [*([] if label is None else [label]), *trial]
            is_apart = len(set(table.names(*both).spelled())) == len(names)
            remedy = as_list(table, both if is_apart else [])
            raise InputError(
                f"{table.where(row)}: trial {name!r} is empty or repeated; number each once, or "
                f"set trial_column = {remedy}"
            )
        seen.add(name)
    return names


def _times(
    table: Table, request: ReadRequest, zero: int
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the events, and the starts and stops of their trials as far as the table has them."""
    headings = table.headings

    def times(column: int) -> Floats:
        with table.errors_in_header():
            what = f"{table.noun} {headings[column]!r}"
            stated = table.tick(column) or table.tick(zero)
            is_own = column == zero or stated is None
            tick = request.tick(stated, what, "event_time_unit") if is_own else stated
        return in_ms(table.numbers(column), tick or 1.0)

    def only(role: Role) -> Floats | None:
        found = candidates(headings, role)
        if len(found) != 1:
            return None
        # With a window, these columns only serve as a check, and may hold dates or remarks.
        if request.options.window and table.names(found[0]).numbers() is None:
            return None
        return times(found[0])

    zeros, starts, stops = times(zero), only(_START), only(STOP)
    if starts is None and (stops is not None or request.options.window is None):
        starts = only(EVENT)
    is_start = zero in candidates(headings, _START)
    if starts is not None and request.take("event_origin") == "trial" and not is_start:
        zeros = starts + zeros
    if stops is None and (durations := only(DURATION)) is not None:
        stops = (zeros if starts is None else starts) + durations
    return zeros, starts, stops


def _outside_their_trials(
    table: Table,
    request: ReadRequest,
    zero: int,
    zeros: Floats,
    starts: Floats | None,
    stops: Floats | None,
) -> dict[int, str]:
    """Find the events that lie so far from their own trials that another would be cut."""
    if starts is None or request.options.event_origin == "recording":
        return {}
    heading = table.headings[zero]
    if stops is None or np.array_equal(zeros, starts, equal_nan=True):
        following = np.r_[np.sort(starts), np.inf]
        stops = following[np.searchsorted(following[:-1], starts, "right").clip(max=len(starts))]
    with np.errstate(invalid="ignore"):
        distances, lengths = np.maximum(starts - zeros, zeros - stops), stops - starts
    outside = np.flatnonzero(distances > _SLACK_MS)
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


def _check_distinct(table: Table, request: ReadRequest, zero: int, zeros: Floats) -> None:
    times = zeros[~np.isnan(zeros)]
    n_distinct, heading = len(np.unique(times)), table.headings[zero]
    if n_distinct == 1 < len(times):
        raise InputError(
            f"{heading} is {times[0] / 1e3:g} s in every row, so all trials would be the same; "
            "name a column with times on the recording's clock with event_column"
        )
    if n_distinct < len(times):
        request.note(f"{len(times) - n_distinct} events repeat the {heading} of another trial")
