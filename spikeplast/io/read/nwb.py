"""Read the units and the trials of an NWB 2 file."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data.base import name_of
from spikeplast.errors import InputError, suggest
from spikeplast.units import magnitude
from .event_table import events_from, spelled
from .options import ReadRequest, in_ms
from .phy import of_quality
from .trials import ContinuousRecording, TrialEvents

ZERO_COLUMN = "zero_time"
"""Where an export has the time that was 0 in each trial."""
_SECOND = 1e3


def read_nwb(path: Path, request: ReadRequest) -> ContinuousRecording:
    """Read the two tables straight from HDF5, which takes no extra package and little time."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _read(file, request)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"is damaged, in use, or no NWB 2 file ({error}); check it with pynwb"
        ) from None


def _read(file: Any, request: ReadRequest) -> ContinuousRecording:
    if "units/spike_times" not in file:
        raise InputError("has no units table with spike times; sort the spikes first")
    table = file["units"]
    request.reserve(table["spike_times"].size + table["id"].size)
    columns = _columns(table, request)
    key = request.options.unit_column or "unit_name"
    if key not in columns and request.options.unit_column and not request.inherited:
        raise InputError(f"unit_column = {key!r}: not found; {suggest(key, columns)}")
    names = np.array([name_of(name) for name in columns.get(key, table["id"][()])])
    kept = np.ones(len(names), bool)
    is_export = "processing/spikeplast" in file
    if is_export:
        kept = np.array(spelled(columns["population"])) == "input"
        if not kept.any():
            raise InputError("is an export without input spikes; give the data of the run")
    elif "quality" in columns or (request.options.quality and not request.inherited):
        kept = of_quality(spelled(columns.get("quality", ["unsorted"] * len(names))), request)
    counts = np.diff(table["spike_times_index"][()].astype(np.int64), prepend=0)
    times = in_ms(table["spike_times"][()], request.tick(_SECOND, "an NWB file"))
    inputs = np.repeat(np.cumsum(kept) - 1, counts)
    taken = np.repeat(kept, counts)
    intervals = {name: _columns(each, request) for name, each in file.get("intervals", {}).items()}
    return ContinuousRecording(
        inputs[taken],
        times[taken],
        names[kept].tolist(),
        events=lambda: _trials(intervals, request, is_export),
    )


def _columns(table: Any, request: ReadRequest) -> dict[str, Any]:
    """Return the columns that have one number or text in each row."""
    found = {}
    for name, column in table.items():
        index = table.get(f"{name}_index")
        if name.endswith("_index") and name.removesuffix("_index") in table:
            continue
        if getattr(column, "shape", None) != table["id"].shape or "ref" in (
            column.dtype.metadata or ()
        ):
            continue
        request.limits.check_memory(column.nbytes)
        is_flat = index is None or np.array_equal(index[()], np.arange(1, len(column) + 1))
        if is_flat and column.dtype.kind in "biufSO":
            found[name] = column[()]
    return found


def _trials(
    tables: dict[str, dict[str, Any]], request: ReadRequest, is_export: bool
) -> TrialEvents | None:
    name = request.options.intervals
    if name is not None and name not in tables and not request.inherited:
        raise InputError(f"intervals = {name!r}: not found; {suggest(name, tables)}")
    name = name if name in tables else "trials"
    if name not in tables:
        return None
    columns = dict(tables[name])
    columns.setdefault("trial", columns.pop("id"))
    headings = list(columns)
    zero = request.options.event_column
    if zero is None or (request.inherited and zero not in headings):
        request = request.changed(event_column=ZERO_COLUMN if is_export else "start_time")

    def times(column: int, unit_of: int) -> Floats:
        return in_ms(magnitude(columns[headings[column]], headings[column])[0], _SECOND)

    return events_from(
        headings,
        lambda column: spelled(columns[headings[column]]),
        times,
        request,
        lambda row: f"the {name} table" + ("" if row < 0 else f", row {row}"),
    )
