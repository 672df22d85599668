"""Read what is in memory: arrays, dicts, tables, and the objects of pynapple and SpikeInterface."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError, errors_in
from .frames import columns_of, is_frame
from .join import Part, join, part_request
from .neo import from_objects, holds_neo, table_of_marks
from .request import SECOND, ReadRequest, in_ms
from .shapes.arrays import read_arrays
from .shapes.nested import as_array, as_vector, flatten
from .shapes.row_names import good_units, name_units
from .shapes.table import ArrayTable, spelled
from .shapes.trials import ContinuousRecording, FileContent, joined
from .shapes.unobserved import gaps_between


def read_object(source: Any, request: ReadRequest) -> FileContent:
    """Reduce an object to a table, to trains or to a raster."""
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
        return read_arrays(flatten(columns_of(source)), request, is_frame=True)
    if hasattr(source, "toarray"):
        request.limits.check_memory(8 * float(np.prod(source.shape)))
        source = source.toarray()
    if holds_neo(source):
        return from_objects(source, request)
    if hasattr(source, "keys"):
        items = {key: source[key] for key in source.keys()}  # noqa: SIM118 (not all iterate by key)
        if items and all(hasattr(train, "t_stop") for train in items.values()):
            found = from_objects(list(items.values()), request)
            assert isinstance(found, ContinuousRecording)
            gaps = dict(zip(spelled(items), found.gaps.values(), strict=False))
            return dataclasses.replace(found, units=spelled(items), gaps=gaps)
        return read_arrays(flatten({_key(key): value for key, value in items.items()}), request)
    if isinstance(source, np.ndarray | list | tuple) and len(np.shape(source[:0])):
        is_table = bool(getattr(getattr(source, "dtype", None), "names", None))
        return read_arrays(flatten({"": source}), request, is_frame=is_table)
    raise InputError(
        f"found no spike trains in a {type(source).__name__}; give a path, a table, a dict, an "
        "array, or an object of neo, Brian2, pynapple or SpikeInterface"
    )


def _is_table(item: Any) -> bool:
    return (is_frame(item) and np.ndim(item) == 2) or bool(
        getattr(getattr(item, "dtype", None), "names", None) and np.ndim(item)
    )


def _is_recording(item: Any) -> bool:
    is_group = _package_of(item) == "pynapple" and hasattr(item, "keys")
    return _is_table(item) or is_group or hasattr(item, "get_unit_spike_train")


def _of_several(items: Mapping[str, Any], request: ReadRequest) -> FileContent:
    """Join tables or sortings as files with these names would be."""
    parts = []
    for name, item in items.items():
        own = part_request(request, name)
        with errors_in(name):
            parts.append(Part(name, read_object(item, own), own))
    return join(parts, request)


def _key(key: Any) -> str:
    return "/".join(spelled(key if isinstance(key, tuple) else [key]))


def _package_of(source: Any) -> str:
    return type(source).__module__.partition(".")[0]


def events_in(source: Any, request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Return events as a table, and how to read it."""
    if hasattr(source, "array_annotations") and hasattr(source, "labels"):
        return table_of_marks(source, request)
    if _package_of(source) == "pynapple":
        if hasattr(source, "start"):
            return ArrayTable(columns_of(source.as_dataframe()).items(), tick=SECOND), request
        labels = [("label", np.asarray(source.values))] if getattr(source, "ndim", 0) == 1 else []
        return ArrayTable([("time", np.asarray(source.t)), *labels], tick=SECOND), request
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
    tick = request.tick(SECOND, "a pynapple object")
    if hasattr(source, "columns") and hasattr(source, "t"):
        arrays = {
            "counts": np.asarray(source.values),
            "unit_name": np.array(spelled(source.columns)),
        }
        centres = np.asarray(source.t)
        arrays["time_s"] = centres - np.diff(centres[:2]).sum() / 2
        return read_arrays(arrays, request.changed(axes=("time", "unit"), time_unit=None))
    if not hasattr(source, "keys") and not hasattr(source, "t"):
        raise InputError(f"a {type(source).__name__} holds no spikes; give a TsGroup")
    if hasattr(source, "values") and not hasattr(source, "keys"):
        raise InputError(
            "a Tsd holds values, not spikes; if they name units, give its to_tsgroup()"
        )
    group = {key: source[key] for key in source.keys()} if hasattr(source, "keys") else {0: source}  # noqa: SIM118
    trains = [in_ms(np.asarray(train.t), tick) for train in group.values()]
    about = columns_of(source.metadata) if hasattr(source, "keys") else {}
    recording = _named(trains, {"id": as_array(list(group)), **about}, request)
    support = SECOND * np.asarray(source.time_support.values)
    # Unless it was stated, the support merely runs from the first spike to the last.
    spikes = np.concatenate(trains or [np.empty(0)]).round(3)
    if np.isin(support.round(3), spikes).all():
        return recording
    return dataclasses.replace(
        recording, gaps=dict.fromkeys(recording.units, gaps_between(support))
    )


def _of_sorting(sorting: Any, request: ReadRequest) -> FileContent:
    if sorting.get_num_segments() != 1:
        raise InputError(
            f"the sorting has {sorting.get_num_segments()} segments, each with its own clock; "
            "choose one with spikeinterface.select_segment_sorting"
        )
    tick = request.tick(SECOND / sorting.get_sampling_frequency(), "a sample of the sorting")
    ids = sorting.get_unit_ids()
    trains = [in_ms(sorting.get_unit_spike_train(unit), tick) for unit in ids]
    about = {key: np.asarray(sorting.get_property(key)) for key in sorting.get_property_keys()}
    return _named(trains, {**about, "id": np.asarray(ids)}, request)


def _named(
    trains: list[Floats], about: Mapping[str, Array], request: ReadRequest
) -> ContinuousRecording:
    table = ArrayTable((name, values) for name, values in about.items() if values.ndim == 1)
    names = name_units(table, request, usual=("id",)) or []
    recording = ContinuousRecording(*joined(trains), names)
    return recording.of_units(good_units(table, len(names), request, drops_noise=True))
