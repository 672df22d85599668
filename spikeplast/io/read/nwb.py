"""Read the units and the trials of an NWB 2 file, directly from HDF5 and without pynwb.

An NWB table is an HDF5 group with a dataset for each column, and a column `id`. A column with a
list in each row, such as `spike_times`, is stored flat, and `spike_times_index` has the position at
which each row ends. The table `units` has a row for each neuron. Tables under `intervals`, such as
`trials`, have a start and a stop in each row. NWB times are in seconds; ours are in ms.
"""

import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError, listing, suggest
from ..text.headings import EVENT, LABEL, candidates
from .hdf5 import reading_hdf5
from .request import SECOND, ReadRequest, in_ms
from .shapes.event_table import read_events
from .shapes.row_names import good_units, name_units
from .shapes.table import ArrayTable, as_text
from .shapes.trials import ContinuousRecording, TrialEvents
from .shapes.unobserved import gaps_between

if TYPE_CHECKING:
    import h5py
ZERO_COLUMN = "zero_time"
"""In spikeplast's own exports, the column with the time that was 0 in each trial."""
_INVALID = "invalid_times"  # the table of intervals in which no unit was observed


def _opened(path: Path) -> "AbstractContextManager[h5py.File]":
    return reading_hdf5(path, "NWB 2", "check it with pynwb")


def read_nwb(path: Path, request: ReadRequest) -> ContinuousRecording:
    with _opened(path) as file:
        table = _units_table(file, request)
        request.check_spike_memory(table["spike_times"].size + table["id"].size)
        columns = _columns(table, request)
        n_units = len(table["id"])
        units = ArrayTable(columns.items(), "the units table")
        is_export = "processing/spikeplast" in file
        names = as_text(columns.get("unit_name", columns["id"]))
        if is_export:
            kept = np.array(as_text(columns["population"])) == "input"
            if request.options.quality is not None:
                request = request.ignoring("quality")
            if not kept.any():
                raise InputError("is an export without input spikes; give the data of the run")
        else:
            names = name_units(units, request, usual=("unit_name", "id")) or names
            kept = good_units(units, n_units, request, drops_noise=True)
        counts = np.diff(table["spike_times_index"][()].astype(np.int64), prepend=0)
        times = in_ms(table["spike_times"][()], request.time_unit(SECOND, "an NWB file"))
        inputs = np.repeat(np.arange(n_units, dtype=np.int32), counts)
        intervals = _intervals(file, request)
        gaps = _gaps(table, names, intervals.pop(_INVALID, None))
    is_finite = np.isfinite(times)
    if not is_finite.all():
        first = is_finite.argmin()
        found = f"the spike_times of unit {names[inputs[first]]} hold {times[first]}"
        request.note(f"{found}, which was not read as a spike")
        inputs = inputs[is_finite]
        times = times[is_finite]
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


def _units_table(file: "h5py.File", request: ReadRequest) -> "h5py.Group":
    """Return the table that `variable` names, or `units`, or the only table with spike times."""
    tables = {"units": file["units"]} if "units/spike_times" in file else {}
    for module in file.get("processing", {}).values():
        for table in module.values():
            if hasattr(table, "keys") and {"spike_times", "spike_times_index", "id"} <= set(table):
                tables[table.name.lstrip("/")] = table
    given = request.options.variable
    if isinstance(given, str) and tables:
        found = [name for name in tables if given.strip("/") in (name, name.rpartition("/")[2])]
        if found:
            request.mark_used("variable")
            return tables[given if given in tables else found[0]]
        if not request.keys_are_inherited:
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


def _columns(table: "h5py.Group", request: ReadRequest) -> dict[str, Array]:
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


def _intervals(file: "h5py.File", request: ReadRequest) -> dict[str, dict[str, Array]]:
    """Return the columns of every table of intervals, by the name of the table."""
    tables = dict(file.get("intervals", {}))
    for module in file.get("processing", {}).values():
        for name, table in module.items():
            if hasattr(table, "keys") and {"start_time", "stop_time", "id"} <= set(table):
                tables.setdefault(name, table)
    return {name: _columns(table, request) for name, table in tables.items() if "id" in table}


def _gaps(
    table: "h5py.Group", names: list[str], invalid: dict[str, Array] | None
) -> dict[str, Floats]:
    """Return the times at which each unit was not observed, as rows of start and stop in ms."""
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
    if request.options.event_time_unit not in (None, SECOND):
        request = request.ignoring("event_time_unit")
    found = _trials_table(tables, request, is_export)
    if found is None:
        return None
    table, request = found
    return read_events(table, request, timed=True)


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
    if zero is None or (request.keys_are_inherited and not candidates(list(columns), EVENT, zero)):
        request = request.changed(event_column=ZERO_COLUMN if is_export else "start_time")
    return ArrayTable(columns.items(), place=f"the {name} table", time_unit=SECOND), request


def _table_name(tables: dict[str, dict[str, Array]], request: ReadRequest) -> str | None:
    """Choose `intervals`, or `trials`, or else the one table with the columns asked for."""
    request.mark_used("intervals")
    options = request.options
    given = options.intervals
    if given in tables:
        return str(given)
    if given is not None and not request.keys_are_inherited:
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
    if tables and (asked or options.classes) and not request.keys_are_inherited:
        raise InputError(f"has no trials table with what is asked for; set {choices}")
    if tables:
        request.note(f"has no trials table, and was read as one trial; to cut it, set {choices}")
    return None
