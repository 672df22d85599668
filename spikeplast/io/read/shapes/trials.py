"""Cut a continuous recording into trials.

A `ContinuousRecording` has all its spikes on one clock. `TrialEvents` give each trial a "zero", the
time of its event, and perhaps a start and a stop. `cut` takes the spikes around each zero, and
counts their times from it. All times are in ms. A `window` is the user's start and stop around each
zero; a `span` is the start and stop that the data have.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.contracts import DataT
from spikeplast.data import Data, Spikes
from spikeplast.data.base import identify_trials, offsets_from, trial_names
from spikeplast.data.spikes import checked_times
from spikeplast.errors import ErrorInFile, InputError, note
from ..request import ReadRequest
from .unobserved import keep_observed, missed_trials

# Subtracting an event's time leaves rounding noise, which must not move a spike across an edge.
_DECIMALS_OF_MS = 6
_TOLERANCE_MS = 10.0**-_DECIMALS_OF_MS


@dataclass(frozen=True)
class TrialEvents:
    """One row for each trial; the times are in ms, on the recording's clock."""

    names: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    zeros: Floats | None = None
    """The time that becomes 0 in each trial."""
    starts: Floats | None = None
    stops: Floats | None = None
    trial_errors: Mapping[int, str] = field(default_factory=dict)
    """An error message for each row with a bad time. It is raised only if that trial is kept."""


@dataclass(frozen=True)
class ContinuousRecording:
    """Spikes on one clock, not yet in trials."""

    inputs: Ints
    """Each spike's index into `units`."""
    times: Floats
    units: Sequence[str]
    span: tuple[float, float] | None = None
    """The start and the stop of the recording, if the file says."""
    events: Callable[[], TrialEvents | None] = lambda: None
    """Reads the file's own trials. It is called only if the user gives no `events`."""
    gaps: Mapping[str, Floats] = field(default_factory=dict)
    """By unit, the stretches in which it was not observed: rows of a start and a stop."""
    former_units: tuple[str, ...] = ()
    """The names that release 0.1 gave the units, so that its runs can predict on this file."""

    def whole(self) -> Spikes:
        rows = np.zeros(len(self.times), np.uint8)
        spikes = Spikes.from_events(rows, self.inputs, self.times, units=self.units, span=self.span)
        return dataclasses.replace(spikes, former_units=self.former_units)

    def of_units(self, kept: Bools) -> Self:
        if kept.all():
            return self
        taken = kept[self.inputs]
        return dataclasses.replace(
            self,
            inputs=(np.cumsum(kept, dtype=np.int32) - 1)[self.inputs[taken]],
            times=self.times[taken],
            units=[name for name, is_kept in zip(self.units, kept, strict=True) if is_kept],
            former_units=(),
        )


FileContent: TypeAlias = Data | ContinuousRecording
"""What a reader returns."""


def concatenate_trains(trains: Sequence[Array]) -> tuple[Ints, Floats]:
    """Return the number of each spike's train, and all times."""
    train_index = np.repeat(
        np.arange(len(trains), dtype=np.int32), [len(train) for train in trains]
    )
    return train_index, np.concatenate([np.empty(0), *trains])


def relative_to(times: Floats, zeros: Floats | float) -> Floats:
    return (times - zeros).round(_DECIMALS_OF_MS)


def in_trials(found: FileContent, events: TrialEvents | None, request: ReadRequest) -> Data:
    """Cut a recording at these events, or else at its own; without any, it is one trial."""
    if not isinstance(found, ContinuousRecording):
        return found
    if not found.units and request.join is None:
        raise InputError("holds no unit and no spike; check how it was saved")
    events = events or found.events()
    if events is not None:
        return cut(found, events, request)
    whole = found.whole()
    if request.options.window is not None:
        window: tuple[float, float] = request.options.window
    else:
        window = (whole.times.min(initial=np.inf), whole.t_stop)
    start, stop = window
    missed = missed_trials(found.gaps, found.units, np.array([start]), np.array([stop]))
    if missed.any():
        request.note(
            f"unit {found.units[int(missed.argmax())]} was not observed all the time, "
            "which reads as silence; give events or a window that leave that time out"
        )
    return whole


def cut(recording: ContinuousRecording, events: TrialEvents, request: ReadRequest) -> Spikes:
    """Take the window around each event, or else each trial from its start to its stop."""
    zeros = events.zeros
    window = request.options.window
    if zeros is None:
        raise InputError(
            "the events have no times to cut the recording at; add a column time_s, or name it "
            "with event_column"
        )
    if window is not None:
        start, stop = window
        starts = np.full(len(zeros), start)
        stops = np.full(len(zeros), stop)
    elif events.stops is not None:
        first = zeros if events.starts is None else events.starts
        starts = relative_to(first, zeros)
        stops = relative_to(events.stops, zeros)
    else:
        raise InputError(
            'the events have no ends; give a window around them, such as ["0 ms", "500 ms"]'
        )
    trials = np.arange(len(zeros)) if events.names is None else trial_names(events.names)
    if events.groups is not None:
        request.groups.add(trials, events.groups)
    labels = events.labels
    wanted = np.ones(len(zeros), bool)
    if labels:
        wanted = np.array([request.is_wanted(label) for label in labels])
    usable = _usable(events, zeros + starts, zeros + stops, wanted, request)
    if recording.gaps:
        request.mark_used("unobserved")
    missed = missed_trials(
        recording.gaps, recording.units, (zeros + starts)[usable], (zeros + stops)[usable]
    )
    kept_units, kept_trials = keep_observed(
        missed, recording.units, trials[usable], wanted[usable], request
    )
    kept = np.flatnonzero(usable)[kept_trials]
    spikes = _around(
        recording.of_units(kept_units), zeros[kept], starts[kept], stops[kept], request
    )
    return with_trials(spikes, trials[kept], None if labels is None else np.array(labels)[kept])


