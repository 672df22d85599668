"""Read the units and the trials of an NWB 2 file."""

import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError, listing, suggest
from ..text.headings import EVENT, LABEL, candidates
from .hdf5 import reading_hdf5
from .request import SECOND, ReadRequest, in_ms
from .shapes.event_table import read_events
from .shapes.row_names import good_units, name_units
from .shapes.table import ArrayTable, spelled
from .shapes.trials import ContinuousRecording, TrialEvents
from .shapes.unobserved import gaps_between

ZERO_COLUMN = "zero_time"
"""Where an export has the time that was 0 in each trial."""
_INVALID = "invalid_times"


def _opened(path: Path) -> AbstractContextManager[Any]:
    """The tables are read straight from HDF5, which takes no extra package and little time."""
    return reading_hdf5(path, "NWB 2", "check it with pynwb")


def read_nwb(path: Path, request: ReadRequest) -> ContinuousRecording:
    """Read the units, and when they were observed."""
    with _opened(path) as file:
        table = _units_table(file, request)
        request.reserve(table["spike_times"].size + table["id"].size)
        columns, n_units = _columns(table, request), len(table["id"])
        units = ArrayTable(columns.items(), "the units table")
        is_export = "processing/spikeplast" in file
        names = spelled(columns.get("unit_name", columns["id"]))
        if is_export:
            kept = np.array(spelled(columns["population"])) == "input"
            if not kept.any():
                raise InputError("is an export without input spikes; give the data of the run")
        else:
            names = name_units(units, request, usual=("unit_name", "id")) or names
            kept = good_units(units, n_units, request, drops_noise=True)
        counts = np.diff(table["spike_times_index"][()].astype(np.int64), prepend=0)
        times = in_ms(table["spike_times"][()], request.tick(SECOND, "an NWB file"))
        inputs = np.repeat(np.arange(n_units, dtype=np.int32), counts)
        intervals = _intervals(file, request)
        gaps = _gaps(table, names, intervals.pop(_INVALID, None))
    if not (is_finite := np.isfinite(times)).all():
        first = is_finite.argmin()
        found = f"the spike_times of unit {names[inputs[first]]} hold {times[first]}"
        request.note(f"{found}, which was not read as a spike")
        inputs, times = inputs[is_finite], times[is_finite]
    recording = ContinuousRecording(
        inputs, times, names, events=lambda: _trials(intervals, request, is_export), gaps=gaps
    )
    return recording.of_units(kept)


def read_nwb_events(path: Path, request: ReadRequest) -> tuple[ArrayTable, ReadRequest]:
    """Return the trials of a file whose spikes lie elsewhere, and how to read them."""
    with _opened(path) as file:
        intervals = _intervals(file, request)
    intervals.pop(_INVALID, None)
    found = _trials_table(intervals, request, is_export=False)
    if found is None:
        raise InputError(
            f"has no trials table; set intervals to one of: {listing(intervals) or 'nothing'}"
        )
    return found


def _units_table(file: Any, request: ReadRequest) -> Any:
    tables = {"units": file["units"]} if "units/spike_times" in file else {}
    for module in file.get("processing", {}).values():
        for table in module.values():
            if hasattr(table, "keys") and {"spike_times", "spike_times_index", "id"} <= set(table):
                tables[table.name.lstrip("/")] = table
    given = request.options.variable
    if isinstance(given, str) and tables:
        found = [name for name in tables if given.strip("/") in (name, name.rpartition("/")[2])]
        if found:
            request.take("variable")
            return tables[given if given in tables else found[0]]
        if not request.inherited:
            raise InputError(f"variable = {given!r}: no such units table; {suggest(given, tables)}")
    if not tables:
        if "nwb_version" in file and "nwb_version" not in file.attrs:
            raise InputError(
                "is an NWB 1 file; convert it to NWB 2, or end its name in .hdf5 and set variable"
            )
        raise InputError("has no units table with spike times; sort the spikes first")
    first = next(iter(tables))
    if len(tables) > 1 and first != "units":
        raise InputError(
            f'has the units tables {listing(tables)}; choose one, as in variable = "{first}"'
        )
    return tables[first]


