"""Write spikes as a table that reads back as data."""

import csv
from pathlib import Path

import numpy as np

from spikeplast.data import Spikes
from ..text.spreadsheet import escape_formula

_ROWS_AT_ONCE = 100_000


def write_spikes(spikes: Spikes, path: Path) -> None:
    """Write a row for each spike. A silent trial or unit gets a row without a time."""
    units = [escape_formula(name) for name in spikes.units]
    silent = [units[unit] for unit in np.flatnonzero(spikes.counts_by_unit() == 0)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["trial", "unit", "time_ms", *["label"] * (spikes.labels is not None)])
        for position, name in enumerate(spikes.trials.tolist()):
            trial, (times, inputs) = escape_formula(name), spikes.spikes_of(position)
            classes = [] if spikes.labels is None else [spikes.classes[spikes.labels[position]]]
            label = [escape_formula(each) for each in classes]
            for start in range(0, len(times), _ROWS_AT_ONCE):
                rows = (each[start : start + _ROWS_AT_ONCE].tolist() for each in (times, inputs))
                writer.writerows((trial, units[u], t, *label) for t, u in zip(*rows, strict=True))
            if position == len(spikes) - 1 and silent:
                writer.writerows((trial, unit, "", *label) for unit in silent)
            elif not len(times):
                writer.writerow((trial, "", "", *label))
