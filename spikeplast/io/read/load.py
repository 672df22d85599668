"""Load a user's data, from Python or from a protocol's `[data]` table."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Rng
from spikeplast.contracts import Model, Source, Task
from spikeplast.data import Data, Spikes
from spikeplast.errors import InputError, errors_in_file, note
from spikeplast.limits import Limits
from spikeplast.parameters import Folds, Table
from spikeplast.parameters.fields import parameter_section, with_section
from ..text.headings import EVENT
from . import formats, nest, paths, workbook
from .groups import with_groups
from .join import Part, join, part_request
from .objects import events_in, read_object
from .options import ReadOptions
from .request import ReadRequest
from .selection import select
from .shapes.event_table import read_events
from .shapes.labels import labelled
from .shapes.table import Table as EventTable, spelled
from .shapes.trials import ContinuousRecording, FileContent, TrialEvents, in_trials

__all__ = ["FileSource"]


class _FileKeys(Source):
    path: Path | Annotated[tuple[Path, ...], Field(min_length=1)]
    """A file or folder, relative to the protocol; or several, as a list or a pattern with `*`."""
    folds: Folds = 0
    test_path: Path | None = None
    """A file of trials to test on, in place of folds; it is read with the same keys."""


class FileSource(ReadOptions, _FileKeys):
    """Spikes or patterns from a file."""

    name = "file"
    reusable = True

    @property
    def paths(self) -> tuple[Path, ...]:
        """The paths as they were given."""
        return self.path if isinstance(self.path, tuple) else (self.path,)

    def files(self) -> list[Path]:
        with errors_in_file(self.paths[0]):
            found = paths.recordings(self.paths, self.events) if not self.neo_io else self.paths
            files = [file for recording in found for file in paths.files_of(recording)]
        if self.test_path:
            with errors_in_file(self.test_path):
                tests = paths.recordings([self.test_path])
                files += [file for recording in tests for file in paths.files_of(recording)]
        return files + ([self.events] if self.events else [])

    def to_table(self) -> Table:
        return {k: v for k, v in super().to_table().items() if v is not False}

    def task(self, model: Model, rng: Rng) -> Task:
        # A subclass's `read` may require the argument.
        data, test = self.read(self._limits), None
        if self.test_path is not None:
            test = self.read_new(self.test_path, self._limits, allow_pickle=self.allow_pickle)
            if self.classes and test.labels is not None:
                test = test.without(~np.isin(test.classes, self.classes)[test.labels])
        return Task(data, test, self.folds)

    def read(self, limits: Limits | None = None) -> Data:
        """Read the file, and keep the window and the classes asked for."""
        request = ReadRequest(self, limits or self._limits or Limits())
        return _load(self.paths, self.events, request, ReadOptions.model_fields)

    def read_new(self, path: Path, limits: Limits | None = None, **changes: Any) -> Data:
        """Read another file with these keys, as far as they apply to it, and with `changes`."""
        is_same = (path.absolute(),) == self.paths
        # A run folder may come from someone else, and must not have a pickle opened.
        keys = dict(self) | {"path": path, "allow_pickle": False}
        if path.suffix.lower() != self.paths[0].suffix.lower():
            keys["neo_io"] = None
        source = self.parse(keys | changes, "data")
        request = ReadRequest(source, limits or self._limits or Limits(), inherited=True)
        if source.events is None or is_same or "events" in changes:
            return _load(source.paths, source.events, request, changes)
        # The training's events are for a recording that has no trials of its own.
        request = dataclasses.replace(request, has_events=True)
        with errors_in_file(path):
            found = _read_files(source.paths, source.events, request.at(path))
            events = None
            if isinstance(found, ContinuousRecording) and found.events() is None:
                note(
                    f"{path} has no trials, so it was cut at the training's events, "
                    f"{source.events}; for another session, set data.events"
                )
                events = _Events.open(source.events, request)
            return _finish(found, events, request.at(path), changes)

    def read_with(self, path: Path, settings: Table) -> Data:
        return self.read_new(path, **settings)

    def after_reading(self, data: Data, prepared: Data) -> Self:
        # Time bins need the length of a trial, which a new file may not state.
        if self.window or isinstance(prepared, Spikes) or not isinstance(data, Spikes):
            return self
        return self.replace(window=data.span and [f"{float(edge)!r} ms" for edge in data.span])


def read_new(path: Path, limits: Limits | None, **settings: Any) -> Data:
    """Read a file to predict on, for a run whose own data came from no such file."""
    return FileSource(path=path).read_new(path, limits, **settings)


@dataclass(frozen=True)
class _Events:
    """The user's table of trials."""

    table: EventTable
    request: ReadRequest

    @classmethod
    def open(cls, source: Any, request: ReadRequest) -> Self:
        request = request.at(source if isinstance(source, Path) else "events")
        with errors_in_file(request.place):
            is_file = isinstance(source, Path)
            return cls(*(formats.open_events if is_file else events_in)(source, request))

    def n_labels(self) -> int | None:
        """Return the number of rows, if they give no more than a label to each trial in turn."""
        headings, choice = self.table.headings, self.request.choice("event_column").optional()
        if not headings or choice.matches(headings, EVENT) or self.request.options.event_column:
            return None
        with errors_in_file(self.request.place):
            return len(self.table.names(0).codes)

    def read(self, *, timed: bool) -> TrialEvents:
        with errors_in_file(self.request.place):
            return read_events(self.table, self.request, timed=timed)