def _columns(table: Any, request: ReadRequest) -> dict[str, Array]:
    """Return the columns that have one number or text in each row."""
    found = {}
    for name, column in table.items():
        index = table.get(f"{name}_index")
        if name.endswith("_index") and name.removesuffix("_index") in table:
            continue
        has_row_each = getattr(column, "shape", None) == table["id"].shape
        if not has_row_each or "ref" in (column.dtype.metadata or ()):
            continue
        request.limits.check_memory(column.nbytes)
        is_flat = index is None or np.array_equal(index[()], np.arange(1, len(column) + 1))
        if is_flat and column.dtype.kind in "biufSO" and name != "spike_times":
            found[name] = column[()]
    return found


def _intervals(file: Any, request: ReadRequest) -> dict[str, dict[str, Array]]:
    tables = dict(file.get("intervals", {}))
    for module in file.get("processing", {}).values():
        for name, table in module.items():
            if hasattr(table, "keys") and {"start_time", "stop_time", "id"} <= set(table):
                tables.setdefault(name, table)
    return {name: _columns(table, request) for name, table in tables.items() if "id" in table}


def _gaps(table: Any, names: list[str], invalid: dict[str, Array] | None) -> dict[str, Floats]:
    shared = np.empty((0, 2))
    if invalid is not None and len(invalid["id"]):
        shared = SECOND * np.column_stack([invalid["start_time"], invalid["stop_time"]])
    if "obs_intervals" not in table or "obs_intervals_index" not in table:
        return dict.fromkeys(names, shared)
    observed = SECOND * table["obs_intervals"][()].reshape(-1, 2)
    by_unit = np.split(observed, table["obs_intervals_index"][()].astype(np.int64)[:-1])
    return {
        name: np.vstack([shared, gaps_between(own)])
        for name, own in zip(names, by_unit, strict=True)
    }


def _trials(
    tables: dict[str, dict[str, Array]], request: ReadRequest, is_export: bool
) -> TrialEvents | None:
    found = _trials_table(tables, request, is_export)
    return None if found is None else read_events(*found, timed=True)


def _trials_table(
    tables: dict[str, dict[str, Array]], request: ReadRequest, is_export: bool
) -> tuple[ArrayTable, ReadRequest] | None:
    name = _table_name(tables, request)
    if name is None:
        return None
    columns = dict(tables[name])
    numbers = columns.pop("id")
    if "trial" not in columns and len(np.unique(numbers)) == len(numbers):
        columns["trial"] = numbers
    zero = request.options.event_column
    if zero is None or (request.inherited and not candidates(list(columns), EVENT, zero)):
        request = request.changed(event_column=ZERO_COLUMN if is_export else "start_time")
    return ArrayTable(columns.items(), f"the {name} table", SECOND), request


def _table_name(tables: dict[str, dict[str, Array]], request: ReadRequest) -> str | None:
    """Choose `intervals`, or `trials`, or else the one table with the columns asked for."""
    options, given = request.options, request.take("intervals")
    if given in tables:
        return str(given)
    if given is not None and not request.inherited:
        raise InputError(f"intervals = {given!r}: not found; {suggest(given, tables)}")
    asked = [name for name in (options.label_column, options.event_column) if name]
    fitting = [
        name
        for name, columns in tables.items()
        if all(candidates(list(columns), LABEL, each) for each in asked)
    ]
    if "trials" in fitting or ("trials" in tables and not fitting):
        return "trials"
    if asked and len(fitting) == 1:
        request.note(f"the trials were taken from {fitting[0]}; for another table, set intervals")
        return fitting[0]
    choices = " or ".join(f"intervals = {json.dumps(name)}" for name in fitting or tables)
    if tables and (asked or options.classes) and not request.inherited:
        raise InputError(f"has no trials table with what is asked for; set {choices}")
    if tables:
        request.note(f"has no trials table, and was read as one trial; to cut it, set {choices}")
    return None
