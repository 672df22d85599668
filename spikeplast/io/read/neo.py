"""Read neo objects, the files that neo reads, and Brian2's monitors."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data import Spikes
from spikeplast.data.base import trial_names
from spikeplast.data.unit_names import numbered, sort_units
from spikeplast.errors import InputError, listing, suggest
from spikeplast.units import magnitude
from ..locks import lockable_copy
from ..text.headings import LABEL, TRIAL, UNIT
from .exports import recording_in
from .hdf5 import open_hdf5
from .npz import PICKLE_REMEDY
from .request import ReadRequest, in_ms
from .shapes.event_table import read_events
from .shapes.row_names import AROUND_UNITS, words_in
from .shapes.table import ArrayTable, spelled
from .shapes.trials import ContinuousRecording, FileContent, TrialEvents, common_span, joined

_BY_SUFFIX = {".nix": "NixIO", ".pkl": "PickleIO"}
# These take a time unit or a sampling rate for granted.
_GUESSING = ("AsciiSpikeTrainIO", "AsciiSignalIO", "KlustaKwikIO", "NestIO", "ExampleIO")
# A train's start or stop this close to a spike was probably rounded from that spike.
_FITTED_MS = 1.001


def read_neo_file(path: Path, request: ReadRequest, usual: str | None = None) -> FileContent:
    """Read a file or a folder with the neo class that the user or its extension names."""
    import neo

    name = request.take("neo_io") or usual or _class_for(path)
    classes = {cls.__name__: cls for cls in neo.io.iolist if cls.__name__ not in _GUESSING}
    if name not in classes:
        raise InputError(f"neo_io = {name!r}: not available; {suggest(name, classes)}")
    if name == "PickleIO" and not request.options.allow_pickle:
        raise InputError(f"is a pickle, and {PICKLE_REMEDY}")
    try:
        if name == "NixIO":
            _reserve_hdf5(path, request)
            with lockable_copy(path) as copy, neo.io.NixIO(str(copy), mode="ro") as file:
                found = file.read_all_blocks()
        elif name == "PickleIO":
            found = classes[name](str(path)).read_block()
        else:
            found = _spikes_only(classes[name](str(path)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # neo's many readers raise all kinds
        raise InputError(
            f"neo's {name} cannot read it ({type(error).__name__}: {error}); check the file, or "
            "name another class with neo_io"
        ) from None
    return from_objects(found, request)


def _class_for(path: Path) -> str:
    import neo

    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    fitting = neo.io.io_by_extension.get(path.suffix.lower().lstrip("."), [])
    names = [cls.__name__ for cls in fitting if cls.__name__ not in _GUESSING]
    if len(names) == 1:
        return str(names[0])
    raise InputError(
        f"neo has several readers for it; set neo_io to one of {listing(names)}"
        if names
        else "unknown kind of file; if it is text, end its name in .txt. Otherwise use .csv, "
        ".parquet, .xlsx, .npz, .npy, .mat, .h5, .nwb or .nix, or name a neo class with neo_io"
    )


def _reserve_hdf5(path: Path, request: ReadRequest) -> None:
    """neo loads every array of a NIX file, and they may be compressed."""
    with open_hdf5(path) as file:
        arrays = [each for block in file["data"].values() for each in block["data_arrays"].values()]
        request.limits.check_memory(sum(each["data"].nbytes for each in arrays if "data" in each))


def _spikes_only(reader: Any) -> list[Any]:
    """Leave the raw signals on disk, where the reader can."""
    blocks: list[Any] = reader.read(lazy=reader.support_lazy)
    for segment in (segment for block in blocks for segment in block.segments):
        for kind in ("spiketrains", "events", "epochs"):
            loaded = [x.load() if hasattr(x, "load") else x for x in getattr(segment, kind)]
            setattr(segment, kind, loaded)
    return blocks


def from_objects(given: Any, request: ReadRequest) -> FileContent:
    """Read a Block, Segments, SpikeTrains or SpikeMonitors, or a list with one for each trial."""
    if _is_monitor(given):
        return _of_monitor(given)
    items = list(given) if _is_list(given) else [given]
    if items and all(hasattr(item, "segments") for item in items):
        if "spikeplast_format" in items[0].annotations:
            return _of_own_recording(items[0], request)
        items = [segment for block in items for segment in block.segments]
    elif items and all(map(_is_train, items)):
        items = [items]
    if items and all(map(_is_monitor, items)):
        return _side_by_side([_of_monitor(item) for item in items], None, None, request)
    trains = [list(getattr(item, "spiketrains", item)) for item in items if _has_trains(item)]
    if len(trains) < len(items) or not any(trains):
        raise InputError(
            "found no spike trains; give a path, a neo Block, Segments, lists of SpikeTrains, or "
            "a Brian2 SpikeMonitor"
        )
    names = _unit_names(trains, request)
    trials = [_of_trains(*each, request) for each in zip(trains, names, strict=True)]
    annotations = [getattr(item, "annotations", {}) for item in items]
    if len(items) == 1 and not request.spike_columns().matches(list(annotations[0] or ()), LABEL):
        gaps = _gaps(trains[0], trials[0])
        return dataclasses.replace(
            trials[0], events=lambda: _marked_events(items[0], request), gaps=gaps
        )
    return _side_by_side(
        trials, _labels(annotations, request), _trial_names(annotations, request), request
    )


def holds_neo(given: Any) -> bool:
    """Whether this is an object of neo or a monitor of Brian2, or a list of them."""
    if _is_list(given):
        return any(map(holds_neo, list(given)[:1000]))
    return _is_monitor(given) or any(
        hasattr(given, each) for each in ("segments", "spiketrains", "t_stop")
    )


def _is_monitor(item: Any) -> bool:
    return any(cls.__name__ == "EventMonitor" for cls in type(item).__mro__)


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple) or type(item).__name__ in ("SpikeTrainList", "ObjectList")


def _is_train(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.ndim == 1


def _has_trains(item: Any) -> bool:
    return hasattr(item, "spiketrains") or (_is_list(item) and all(map(_is_train, item)))


def _ms(quantity: Any) -> Floats:
    values, tick = magnitude(quantity, "a time")
    return in_ms(np.atleast_1d(values), tick or 1.0)


def _of_monitor(monitor: Any) -> ContinuousRecording:
    if not {"i", "t"} <= set(monitor.record_variables):
        raise InputError("the SpikeMonitor only counts; make it with record=True")
    return ContinuousRecording(
        np.asarray(monitor.i[:]), _ms(monitor.t[:]), numbered(len(monitor.source))
    )


def _of_trains(
    trains: list[Any], names: Sequence[str], request: ReadRequest
) -> ContinuousRecording:
    converted = []
    for train in trains:
        values, tick = magnitude(train, "a spike train")
        converted.append(in_ms(values, request.tick(tick, "a spike train")))
    span = None
    if trains and all(hasattr(train, "t_stop") for train in trains):
        starts, stops = zip(*((train.t_start, train.t_stop) for train in trains), strict=True)
        span = min(_ms(t)[0] for t in starts), max(_ms(t)[0] for t in stops)
    return ContinuousRecording(*joined(converted), names, span)


def _unit_names(trials: list[list[Any]], request: ReadRequest) -> list[Sequence[str]]:
    """Name the trains by an annotation, by their own names, or else by their positions."""
    given = request.take("unit_column")
    notes = [[getattr(train, "annotations", {}) for train in trains] for trains in trials]
    shared = sorted(set.intersection(*(set(each) for trial in notes for each in trial)))
    keys = [shared[k] for k in request.choice("unit_column").matches(shared, UNIT)]
    if given and not keys and not request.inherited:
        raise InputError(f"unit_column = {given!r}: no such annotation; {suggest(given, shared)}")
    places = [key for key in shared if words_in(key) & AROUND_UNITS]
    groups = [keys] if given and keys else [[key] for key in keys]
    # Numbers that start again on each channel name a unit only together with it.
    groups += [[*places, *group] for group in groups if places]
    ways = [
        [["/".join(spelled([each[key] for key in group])) for each in trial] for trial in notes]
        for group in groups
    ]
    ways.append([spelled([getattr(t, "name", None) for t in trains]) for trains in trials])
    for names in ways:
        flat = [name for trial in names for name in trial]
        distinct = all(len(set(trial)) == len(trial) for trial in names)
        recurring = len(trials) == 1 or len(set(flat)) < len(flat) or names is not ways[-1]
        if distinct and recurring and all(name and not name.startswith("neo.") for name in flat):
            return list(names)
    if len(counts := {len(trains) for trains in trials if trains}) > 1:
        raise InputError(
            f"the trials have from {min(counts)} to {max(counts)} spike trains, and nothing tells "
            "which unit each is; name the trains, or add empty ones for silent units"
        )
    return [numbered(len(trains)) for trains in trials]


def _labels(annotations: list[dict[str, Any]], request: ReadRequest) -> list[str] | None:
    keys = sorted({key for each in annotations for key in each})
    column = request.spike_columns().find(keys, LABEL)
    if column is None:
        return None
    return request.trial_labels(spelled([each.get(keys[column]) for each in annotations]))


def _trial_names(annotations: list[dict[str, Any]], request: ReadRequest) -> list[str] | None:
    names = spelled([each.get("trial", each.get("trial_id")) for each in annotations])
    if request.options.trial_column:
        table = _table_of(annotations)
        found = request.choice("trial_column").optional().find_all(table.headings, TRIAL)
        names = table.names(*found).spelled() if found else names
    return names if all(names) and len(set(names)) == len(names) else None


def _side_by_side(
    trials: list[ContinuousRecording],
    labels: list[str] | None,
    names: list[str] | None,
    request: ReadRequest,
) -> Spikes:
    """Join trials; if they follow one another on one clock, each counts from its own start."""
    units = max((trial.units for trial in trials), key=len)
    if any(trial.units and trial.units != units for trial in trials):
        _, units = sort_units([name for trial in trials for name in trial.units])
    place = {name: index for index, name in enumerate(units)}
    inputs = [np.array([place[name] for name in t.units], np.int32)[t.inputs] for t in trials]
    starts, stops = np.array([t.span for t in trials if t.span]).reshape(-1, 2).T
    times = [trial.times for trial in trials]
    # Trials that share a moment are on a clock that starts anew in each.
    if len(starts) and starts.max() > max(starts.min(), 0) and starts.max() >= stops.min() - 1e-6:
        request.note("the trials follow one another on one clock, so each counts from its t_start")
        times = [(t.times - (t.span or (0,))[0]).round(6) for t in trials]
        starts, stops = 0 * starts, (stops - starts).round(6)
    rows, all_times = joined(times)
    return Spikes.from_events(
        rows,
        np.concatenate(inputs),
        all_times,
        labels,
        trials=np.arange(len(trials)) if names is None else trial_names(names),
        units=units,
        span=common_span(starts, stops),
    )


def _marked_events(segment: Any, request: ReadRequest) -> TrialEvents | None:
    """Return the trials that a segment's one Epoch, or with a window its one Event, marks."""
    name, window = request.take("intervals"), request.options.window
    epochs, events = (list(getattr(segment, kind, ())) for kind in ("epochs", "events"))
    marks = [mark for mark in epochs + events if name is not None and mark.name == name]
    if name is not None and not marks and not request.inherited:
        known = [str(mark.name) for mark in epochs + events]
        raise InputError(f"intervals = {name!r}: not found; {suggest(name, known)}")
    marks = marks or [mark for mark in epochs + (events if window else []) if len(mark) > 1]
    if len(marks) > 1:
        raise InputError(
            f"the trials may be {listing(mark.name for mark in marks)}; choose with intervals"
        )
    return read_events(*table_of_marks(marks[0], request), timed=True) if marks else None


