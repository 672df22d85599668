"""Load a user's data, from Python or from a protocol's `[data]` table."""

import dataclasses
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Rng
from spikeplast.contracts import Model, Source, Task
from spikeplast.data import Data, Spikes
from spikeplast.data.sampled_times import is_sampled
from spikeplast.errors import InputError, note
from spikeplast.limits import Limits
from spikeplast.parameters import Folds, Table
from . import formats
from .event_table import events_of, read_events, spelled
from .named_arrays import NamedArrays
from .neo import events_of_marks, from_objects
from .options import NO_LABEL, ReadOptions, ReadRequest
from .trials import ContinuousRecording, FileContent, TrialEvents, cut, labelled


class _FileKeys(Source):
    path: Path | Annotated[tuple[Path, ...], Field(min_length=1)]
    """A file or folder, relative to the protocol; for NEST, a list or a pattern with `*`."""
    folds: Folds = 0


class FileSource(ReadOptions, _FileKeys):
    """Spikes or patterns from a file."""

    name = "file"
    reusable = True

    @property
    def paths(self) -> tuple[Path, ...]:
        """The paths as they were given."""
        return self.path if isinstance(self.path, tuple) else (self.path,)

    def files(self) -> list[Path]:
        with _naming(self.paths[0]):
            return formats.files_of(self.paths) + ([self.events] if self.events else [])

    def to_table(self) -> Table:
        return {k: v for k, v in super().to_table().items() if v is not False}

    def task(self, model: Model, rng: Rng) -> Task:
        # A subclass's `read` may require the argument.
        return Task(self.read(self._limits), folds=self.folds)

    def read(self, limits: Limits | None = None) -> Data:
        """Read the file, and keep the window and the classes asked for."""
        request = ReadRequest(
            self, limits or self._limits or Limits(), has_events=self.events is not None
        )
        with _naming(_name_of(self.paths)):
            found = formats.read(self.paths, request)
            return _finish(found, _reader_of(self.events, request), request)

    def read_new(self, path: Path, limits: Limits | None = None, **changes: Any) -> Data:
        """Read another file with these keys, as far as they apply to it, and with `changes`."""
        is_same = (path.absolute(),) == self.paths
        # A run folder may come from someone else, and must not have a pickle opened.
        keys = dict(self) | {"path": path, "allow_pickle": False}
        if path.suffix.lower() != self.paths[0].suffix.lower():
            keys["neo_io"] = None
        source = self.parse(keys | changes, "data")
        request = ReadRequest(
            source, limits or self._limits or Limits(), True, source.events is not None
        )
        with _naming(path):
            found = formats.read(source.paths, request)
            events = source.events
            if events is not None and not is_same and "events" not in changes:
                if isinstance(found, ContinuousRecording) and found.events() is None:
                    note(
                        f"{path} has no trials, so it was cut at the training's events, {events}; "
                        "for another session, set data.events"
                    )
                else:
                    events = None
            return _finish(found, _reader_of(events, request), request)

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


_EventReader = Callable[[bool], TrialEvents]
"""Reads a table of events; with its times, if they are needed."""


def _reader_of(events: Any, request: ReadRequest) -> _EventReader | None:
    def read(timed: bool) -> TrialEvents:
        with _naming(events if isinstance(events, Path) else "events"):
            if isinstance(events, Path):
                if not events.is_file():
                    raise InputError("no such file; check the path")
                request.limits.check_files([events])
                return read_events(events, request, timed=timed)
            if hasattr(events, "array_annotations") and hasattr(events, "labels"):
                return events_of_marks(events, request)
            if not hasattr(events, "keys"):
                raise InputError("give a path, a dict or DataFrame, or a neo Event or Epoch")
            return events_of(events, request, timed=timed)

    return None if events is None else read


def _name_of(paths: Sequence[Path]) -> Path:
    return paths[0] if len(paths) == 1 else paths[0].parent


class _ErrorWithPath(InputError):
    """The message already names its file."""


@contextmanager
def _naming(path: object) -> Iterator[None]:
    try:
        yield
    except _ErrorWithPath:
        raise
    except InputError as error:
        raise _ErrorWithPath(f"{path}: {error}") from None
    except OSError as error:
        raise _ErrorWithPath(f"{path}: cannot be read: {error.strerror or error}") from None


