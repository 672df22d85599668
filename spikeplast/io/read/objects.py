"""Read data that are already in memory: arrays, dicts, tables, and the objects of other packages.

pynapple and SpikeInterface are optional, so their objects are recognised by their attributes and
never imported. Objects of neo and Brian2 are passed on to `neo.py`. This file converts each object
to named arrays, which `shapes` interprets, or directly to a `ContinuousRecording`.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError, errors_in
from .frames import columns_of, is_frame
from .join import RecordingPart, join, part_request
from .neo import from_objects, holds_neo, table_of_marks
from .request import SECOND, ReadRequest, in_ms
from .shapes.arrays import read_named_arrays
from .shapes.nested import as_array, as_vector, flatten
from .shapes.row_names import good_units, name_units
from .shapes.table import ArrayTable, as_text
from .shapes.trials import ContinuousRecording, FileContent, concatenate_trains
from .shapes.unobserved import gaps_between


class Sorting(Protocol):
    """The methods of a SpikeInterface sorting that are used here."""

    def get_num_segments(self) -> int: ...
    def get_sampling_frequency(self) -> float: ...
    def get_unit_ids(self) -> Array: ...
    def get_unit_spike_train(self, unit: object, /) -> Array: ...
    def get_property_keys(self) -> Iterable[str]: ...
    def get_property(self, key: str, /) -> Array: ...


# `Any` stands for the objects of the optional packages, which are known only by their attributes.
def read_object(source: Any, request: ReadRequest) -> FileContent:
    """Read any object that `sp.load` accepts, other than a path."""
    if _package_of(source) == "pynapple":
        return _of_pynapple(source, request)
    if hasattr(source, "get_unit_spike_train"):
        return _of_sorting(source, request)
    if isinstance(source, list | tuple) and len(source) and all(map(_is_recording, source)):
        noun = "trial" if _is_table(source[0]) else "probe"
        return _of_several({f"{noun}{k}": item for k, item in enumerate(source)}, request)
    if isinstance(source, dict) and source and all(map(_is_recording, source.values())):
        return _of_several({_key(key): item for key, item in source.items()}, request)
    if is_frame(source):
        return read_named_arrays(flatten(columns_of(source)), request, is_frame=True)
    if hasattr(source, "toarray"):
        request.limits.check_memory(8 * float(np.prod(source.shape)))  # sparse, to float64
        source = source.toarray()
    if holds_neo(source):
        return from_objects(source, request)
    if hasattr(source, "keys"):
        items = {key: source[key] for key in source.keys()}  # noqa: SIM118 (not all iterate by key)
        return _of_dict(items, request)
    if isinstance(source, np.ndarray | list | tuple) and len(np.shape(source[:0])):
        return read_named_arrays(flatten({"": source}), request, is_frame=_has_fields(source))
    raise InputError(
        f"found no spike trains in a {type(source).__name__}; give a path, a table, a dict, an "
        "array, or an object of neo, Brian2, pynapple or SpikeInterface"
    )


def _of_dict(items: Mapping[object, object], request: ReadRequest) -> FileContent:
    """Read a neo SpikeTrain for each unit, or else named arrays."""
    if items and all(hasattr(train, "t_stop") for train in items.values()):
        found = from_objects(list(items.values()), request)
        assert isinstance(found, ContinuousRecording)
        units = as_text(items)
        gaps = dict(zip(units, found.gaps.values(), strict=False))
        return dataclasses.replace(found, units=units, gaps=gaps)
    return read_named_arrays(flatten({_key(key): value for key, value in items.items()}), request)


def _is_table(item: object) -> bool:
    """Whether this is a DataFrame, or a NumPy array with named fields."""
    n_dimensions = getattr(item, "ndim", None)
    if is_frame(item):
        return (n_dimensions or len(getattr(item, "shape", ()))) == 2
    return _has_fields(item) and bool(n_dimensions)


def _has_fields(item: object) -> bool:
    dtype = getattr(item, "dtype", None)
    return bool(getattr(dtype, "names", None))


def _is_recording(item: object) -> bool:
    """Whether this is a whole table or sorting, and not a single train."""
    is_group = _package_of(item) == "pynapple" and hasattr(item, "keys")
    return _is_table(item) or is_group or hasattr(item, "get_unit_spike_train")


def _of_several(items: Mapping[str, object], request: ReadRequest) -> FileContent:
    """Join tables or sortings as files with these names would be."""
    parts = []
    for name, item in items.items():
        own = part_request(request, name)
        with errors_in(name):
            parts.append(RecordingPart(name=name, content=read_object(item, own), request=own))
    return join(parts, request)


def _key(key: object) -> str:
    """Return a key of a dict as text; a tuple such as (2, 7) becomes "2/7"."""
    return "/".join(as_text(key if isinstance(key, tuple) else [key]))


def _package_of(source: object) -> str:
    return type(source).__module__.partition(".")[0]


def events_in(source: Any, request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Return events as a table, and how to read it."""
    if hasattr(source, "array_annotations") and hasattr(source, "labels"):
        return table_of_marks(source, request)
    if _package_of(source) == "pynapple":
        if hasattr(source, "start"):
            return ArrayTable(columns_of(source.as_dataframe()).items(), time_unit=SECOND), request
        labels = [("label", np.asarray(source.values))] if getattr(source, "ndim", 0) == 1 else []
        return ArrayTable([("time", np.asarray(source.t)), *labels], time_unit=SECOND), request
    if is_frame(source):
        return ArrayTable(columns_of(source).items()), request
    if not hasattr(source, "keys") and not isinstance(source, np.ndarray | list):
        raise InputError(
            "give a path, a dict or DataFrame, a neo Event or Epoch, or an IntervalSet"
        )
    arrays = flatten(dict(source) if hasattr(source, "keys") else {"": source})
    vectors = {name or "time": as_vector(values) for name, values in arrays.items()}
    columns = {name: values for name, values in vectors.items() if values is not None}
    if len(columns) < len(vectors) or len({len(values) for values in columns.values()}) != 1:
        raise InputError("give columns of one length, with a value for each trial")
    return ArrayTable(columns.items()), request


