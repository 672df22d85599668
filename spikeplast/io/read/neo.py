"""Read neo objects, the files that neo reads, and Brian2's spike monitors.

In neo, a Block contains Segments, and a Segment contains SpikeTrains, Events (times) and Epochs
(intervals). Several Segments are read as one trial each, with the labels in their annotations. A
single Segment is a continuous recording, which its Events or Epochs may cut into trials.
All times are converted to ms.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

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
from .shapes.row_names import LOCATION_WORDS, words_in
from .shapes.table import ArrayTable, as_text
from .shapes.trials import (
    ContinuousRecording,
    FileContent,
    TrialEvents,
    common_span,
    concatenate_trains,
)

if TYPE_CHECKING:
    import brian2
    import neo
_BY_SUFFIX = {".nix": "NixIO", ".pkl": "PickleIO"}
# These classes guess the time unit or the sampling rate, so they are never used.
_EXCLUDED_CLASSES = ("AsciiSpikeTrainIO", "AsciiSignalIO", "KlustaKwikIO", "NestIO", "ExampleIO")
# A train's start or stop this close to a spike was probably rounded from that spike.
_ROUNDING_MS = 1.001


def read_neo_file(path: Path, request: ReadRequest, usual: str | None = None) -> FileContent:
    """Read a file or folder with the user's neo class, else `usual`, else its extension's."""
    import neo

    request.mark_used("neo_io")
    name = request.options.neo_io or usual or _class_for(path)
    classes = {cls.__name__: cls for cls in neo.io.iolist if cls.__name__ not in _EXCLUDED_CLASSES}
    if name not in classes:
        raise InputError(f"neo_io = {name!r}: not available; {suggest(name, classes)}")
    if name == "PickleIO" and not request.options.allow_pickle:
        raise InputError(f"is a pickle, and {PICKLE_REMEDY}")
    try:
        if name == "NixIO":
            _check_nix_size(path, request)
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
    names = [cls.__name__ for cls in fitting if cls.__name__ not in _EXCLUDED_CLASSES]
    if len(names) == 1:
        return str(names[0])
    if names:
        raise InputError(f"neo has several readers for it; set neo_io to one of {listing(names)}")
    raise InputError(
        "unknown kind of file; if it is text, end its name in .txt. Otherwise use .csv, "
        ".parquet, .xlsx, .npz, .npy, .mat, .h5, .nwb or .nix, or name a neo class with neo_io"
    )


def _check_nix_size(path: Path, request: ReadRequest) -> None:
    """neo loads every array of a NIX file, and they may be compressed."""
    with open_hdf5(path) as file:
        arrays = [each for block in file["data"].values() for each in block["data_arrays"].values()]
        request.limits.check_memory(sum(each["data"].nbytes for each in arrays if "data" in each))


def _spikes_only(reader: "neo.io.baseio.BaseIO") -> "list[neo.Block]":
    """Leave the raw signals on disk, where the reader can."""
    blocks: list[neo.Block] = reader.read(lazy=reader.support_lazy)
    for segment in (segment for block in blocks for segment in block.segments):
        for kind in ("spiketrains", "events", "epochs"):
            loaded = [x.load() if hasattr(x, "load") else x for x in getattr(segment, kind)]
            setattr(segment, kind, loaded)
    return blocks


def from_objects(given: object, request: ReadRequest) -> FileContent:
    """Read a Block, Segments, SpikeTrains or SpikeMonitors, or a list with one for each trial."""
    if _is_monitor(given):
        return _of_monitor(given)
    items: list[neo.core.baseneo.BaseNeo] = list(given) if _is_list(given) else [given]
    if items and all(hasattr(item, "segments") for item in items):
        if "spikeplast_format" in items[0].annotations:
            return _of_own_recording(items[0], request)
        items = [segment for block in items for segment in block.segments]
    elif items and all(map(_is_train, items)):
        items = [items]
    if items and all(map(_is_monitor, items)):
        recorded = [_of_monitor(item) for item in items]
        return _as_trials(recorded, labels=None, names=None, request=request)
    trains = [list(getattr(item, "spiketrains", item)) for item in items if _has_trains(item)]
    if len(trains) < len(items) or not any(trains):
        raise InputError(
            "found no spike trains; give a path, a neo Block, Segments, lists of SpikeTrains, or "
            "a Brian2 SpikeMonitor"
        )
    names = _unit_names(trains, request)
    trials = [
        _of_trains(own_trains, own_names, request)
        for own_trains, own_names in zip(trains, names, strict=True)
    ]
    annotations = [getattr(item, "annotations", {}) for item in items]
    if len(items) == 1 and not request.spike_columns().matches(list(annotations[0] or ()), LABEL):
        gaps = _gaps(trains[0], trials[0])
        return dataclasses.replace(
            trials[0], events=lambda: _marked_events(items[0], request), gaps=gaps
        )
    spikes = _as_trials(
        trials, _labels(annotations, request), _trial_names(annotations, request), request
    )
    _record_groups(annotations, spikes, request)
    return spikes


def holds_neo(given: object) -> bool:
    """Whether this is an object of neo or a monitor of Brian2, or a list of them."""
    if _is_list(given):
        return any(map(holds_neo, list(given)[:1000]))
    return _is_monitor(given) or any(
        hasattr(given, each) for each in ("segments", "spiketrains", "t_stop")
    )


def _is_monitor(item: object) -> bool:
    return any(cls.__name__ == "EventMonitor" for cls in type(item).__mro__)


def _is_list(item: object) -> "TypeGuard[Sequence[neo.core.baseneo.BaseNeo]]":
    return isinstance(item, list | tuple) or type(item).__name__ in ("SpikeTrainList", "ObjectList")


def _is_train(item: object) -> bool:
    return isinstance(item, np.ndarray) and item.ndim == 1


def _has_trains(item: object) -> bool:
    return hasattr(item, "spiketrains") or (_is_list(item) and all(map(_is_train, item)))


def _ms(quantity: ArrayLike) -> Floats:
    values, time_unit = magnitude(quantity, "a time")
    return in_ms(np.atleast_1d(values), time_unit or 1.0)


def _of_monitor(monitor: "brian2.SpikeMonitor") -> ContinuousRecording:
    if not {"i", "t"} <= set(monitor.record_variables):
        raise InputError("the SpikeMonitor only counts; make it with record=True")
    return ContinuousRecording(
        inputs=np.asarray(monitor.i[:]),
        times=_ms(monitor.t[:]),
        units=numbered(len(monitor.source)),
    )


def _of_trains(
    trains: "list[neo.SpikeTrain]", names: Sequence[str], request: ReadRequest
) -> ContinuousRecording:
    converted = []
    for train in trains:
        values, time_unit = magnitude(train, "a spike train")
        converted.append(in_ms(values, request.time_unit(time_unit, "a spike train")))
    span = None
    if trains and all(hasattr(train, "t_stop") for train in trains):
        start = min(_ms(train.t_start)[0] for train in trains)
        stop = max(_ms(train.t_stop)[0] for train in trains)
        span = (start, stop)
    inputs, times = concatenate_trains(converted)
    return ContinuousRecording(inputs=inputs, times=times, units=names, span=span)


def _unit_names(trials: "list[list[neo.SpikeTrain]]", request: ReadRequest) -> list[Sequence[str]]:
    """Name the trains by an annotation, by their own names, or else by their positions."""
    for names in _names_from_annotations(trials, request):
        if _are_usable(names):
            return list(names)
    own_names = [as_text([getattr(train, "name", None) for train in trains]) for trains in trials]
    flat = [name for trial in own_names for name in trial]
    # A name that no other trial has names only that train, and not its unit.
    recur = len(trials) == 1 or len(set(flat)) < len(flat)
    if recur and _are_usable(own_names):
        return list(own_names)
    counts = {len(trains) for trains in trials if trains}
    if len(counts) > 1:
        raise InputError(
            f"the trials have from {min(counts)} to {max(counts)} spike trains, and nothing tells "
            "which unit each is; name the trains, or add empty ones for silent units"
        )
    return [numbered(len(trains)) for trains in trials]


def _names_from_annotations(
    trials: "list[list[neo.SpikeTrain]]", request: ReadRequest
) -> list[list[list[str]]]:
    """Return the ways to name the trains by annotations, best first, as [way][trial][train]."""
    request.mark_used("unit_column")
    given = request.options.unit_column
    annotations = [[getattr(train, "annotations", {}) for train in trains] for trains in trials]
    shared = sorted(set.intersection(*(set(each) for trial in annotations for each in trial)))
    keys = [shared[k] for k in request.choice("unit_column").matches(shared, UNIT)]
    if given and not keys and not request.keys_are_inherited:
        raise InputError(f"unit_column = {given!r}: no such annotation; {suggest(given, shared)}")
    key_lists = [keys] if given and keys else [[key] for key in keys]
    # If the unit numbers start again on each channel, the channel is part of the name.
    locations = [key for key in shared if words_in(key) & LOCATION_WORDS]
    if locations:
        key_lists += [[*locations, *key_list] for key_list in key_lists]

    def names_by(key_list: list[str], trial: Sequence[Mapping[str, object]]) -> list[str]:
        return ["/".join(as_text([train[key] for key in key_list])) for train in trial]

    return [[names_by(key_list, trial) for trial in annotations] for key_list in key_lists]


def _are_usable(names_by_trial: list[list[str]]) -> bool:
    """Whether the names differ within each trial, and none is empty or was made up by neo."""
    for names in names_by_trial:
        if len(set(names)) < len(names):
            return False
        if any(not name or name.startswith("neo.") for name in names):
            return False
    return True


def _record_groups(
    annotations: Sequence[Mapping[str, object]], spikes: Spikes, request: ReadRequest
) -> None:
    keys = sorted({key for each in annotations for key in each})
    column = request.find_groups(keys)
    if column is not None:
        request.groups.add(spikes.trials, as_text([each.get(keys[column]) for each in annotations]))


def _labels(annotations: Sequence[Mapping[str, object]], request: ReadRequest) -> list[str] | None:
    keys = sorted({key for each in annotations for key in each})
    column = request.spike_columns().find(keys, LABEL)
    if column is None:
        return None
    return request.trial_labels(as_text([each.get(keys[column]) for each in annotations]))


def _trial_names(
    annotations: Sequence[Mapping[str, object]], request: ReadRequest
) -> list[str] | None:
    names = as_text([each.get("trial", each.get("trial_id")) for each in annotations])
    if request.options.trial_column:
        table = _table_of(annotations)
        found = request.choice("trial_column").optional().find_all(table.headings, TRIAL)
        names = table.names(*found).as_text() if found else names
    return names if all(names) and len(set(names)) == len(names) else None


def _as_trials(
    trials: list[ContinuousRecording],
    labels: list[str] | None,
    names: list[str] | None,
    request: ReadRequest,
) -> Spikes:
    """Join trials; if they follow one another on one clock, each counts from its own start."""
    units = max((trial.units for trial in trials), key=len)
    if any(trial.units and trial.units != units for trial in trials):
        _, units = sort_units([name for trial in trials for name in trial.units])
    position = {name: index for index, name in enumerate(units)}
    inputs = [np.array([position[name] for name in t.units], np.int32)[t.inputs] for t in trials]
    starts, stops = np.array([t.span for t in trials if t.span]).reshape(-1, 2).T
    times = [trial.times for trial in trials]
    # If all trials overlap in time, then each already has a clock of its own.
    if len(starts) and starts.max() > max(starts.min(), 0) and starts.max() >= stops.min() - 1e-6:
        request.note("the trials follow one another on one clock, so each counts from its t_start")
        offsets = [trial.span[0] if trial.span else 0 for trial in trials]
        times = [(own - offset).round(6) for own, offset in zip(times, offsets, strict=True)]
        stops = (stops - starts).round(6)
        starts = 0 * starts
    trial_index, all_times = concatenate_trains(times)
    return Spikes.from_events(
        trial_index,
        np.concatenate(inputs),
        all_times,
        labels,
        trials=np.arange(len(trials)) if names is None else trial_names(names),
        units=units,
        span=common_span(starts, stops),
    )


def _marked_events(segment: "neo.Segment", request: ReadRequest) -> TrialEvents | None:
    """Return the trials that a Segment's Epoch or Event marks, if it has one."""
    if not hasattr(segment, "epochs"):  # a plain list of trains
        return None
    request.mark_used("intervals")
    name = request.options.intervals
    epochs = list(segment.epochs)
    events = list(segment.events)
    marks = [mark for mark in epochs + events if name is not None and mark.name == name]
    if name is not None and not marks and not request.keys_are_inherited:
        known = [str(mark.name) for mark in epochs + events]
        raise InputError(f"intervals = {name!r}: not found; {suggest(name, known)}")
    if not marks:
        # An Event has no end, so it gives trials only together with a window.
        usable = epochs + events if request.options.window else epochs
        marks = [mark for mark in usable if len(mark) > 1]
    if len(marks) > 1:
        raise InputError(
            f"the trials may be {listing(mark.name for mark in marks)}; choose with intervals"
        )
    if not marks:
        return None
    table, request = table_of_marks(marks[0], request)
    return read_events(table, request, timed=True)


