"""Write a run as one long table."""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.data.recording import RunRecording
from ..read.exports import COLUMNS
from ..text.spreadsheet import escape_formula

_ANSWER: tuple[str, ...] = ("trial", "label", "prediction")


def write_csv(recording: RunRecording, path: Path) -> None:
    """Write one value in each row; the column `variable` says what it is."""
    # The byte-order mark makes Excel read the text as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for variable, columns in _blocks(recording):
            cells = [_cells(columns.get(name, "")) for name in COLUMNS[1:]]
            n_rows = next((len(v) for v in columns.values() if not np.isscalar(v)), 1)
            writer.writerows(zip([escape_formula(variable)] * n_rows, *cells, strict=False))


def _cells(values: Any) -> Any:
    if np.isscalar(values):
        return itertools.repeat(escape_formula(values))
    array = np.asarray(values)
    return map(escape_formula, array.tolist()) if array.dtype.kind == "U" else array.tolist()


def _blocks(recording: RunRecording) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield rows of one variable at a time; a single value stands in each of them."""
    yield "seed", {"text": str(recording.seed)}
    yield "protocol", {"text": recording.protocol}
    yield "class", {"index": range(len(recording.classes)), "label": recording.classes}
    yield "unit", {"index": range(len(recording.units)), "unit": recording.units}
    for name, values in recording.state.items():
        indices = [" ".join(map(str, index)) for index in np.ndindex(values.shape)]
        named = {}
        if name == "weights" and values.shape[-1:] == (len(recording.units),):
            named["unit"] = np.broadcast_to(recording.units, values.shape).ravel()
        yield name, {"index": indices, "value": values.ravel() * 1, **named}
    table = dict(recording.predictions)
    answers = {key: table.pop(key) for key in _ANSWER if key in table}
    if answers:
        yield "prediction", answers
    for name, values in table.items():
        yield name, {**answers, "text" if values.dtype.kind == "U" else "value": values}
    for trial in recording.trials:
        about = {"trial": trial.name, "label": trial.label, "prediction": trial.prediction}
        yield "t_start", {**about, "time_ms": trial.recorded.t_start}
        yield "t_stop", {**about, "time_ms": trial.recorded.t_stop}
        for name, (times, units) in trial.recorded.trains.items():
            names = "" if units is None else np.array(recording.populations[name])[units]
            yield name, {**about, "time_ms": times, "unit": names}
        for name, (samples, dt, unit) in trial.recorded.signals.items():
            clock = (trial.recorded.t_start + dt * np.arange(len(samples))).round(9)
            for channel, values in enumerate(samples.T):
                signal = {"time_ms": clock, "index": channel, "value": values, "value_unit": unit}
                yield name, about | signal