def _of_pynapple(source: Any, request: ReadRequest) -> FileContent:
    """Read a TsGroup, a Ts, or the counts of a TsdFrame. pynapple counts in seconds."""
    time_unit = request.time_unit(SECOND, "a pynapple object")
    if hasattr(source, "columns") and hasattr(source, "t"):
        arrays = {
            "counts": np.asarray(source.values),
            "unit_name": np.array(as_text(source.columns)),
        }
        centres = np.asarray(source.t)
        arrays["time_s"] = centres - np.diff(centres[:2]).sum() / 2  # the bins' starts
        return read_named_arrays(arrays, request.changed(axes=("time", "unit"), time_unit=None))
    if not hasattr(source, "keys") and not hasattr(source, "t"):
        raise InputError(f"a {type(source).__name__} holds no spikes; give a TsGroup")
    if hasattr(source, "values") and not hasattr(source, "keys"):
        raise InputError(
            "a Tsd holds values, not spikes; if they name units, give its to_tsgroup()"
        )
    group = {key: source[key] for key in source.keys()} if hasattr(source, "keys") else {0: source}  # noqa: SIM118
    trains = [in_ms(np.asarray(train.t), time_unit) for train in group.values()]
    properties = columns_of(source.metadata) if hasattr(source, "keys") else {}
    recording = _recording_of(trains, {"id": as_array(list(group)), **properties}, request)
    support = SECOND * np.asarray(source.time_support.values)
    # Unless it was stated, the time support only runs from the first spike to the last.
    spikes = np.concatenate(trains or [np.empty(0)]).round(3)
    if np.isin(support.round(3), spikes).all():
        return recording
    return dataclasses.replace(
        recording, gaps=dict.fromkeys(recording.units, gaps_between(support))
    )


def _of_sorting(sorting: Sorting, request: ReadRequest) -> FileContent:
    if sorting.get_num_segments() != 1:
        raise InputError(
            f"the sorting has {sorting.get_num_segments()} segments, each with its own clock; "
            "choose one with spikeinterface.select_segment_sorting"
        )
    time_unit = request.time_unit(
        SECOND / sorting.get_sampling_frequency(), "a sample of the sorting"
    )
    ids = sorting.get_unit_ids()
    trains = [in_ms(sorting.get_unit_spike_train(unit), time_unit) for unit in ids]
    properties = {key: np.asarray(sorting.get_property(key)) for key in sorting.get_property_keys()}
    return _recording_of(trains, {**properties, "id": np.asarray(ids)}, request)


def _recording_of(
    trains: list[Floats], properties: Mapping[str, Array], request: ReadRequest
) -> ContinuousRecording:
    """Make a recording from a train for each unit. `properties` give their names and quality."""
    table = ArrayTable((name, values) for name, values in properties.items() if values.ndim == 1)
    names = name_units(table, request, usual=("id",)) or []
    inputs, times = concatenate_trains(trains)
    recording = ContinuousRecording(inputs=inputs, times=times, units=names)
    return recording.of_units(good_units(table, len(names), request, drops_noise=True))
