"""Read a table with one spike per row."""

import csv
import math
from pathlib import Path

import numpy as np

from ..data import Spikes
from ..data.base import name_of, natural_order
from ..errors import InputError, listing

_COLUMNS = ("trial", "unit", "time_ms")


def read_table(path: Path) -> Spikes:
    """Read the columns `trial`, `unit`, `time_ms` and, if there is one, `label`."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file))
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"is no UTF-8 table ({error}); save it as CSV UTF-8") from None
    header = [name.strip().lower() for name in (rows[0] if rows else [])]
    for column in _COLUMNS:
        if column not in header:
            raise InputError(f"line 1: no column {column!r} among {listing(header)}; add it")
    trials, units, times, labels = [], [], [], dict[str, str]()
    for line, row in enumerate(rows[1:], start=2):
        if not any(row):
            continue
        if len(row) != len(header):
            raise InputError(f"line {line}: {len(row)} cells under {len(header)} column names")
        cells = dict(zip(header, row, strict=True))
        trial, label = name_of(cells["trial"]), name_of(cells.get("label", ""))
        if labels.setdefault(trial, label) != label:
            raise InputError(f"line {line}: trial {trial} has two labels; give it one")
        trials.append(trial)
        units.append(cells["unit"])
        times.append(_time(cells["time_ms"], line))
    names = sorted(labels, key=natural_order)
    position = {name: index for index, name in enumerate(names)}
    return Spikes.from_events(
        np.array([position[trial] for trial in trials], dtype=np.int64),
        units,
        times,
        [labels[name] for name in names] if "label" in header else None,
        trials=names,
    )


def _time(cell: str, line: int) -> float:
    try:
        time = float(cell)
    except ValueError:
        time = math.nan
    if not math.isfinite(time):
        raise InputError(f"line {line}: time_ms = {cell!r} is no finite number; remove that row")
    return time