def table_of_marks(
    marks: "neo.Event | neo.Epoch", request: ReadRequest
) -> tuple[ArrayTable, ReadRequest]:
    """Return a neo Event or Epoch as a table of its times, labels and array annotations."""
    given_unit: float | None = request.options.event_time_unit
    if given_unit not in (None, 1.0) and request.options.event_column is None:
        request = request.ignoring("event_time_unit")  # the times carry their own unit
    starts = _ms(marks.times)
    columns = {"start_ms": starts, "label": np.asarray(marks.labels)}
    if hasattr(marks, "durations"):
        columns["stop_ms"] = starts + _ms(marks.durations)
    columns = {name: each for name, each in columns.items() if len(each) == len(starts)}
    others = {k: v for k, v in marks.array_annotations.items() if k not in columns}
    # These trials are named by their positions, unless the user names an annotation.
    options = request.options
    request = request.changed(
        event_column=options.event_column or "start_ms", trial_column=options.trial_column or ()
    )
    return ArrayTable([*columns.items(), *others.items()]), request


def _table_of(annotations: Sequence[Mapping[str, object]]) -> ArrayTable:
    keys = sorted({key for each in annotations for key in each})
    return ArrayTable(
        (key, np.array(as_text([each.get(key) for each in annotations]))) for key in keys
    )