def table_of_marks(marks: Any, request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Return a neo Event or Epoch as a table of its times, labels and array annotations."""
    zeros = _ms(marks.times)
    columns = {"start_ms": zeros, "label": np.asarray(marks.labels)}
    if hasattr(marks, "durations"):
        columns["stop_ms"] = zeros + _ms(marks.durations)
    columns = {name: each for name, each in columns.items() if len(each) == len(zeros)}
    others = {k: v for k, v in marks.array_annotations.items() if k not in columns}
    # The trials of marks go by their positions, unless the user names an annotation.
    options = request.options
    request = request.changed(
        event_column=options.event_column or "start_ms", trial_column=options.trial_column or ()
    )
    return ArrayTable([*columns.items(), *others.items()]), request


def _table_of(annotations: list[dict[str, Any]]) -> ArrayTable:
    keys = sorted({key for each in annotations for key in each})
    return ArrayTable(
        (key, np.array(spelled([each.get(key) for each in annotations]))) for key in keys
    )


def _gaps(trains: list[Any], recording: ContinuousRecording) -> dict[str, Floats]:
    """A train that starts later or stops sooner than the others was not observed meanwhile."""
    if recording.span is None:
        return {}
    gaps = {}
    for name, train in zip(recording.units, trains, strict=True):
        start, stop, times = _ms(train.t_start)[0], _ms(train.t_stop)[0], _ms(train)
        # An end that was merely set to fit the spikes says nothing.
        fits_start = len(times) and start > times.min() - _FITTED_MS
        fits_stop = len(times) and stop < times.max() + _FITTED_MS
        is_late = start > recording.span[0] and not fits_start
        is_early = stop < recording.span[1] and not fits_stop
        gaps[name] = np.array(
            [(-np.inf, start)] * bool(is_late) + [(stop, np.inf)] * bool(is_early)
        ).reshape(-1, 2)
    return gaps


def _of_own_recording(block: Any, request: ReadRequest) -> Spikes:
    """Read back the input spikes of a recording that spikeplast wrote."""
    recording = recording_in(block)
    if not recording.trials or "input" not in recording.trials[0].recorded.trains:
        raise InputError("is a recording without input spikes; give the data of the run")
    trials = []
    for recorded in (trial.recorded for trial in recording.trials):
        times, inputs = recorded.trains["input"]
        span = recorded.t_start, recorded.t_stop
        trials.append(ContinuousRecording(np.asarray(inputs), times, recording.units, span))
    labels = request.trial_labels([trial.label for trial in recording.trials])
    return _side_by_side(trials, labels, [trial.name for trial in recording.trials], request)
