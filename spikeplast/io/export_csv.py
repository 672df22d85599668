"""Write a run as one long table, and read its input spikes back."""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data import Spikes
from ..data.base import trial_names
from ..errors import InputError
from .csv_out import cell
from .options import Request
from .sheet import Sheet

if TYPE_CHECKING:
    from .archive import Archive

COLUMNS = (
    *("variable", "trial", "unit", "time_ms", "label", "prediction"),
    *("index", "value", "value_unit", "text"),
)
_ANSWER: tuple[str, ...] = ("trial", "label", "prediction")
_HEADER = ",".join(COLUMNS).encode()


def write_csv(archive: "Archive", path: Path) -> None:
    """Write one value in each row; the column `variable` says what it is."""
    # The byte-order mark makes Excel read the text as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for variable, columns in _blocks(archive):
            cells = [_cells(columns.get(name, "")) for name in COLUMNS[1:]]
            n_rows = next((len(v) for v in columns.values() if not np.isscalar(v)), 1)
            writer.writerows(zip([cell(variable)] * n_rows, *cells, strict=False))


def _cells(values: Any) -> Any:
    if np.isscalar(values):
        return itertools.repeat(cell(values))
    array = np.asarray(values)
    return map(cell, array.tolist()) if array.dtype.kind == "U" else array.tolist()


def _blocks(archive: "Archive") -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield rows of one variable at a time; a single value stands in each of them."""
    yield "seed", {"text": str(archive.seed)}
    yield "protocol", {"text": archive.protocol}
    yield "class", {"index": range(len(archive.classes)), "label": archive.classes}
    yield "unit", {"index": range(len(archive.units)), "unit": archive.units}
    for name, values in archive.state.items():
        indices = [" ".join(map(str, index)) for index in np.ndindex(values.shape)]
        named = {}
        if name == "weights" and values.shape[-1:] == (len(archive.units),):
            named["unit"] = np.broadcast_to(archive.units, values.shape).ravel()
        yield name, {"index": indices, "value": values.ravel() * 1, **named}
    table = dict(archive.predictions)
    answers = {key: table.pop(key) for key in _ANSWER if key in table}
    if answers:
        yield "prediction", answers
    for name, values in table.items():
        yield name, {**answers, "text" if values.dtype.kind == "U" else "value": values}
    for trial in archive.trials:
        about = {"trial": trial.name, "label": trial.label, "prediction": trial.prediction}
        yield "t_start", {**about, "time_ms": trial.recorded.t_start}
        yield "t_stop", {**about, "time_ms": trial.recorded.t_stop}
        for name, (times, units) in trial.recorded.trains.items():
            names = "" if units is None else np.array(archive.populations[name])[units]
            yield name, {**about, "time_ms": times, "unit": names}
        for name, (samples, dt, unit) in trial.recorded.signals.items():
            clock = (trial.recorded.t_start + dt * np.arange(len(samples))).round(9)
            for channel, values in enumerate(samples.T):
                signal = {"time_ms": clock, "index": channel, "value": values, "value_unit": unit}
                yield name, about | signal


def is_export(path: Path) -> bool:
    """Whether a table is one that `write_csv` wrote."""
    with path.open("rb") as file:
        return file.read(len(_HEADER) + 3).removeprefix(b"\xef\xbb\xbf").startswith(_HEADER)


def read_export(path: Path, request: Request) -> Spikes:
    """Read the input spikes of the recorded trials."""
    request.reserve(path.stat().st_size / len(COLUMNS) / 2)
    numbers, names = Sheet(path, request, ",", list(COLUMNS), 1).read([3], [0, 1, 2, 4])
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
        request.with_gaps_named(label[starts].tolist()),
        trials=trial_names(trials),
        units=units,
        span=(float(times[starts][0]), float(times[stops][0])),
    )


def _positions(names: Any, known: list[str]) -> list[int]:
    position = {name: index for index, name in enumerate(known)}
    return [position.get(name, -1) for name in names.tolist()]