def _finish(found: FileContent, read_events: _EventReader | None, request: ReadRequest) -> Data:
    """Make trials, label them, and keep the classes and the window asked for."""
    options = request.options
    if isinstance(found, ContinuousRecording):
        if not found.units:
            raise InputError("holds no unit and no spike; check how it was saved")
        events = found.events() if read_events is None else read_events(True)
        data: Data = found.whole() if events is None else cut(found, events, request)
    elif read_events is None:
        data = found
    elif options.event_column is not None and not request.inherited:
        raise InputError("is in trials already, so events give only labels; drop event_column")
    else:
        data = labelled(found, read_events(False), request)
    if isinstance(data, Spikes):
        data = dataclasses.replace(data, sampled=is_sampled(data.times))
    if not request.inherited:
        _refuse_lookalikes(data.classes, options.classes)
        if options.classes is not None:
            if NO_LABEL in data.classes:
                note("trials without a label were left out")
            data = data.of_classes(options.classes)
    if options.window is None:
        return data
    if not isinstance(data, Spikes):
        raise InputError(
            "holds patterns, not spike times; leave window out or, if it is a raster, set "
            "time_unit to the length of a bin"
        )
    kept = data.windowed(*options.window)
    before, after = (np.count_nonzero(np.diff(each.offsets)) for each in (data, kept))
    if 2 * after < before:
        note(
            f"only {after} of {len(data)} trials have a spike in the window; the times must count "
            "from each trial's own 0"
        )
    return kept


def _refuse_lookalikes(labels: Sequence[str], classes: Sequence[str] | None) -> None:
    """Refuse labels that differ only in case or spacing, which suggests a typing error."""
    seen: dict[str, str] = {}
    for name in labels:
        plain = re.sub(r"\s+", " ", unicodedata.normalize("NFKC", name).casefold()).rstrip(".")
        first = seen.setdefault(plain, name)
        if first != name and (classes is None or (first in classes) != (name in classes)):
            raise InputError(
                f"the labels {first!r} and {name!r} are spelled almost alike; spell them the same "
                "or, if they are two classes, list both in `classes`"
            )


def load(
    source: Any,
    *,
    label: Sequence[Any] | None = None,
    events: Any = None,
    limits: Mapping[str, Any] | None = None,
    **options: Any,
) -> Data:
    """Read spikes or patterns. The options, such as `window` and `classes`, are `[data]`'s keys.

    `source` is a path or a list of paths; a neo Block, Segment or list of SpikeTrains, or a Brian2
    SpikeMonitor, or a list with one of these for each trial; or an array, or a dict of arrays.
    `events` is a path, a dict or DataFrame of columns, or a neo Event or Epoch. `label` gives one
    label for each trial in their place, and `limits` holds the keys of `[limits]`.
    """
    if label is not None and events is not None:
        raise InputError("give label or events, not both")
    request = ReadRequest(
        ReadOptions.parse(options, ""),
        Limits.parse(limits or {}, "limits"),
        has_events=events is not None or label is not None,
    )
    reader = _reader_of(Path(events).expanduser() if _is_path(events) else events, request)
    items = source if isinstance(source, list | tuple) and source else [source]
    if not all(map(_is_path, items)):
        return _finish(_with_label(_in_memory(source, request), label, request), reader, request)
    paths = [Path(item).expanduser() for item in items]
    with _naming(_name_of(paths)):
        return _finish(_with_label(formats.read(paths, request), label, request), reader, request)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _in_memory(source: Any, request: ReadRequest) -> FileContent:
    if type(source) is np.ndarray:
        return NamedArrays({"": source}, request).read()
    if not hasattr(source, "keys"):
        return from_objects(source, request)
    columns = {key: source[key] for key in source}
    if all(hasattr(train, "dim") or hasattr(train, "t_stop") for train in columns.values()):
        # As `SpikeMonitor.spike_trains()` returns them.
        found = from_objects(list(columns.values()), request)
        assert isinstance(found, ContinuousRecording)
        return ContinuousRecording(found.inputs, found.times, spelled(columns), found.span)
    for key, values in columns.items():
        if hasattr(values, "dim") or hasattr(values, "dimensionality"):
            raise InputError(f"{key} is a quantity; give plain numbers, in an array named time_ms")
    return NamedArrays({str(k): np.asarray(v) for k, v in columns.items()}, request).read()


def _with_label(
    found: FileContent, label: Sequence[Any] | None, request: ReadRequest
) -> FileContent:
    if label is None:
        return found
    if isinstance(found, ContinuousRecording):
        events = found.events()
        found = found.whole() if events is None else cut(found, events, request)
    if np.ndim(label) != 1 or len(label) != len(found):
        raise InputError(f"label: give a list with one for each of the {len(found)} trials")
    return labelled(found, TrialEvents(labels=spelled(label)), request)