def _load(
    source: Any, events: Any, request: ReadRequest, keys: Iterable[str], label: Any = None
) -> Data:
    """Read paths, which come as a tuple, or an object; and the groups, if a model is to learn."""
    data = _load_trials(source, events, request, keys, label)
    if request.options.groups is None or request.inherited or data.groups is not None:
        return data
    return with_groups(data, request, lambda again: _load_trials(source, events, again, ()))


def _load_trials(
    source: Any, events: Any, request: ReadRequest, keys: Iterable[str], label: Any = None
) -> Data:
    if events is None and request.options.intervals and _is_workbook(source):
        events = source[0]
    request = dataclasses.replace(request, has_events=events is not None or label is not None)
    table = None if events is None else _Events.open(events, request)
    n_labels = table.n_labels() if table else None if label is None else len(label)
    request = dataclasses.replace(request, n_labels=n_labels)
    if not (isinstance(source, tuple) and source and isinstance(source[0], Path)):
        return _finish(read_object(source, request), table, request, keys, label)
    request = request.at(source[0] if len(source) == 1 else source[0].parent)
    with errors_in_file(request.place):
        found = _read_files(source, events if isinstance(events, Path) else None, request)
        return _finish(found, table, request, keys, label)


def _is_workbook(source: Any) -> bool:
    is_one = isinstance(source, tuple) and len(source) == 1 and isinstance(source[0], Path)
    return is_one and source[0].suffix.lower() in workbook.SUFFIXES


def _read_files(given: Sequence[Path], events: Path | None, request: ReadRequest) -> FileContent:
    is_neo_folder = request.options.neo_io and all(path.exists() for path in given)
    recordings = list(given) if is_neo_folder else paths.recordings(given, events)
    files = [file for recording in recordings for file in paths.files_of(recording)]
    for file in files:
        if not os.path.exists(file):  # noqa: PTH110 (Path raises on a name that is too long)
            raise InputError(f"no such file{f' as {file}' * (len(files) > 1)}; check the path")
    request.limits.check_files(files)
    if not request.options.neo_io and all(map(nest.is_nest, files)):
        return nest.read_nest(files, request)
    if len(recordings) == 1:
        with errors_in_file(recordings[0]):
            return formats.read_recording(recordings[0], request.at(recordings[0]))
    parts, n_spikes = [], 0
    for name, path in zip(paths.names_of(recordings), recordings, strict=True):
        own = part_request(request.at(path), name)
        with errors_in_file(path):
            parts.append(Part(name, _read_part(path, own), own))
        n_spikes += len(getattr(parts[-1].content, "times", ()))
        request.reserve(n_spikes)
    return join(parts, request)