def _gaps(trains: "list[neo.SpikeTrain]", recording: ContinuousRecording) -> dict[str, Floats]:
    """Return by unit the (start, stop) rows in which only the other trains were observed."""
    if recording.span is None:
        return {}
    gaps = {}
    for name, train in zip(recording.units, trains, strict=True):
        start = _ms(train.t_start)[0]
        stop = _ms(train.t_stop)[0]
        times = _ms(train)
        # A start or stop that was only taken from the first or last spike marks no gap.
        fits_start = len(times) and start > times.min() - _ROUNDING_MS
        fits_stop = len(times) and stop < times.max() + _ROUNDING_MS
        is_late = start > recording.span[0] and not fits_start
        is_early = stop < recording.span[1] and not fits_stop
        unobserved = []
        if is_late:
            unobserved.append((-np.inf, start))
        if is_early:
            unobserved.append((stop, np.inf))
        gaps[name] = np.array(unobserved).reshape(-1, 2)
    return gaps


def _of_own_recording(block: "neo.Block", request: ReadRequest) -> Spikes:
    recording = recording_in(block)
    if not recording.trials or "input" not in recording.trials[0].recorded.trains:
        raise InputError("is a recording without input spikes; give the data of the run")
    trials = []
    for recorded in (trial.recorded for trial in recording.trials):
        times, inputs = recorded.trains["input"]
        span = recorded.t_start, recorded.t_stop
        trials.append(ContinuousRecording(np.asarray(inputs), times, recording.units, span))
    labels = request.trial_labels([trial.label for trial in recording.trials])
    return _as_trials(trials, labels, [trial.name for trial in recording.trials], request)