def with_trials(data: DataT, trials: Array, labels: Sequence[str] | Array | None) -> DataT:
    return dataclasses.replace(data, **identify_trials(len(data), labels, trials))


def _usable(
    events: TrialEvents, starts: Floats, stops: Floats, wanted: Bools, request: ReadRequest
) -> Bools:
    """Return which trials have valid times. Refuse other wanted ones, unless `drop_incomplete`."""
    trial_errors = dict(events.trial_errors)
    for row in np.flatnonzero(~(np.isfinite(starts + stops) & (stops > starts))).tolist():
        name = row if events.names is None else events.names[row]
        problem = f"trial {name} runs from {starts[row]:g} to {stops[row]:g} ms"
        trial_errors.setdefault(
            row, request.with_place(f"{problem}, but needs an end after its start")
        )
    usable = np.ones(len(starts), bool)
    usable[list(trial_errors)] = False
    report_trial_errors(
        [message for row, message in sorted(trial_errors.items()) if wanted[row]], request
    )
    if not usable.any():
        raise InputError("no trial has an event to cut the recording at; check event_column")
    return usable


def report_trial_errors(trial_errors: Sequence[str], request: ReadRequest) -> None:
    """Refuse trials that lack a value or, with `drop_incomplete`, note that they are left out."""
    if trial_errors and not request.options.drop_incomplete:
        raise ErrorInFile(
            f"{trial_errors[0]}; correct it, or leave such trials out with drop_incomplete = true"
        )
    if trial_errors:
        note(f"{trial_errors[0]}; {len(trial_errors)} such trials were left out")


def _around(
    recording: ContinuousRecording,
    zeros: Floats,
    starts: Floats,
    stops: Floats,
    request: ReadRequest,
) -> Spikes:
    """Make a trial around each zero. `starts` and `stops` count from it; the stop is excluded."""
    order = np.argsort(checked_times(recording.times))
    sorted_times = recording.times[order]
    firsts = np.searchsorted(sorted_times, zeros + starts - _TOLERANCE_MS)
    counts = np.searchsorted(sorted_times, zeros + stops + _TOLERANCE_MS) - firsts
    request.check_spike_memory(len(sorted_times) + int(counts.sum()))
    _check_clocks(sorted_times, zeros, counts, request)
    rows = np.repeat(np.arange(len(zeros), dtype=np.int32), counts)
    # For each spike of each trial, its index in `sorted_times`. Trials may overlap.
    taken = np.arange(len(rows)) + (firsts - offsets_from(counts)[:-1])[rows]
    times = relative_to(sorted_times[taken], zeros[rows])
    kept = (times >= starts[rows]) & (times < stops[rows])
    spikes = Spikes.from_events(
        rows[kept],
        recording.inputs[order[taken[kept]]],
        times[kept],
        trials=np.arange(len(zeros)),
        units=recording.units,
        span=common_span(starts, stops),
    )
    return dataclasses.replace(spikes, former_units=recording.former_units)


def common_span(starts: Floats, stops: Floats) -> tuple[float, float] | None:
    """Return the start and the stop that all trials share, if they do."""
    same = len(starts) and max(np.ptp(starts), np.ptp(stops)) <= 2 * _TOLERANCE_MS
    return (float(starts[0]), float(stops[0])) if same and stops[0] > starts[0] else None


def _check_clocks(sorted_times: Floats, zeros: Floats, counts: Ints, request: ReadRequest) -> None:
    """Refuse or note events that do not fit the spikes, which suggests a wrong time unit."""
    if not len(sorted_times) or not len(zeros):
        return
    ranges = (
        f"the spikes lie from {sorted_times[0] / 1e3:g} to {sorted_times[-1] / 1e3:g} s and the "
        f"events from {zeros.min() / 1e3:g} to {zeros.max() / 1e3:g} s"
    )
    if not counts.any():
        raise InputError(f"no trial holds a spike: {ranges}; check both time units and the window")
    is_outside = (zeros < sorted_times[0]) | (zeros > sorted_times[-1])
    n_outside = np.count_nonzero((counts == 0) & is_outside)
    are_crowded = len(zeros) > 2 and np.ptp(zeros) < 0.01 * np.ptp(sorted_times)
    if n_outside:
        request.note(
            f"{n_outside} of {len(zeros)} trials lie outside the recording, and are empty: {ranges}"
        )
    elif are_crowded and np.diff(np.sort(zeros)).max() < 50:
        request.note(f"the events follow each other within 50 ms: {ranges}; check both time units")