def _read_part(path: Path, request: ReadRequest) -> FileContent:
    if path.suffix.lower() == ".txt" and not path.stat().st_size:
        request.note("is empty, and was read as a silent unit")
        return ContinuousRecording(np.empty(0, np.int32), np.empty(0), ["0"])
    return formats.read_recording(path, request)


def _finish(
    found: FileContent,
    events: _Events | None,
    request: ReadRequest,
    keys: Iterable[str],
    label: Any = None,
) -> Data:
    """Make trials, label them, and keep those that were asked for."""
    if isinstance(found, ContinuousRecording):
        is_one_trial = request.n_labels == 1 and events is not None
        data = in_trials(
            found, None if events is None or is_one_trial else events.read(timed=True), request
        )
        events = events if is_one_trial else None
    else:
        data = found
    if events is not None:
        data = labelled(data, events.read(timed=request.options.event_column is not None), request)
    if label is not None:
        data = labelled(data, TrialEvents(labels=request.trial_labels(spelled(label))), request)
    request.check_used(keys)
    return select(data, request)


def load(
    source: Any,
    *,
    label: Sequence[Any] | None = None,
    events: Any = None,
    limits: Mapping[str, Any] | None = None,
    **options: Any,
) -> Data:
    """Read spikes or patterns from files, or from the objects of other packages.

    Parameters
    ----------
    source : path, list or object
        A path, a pattern or a list of paths; a DataFrame, an array, or a dict or list of arrays; a
        neo Block, Segment or list of SpikeTrains, or a Brian2 SpikeMonitor, or a list with one of
        these for each trial; a pynapple TsGroup; or a SpikeInterface sorting.
    label : list, optional
        A label for each trial, in place of `events`.
    events : path or object, optional
        The trials: a file, a dict or DataFrame, a neo Event or Epoch, or a pynapple IntervalSet.
    limits : dict, optional
        The keys of `[limits]`.
    **options
        The keys of `[data]`, below. `groups` may be a list too, with a value for each kept trial.

    Returns
    -------
    Spikes or Patterns

    References
    ----------
    The manual, under "Your own data" and "Formats".

    Examples
    --------
    >>> import spikeplast as sp
    >>> table = {"trial": [0, 0, 1], "unit": [0, 1, 1], "time_ms": [5.0, 12.0, 8.0]}
    >>> sp.load(table, label=["left", "right"], window=["0 ms", "20 ms"])
    <Spikes: 2 trials, 2 inputs, classes left, right>
    """
    if (
        label is not None
        and isinstance(events, np.ndarray | list)
        and not hasattr(events, "labels")
    ):
        events, label = {"time": events, "label": label}, None
    if label is not None and events is not None:
        raise InputError("give label or events, not both")
    if label is not None and np.ndim(label) != 1:
        raise InputError("label: give a list with one for each trial")
    groups = None if isinstance(options.get("groups"), str | int) else options.pop("groups", None)
    request = ReadRequest(ReadOptions.parse(options, ""), Limits.parse(limits or {}, "limits"))
    items = source if isinstance(source, list | tuple) and source else [source]
    if all(map(_is_path, items)):
        source = tuple(Path(item).expanduser() for item in items)
    events = Path(events).expanduser() if _is_path(events) else events
    data = _load(source, events, request, options, label)
    return data if groups is None else data.with_groups(groups)


load.__doc__ = with_section(
    load.__doc__ or "", parameter_section(ReadOptions, "Other Parameters"), before="References"
)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)
