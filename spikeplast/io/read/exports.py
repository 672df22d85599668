"""Read back what spikeplast itself has written: neo recordings, and CSV and MATLAB exports."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data import Spikes
from spikeplast.data.base import trial_names
from spikeplast.data.recording import FORMAT, Recorded, RecordedTrial, RunRecording, Signal, Train
from spikeplast.errors import InputError
from .request import ReadRequest
from .shapes.trials import common_span
from .text_table import TextFile, TextTable

COLUMNS = (
    *("variable", "trial", "unit", "time_ms", "label", "prediction"),
    *("index", "value", "value_unit", "text"),
)
_HEADER = ",".join(COLUMNS).encode()


def is_export(path: Path) -> bool:
    """Whether a table is a CSV export."""
    with path.open("rb") as file:
        return file.read(len(_HEADER) + 3).removeprefix(b"\xef\xbb\xbf").startswith(_HEADER)


def read_export(path: Path, request: ReadRequest) -> Spikes:
    """Read the input spikes of the recorded trials."""
    request.reserve(path.stat().st_size / len(COLUMNS) / 2)
    numbers, names = TextTable(TextFile.at(path, request), ",", list(COLUMNS), 1).read(
        [3], [0, 1, 2, 4]
    )
    times = numbers[3]
    variable, trial, unit, label = (np.array(names[k].names or [""])[names[k].codes] for k in names)
    starts, stops, spikes = (variable == name for name in ("t_start", "t_stop", "input"))
    if not (spikes.any() and starts.any() and stops.any()):
        raise InputError("is an export without input spikes; give the data of the run")
    trials, units = trial[starts].tolist(), unit[variable == "unit"].tolist()
    return Spikes.from_events(
        _positions(trial[spikes], trials),
        _positions(unit[spikes], units),
        times[spikes],
        request.trial_labels(label[starts].tolist()),
        trials=trial_names(trials),
        units=units,
        span=(float(times[starts][0]), float(times[stops][0])),
    )


def _positions(names: Any, known: list[str]) -> list[int]:
    position = {name: index for index, name in enumerate(known)}
    return [position.get(name, -1) for name in names.tolist()]


def read_exported_matlab(arrays: Mapping[str, Array], request: ReadRequest) -> Spikes:
    """Read the input spikes of a MATLAB export."""
    keys = ["trial", "unit", "time_ms", "label", "trial_name", "unit_name"]
    keys += ["t_start_ms", "t_stop_ms"]
    if set(keys) - set(arrays):
        raise InputError("is an export without input spikes; give the data of the run")
    trial, unit, times, labels, trials, units, starts, stops = (arrays[k].ravel() for k in keys)
    return Spikes.from_events(
        trial - 1,
        unit - 1,
        times,
        request.trial_labels(labels.tolist()),
        trials=trial_names(trials.tolist()),
        units=units.tolist(),
        span=common_span(starts, stops),
    )


def recording_in(block: Any) -> RunRecording:
    """Read back the neo Block of a run."""
    notes = block.annotations
    if notes["spikeplast_format"] != FORMAT:
        raise InputError(
            f"the recording has format {notes['spikeplast_format']}, and this spikeplast reads "
            f"{FORMAT}; upgrade spikeplast"
        )
    populations = {name: tuple(units) for name, units in json.loads(notes["unit_names"]).items()}
    state = {}
    for segment in block.segments[-1:]:
        for signal in segment.analogsignals:
            shape = [int(n) for n in (signal.annotations.get("array_shape") or "").split()]
            state[signal.name] = signal.magnitude.reshape(shape)
    tables = [dict(table.array_annotations) for table in block.segments[-1].events]
    return RunRecording(
        block.name.removeprefix("spikeplast "),
        int(notes["seed"]),
        notes["protocol"],
        tuple(json.loads(notes["classes"])),
        populations,
        state,
        tables[0] if tables else {},
        tuple(_trial(each, populations) for each in block.segments if "trial" in each.annotations),
    )


def _trial(segment: Any, populations: dict[str, tuple[str, ...]]) -> RecordedTrial:
    parts: dict[str, list[Any]] = {}
    for train in segment.spiketrains:
        own = f" {train.annotations['unit_name']}" if "unit" in train.annotations else ""
        parts.setdefault(train.name.removesuffix(own), []).append(train)
    trains = {}
    for name, pieces in parts.items():
        times = np.concatenate([piece.rescale("ms").magnitude for piece in pieces])
        units = np.concatenate([_units_of(piece) for piece in pieces])
        order = np.argsort(times, kind="stable")
        trains[name] = Train(times[order], units[order] if name in populations else None)
    signals = {
        signal.name: Signal(
            signal.magnitude,
            float(signal.sampling_period.rescale("ms")),
            str(signal.dimensionality),
        )
        for signal in segment.analogsignals
    }
    notes = segment.annotations
    recorded = Recorded(float(notes["t_start_ms"]), float(notes["t_stop_ms"]), trains, signals)
    return RecordedTrial(
        notes["trial"], notes.get("label", ""), notes.get("prediction", ""), recorded
    )


def _units_of(train: Any) -> Any:
    unit = train.array_annotations.get("unit", train.annotations.get("unit", 0))
    return np.broadcast_to(unit, len(train)).astype(np.int64)
