"""Cut a continuous recording into trials."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.data import Data, Spikes
from spikeplast.data.base import identify_trials, offsets_from, trial_names
from spikeplast.data.spikes import checked_times
from spikeplast.errors import InputError, note
from .options import ReadRequest

# Subtracting an event's time leaves rounding noise, which must not move a spike across an edge.
_DECIMALS_OF_MS = 6
_SLACK = 10.0**-_DECIMALS_OF_MS


@dataclass(frozen=True)
class TrialEvents:
    """One row for each trial; the times are in ms, on the recording's clock."""

    names: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    zeros: Floats | None = None
    """The time that becomes 0 in each trial."""
    starts: Floats | None = None
    stops: Floats | None = None


@dataclass(frozen=True)
class ContinuousRecording:
    """Spikes on one clock, not yet in trials."""

    inputs: Ints
    times: Floats
    units: Sequence[str]
    span: tuple[float, float] | None = None
    events: Callable[[], TrialEvents | None] = lambda: None
    """Reads the trials that the file itself has, which a table of the user's replaces."""

    def whole(self) -> Spikes:
        """Return all of it as one trial."""
        rows = np.zeros(len(self.times), np.uint8)
        return Spikes.from_events(rows, self.inputs, self.times, units=self.units, span=self.span)


FileContent: TypeAlias = Data | ContinuousRecording
"""What a reader returns."""


def joined(trains: Sequence[Array]) -> tuple[Ints, Floats]:
    """Return the number of each spike's train, and all times."""
    which = np.repeat(np.arange(len(trains), dtype=np.int32), [len(train) for train in trains])
    return which, np.concatenate([np.empty(0), *trains])


def cut(recording: ContinuousRecording, events: TrialEvents, request: ReadRequest) -> Spikes:
    """Take the window around each event, or else each trial from its start to its stop."""
    zeros, window = events.zeros, request.options.window
    if zeros is None:
        raise InputError(
            "the events have no times to cut the recording at; add a column time_s, or name it "
            "with event_column"
        )
    if window is not None:
        starts, stops = np.full(len(zeros), window[0]), np.full(len(zeros), window[1])
    elif events.stops is not None:
        first = zeros if events.starts is None else events.starts
        starts, stops = ((edge - zeros).round(_DECIMALS_OF_MS) for edge in (first, events.stops))
    else:
        raise InputError(
            'the events have no ends; give a window around them, such as ["0 ms", "500 ms"]'
        )
    trials = np.arange(len(zeros)) if events.names is None else trial_names(events.names)
    if len(bad := np.flatnonzero(~(np.isfinite(zeros + starts + stops) & (stops > starts)))):
        raise InputError(
            f"trial {trials[bad[0]]} runs from {zeros[bad[0]] + starts[bad[0]]:g} to "
            f"{zeros[bad[0]] + stops[bad[0]]:g} ms; give finite times, and an end after the start"
        )
    order = np.argsort(checked_times(recording.times))
    clock = recording.times[order]
    firsts = np.searchsorted(clock, zeros + starts - _SLACK)
    counts = np.searchsorted(clock, zeros + stops + _SLACK) - firsts
    request.reserve(len(clock) + int(counts.sum()))
    _check_clocks(clock, zeros, counts)
    rows = np.repeat(np.arange(len(zeros), dtype=np.int32), counts)
    taken = np.arange(len(rows)) + (firsts - offsets_from(counts)[:-1])[rows]
    times = (clock[taken] - zeros[rows]).round(_DECIMALS_OF_MS)
    kept = (times >= starts[rows]) & (times < stops[rows])
    return Spikes.from_events(
        rows[kept],
        recording.inputs[order[taken[kept]]],
        times[kept],
        request.with_missing_labels(events.labels or ()),
        trials=trials,
        units=recording.units,
        span=common_span(starts, stops),
    )


def common_span(starts: Floats, stops: Floats) -> tuple[float, float] | None:
    """Return the start and the stop that all trials share, if they do."""
    same = len(starts) and max(np.ptp(starts), np.ptp(stops)) <= 2 * _SLACK
    return (float(starts[0]), float(stops[0])) if same and stops[0] > starts[0] else None


def _check_clocks(clock: Floats, zeros: Floats, counts: Ints) -> None:
    if not len(clock) or not len(zeros):
        return
    ranges = (
        f"the spikes lie from {clock[0] / 1e3:g} to {clock[-1] / 1e3:g} s and the events from "
        f"{zeros.min() / 1e3:g} to {zeros.max() / 1e3:g} s"
    )
    if not counts.any():
        raise InputError(f"no trial holds a spike: {ranges}; check both time units and the window")
    if outside := np.count_nonzero((counts == 0) & ((zeros < clock[0]) | (zeros > clock[-1]))):
        note(f"{outside} of {len(zeros)} trials lie outside the recording, and are empty: {ranges}")


def labelled(data: Data, events: TrialEvents, request: ReadRequest) -> Data:
    """Give trials the labels of a table: by their names if it has any, else row by row."""
    if events.labels is None:
        raise InputError("the events have no labels; add a column label, or set label_column")
    labels = list(events.labels)
    if events.names is not None:
        by_trial = dict(zip(events.names, labels, strict=True))
        for trial in map(str, data.trials):
            if trial not in by_trial:
                raise InputError(f"trial {trial} has no row among the events; add one")
        if isinstance(data, Spikes):
            data = _with_silent_trials(data, events.names)
        labels = [by_trial[trial] for trial in map(str, data.trials)]
    if len(labels) != len(data):
        raise InputError(
            f"has {len(data)} trials, but the events have {len(labels)} rows; give a row for "
            "each, or a column trial"
        )
    fields = identify_trials(len(data), request.with_missing_labels(labels), data.trials)
    return dataclasses.replace(data, **fields)


def _with_silent_trials(spikes: Spikes, names: Sequence[str]) -> Spikes:
    position = {name: index for index, name in enumerate(names)}
    rows = np.array([position[str(trial)] for trial in spikes.trials])[spikes.trial_positions()]
    return Spikes.from_events(
        rows,
        spikes.inputs,
        spikes.times,
        trials=trial_names(names),
        units=spikes.units,
        span=spikes.span,
    )
