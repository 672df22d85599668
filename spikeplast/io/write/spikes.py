"""Write spikes as a CSV table that spikeplast can read as data.

The columns are `trial`, `unit`, `time_ms` and, if the trials have labels, `label`.
"""

import csv
from pathlib import Path

import numpy as np

from spikeplast.data import Spikes
from ..text.spreadsheet import escape_formula

# Python lists take much more memory than arrays, so a long trial is converted in parts.
_ROWS_AT_ONCE = 100_000


def write_spikes(spikes: Spikes, path: Path) -> None:
    """Write a row for each spike. A silent trial or unit gets a row without a time."""
    unit_names = [escape_formula(name) for name in spikes.units]
    silent_units = [unit_names[unit] for unit in np.flatnonzero(spikes.counts_by_unit() == 0)]
    header = ["trial", "unit", "time_ms"]
    if spikes.labels is not None:
        header.append("label")
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for position, trial_name in enumerate(spikes.trials.tolist()):
            trial = escape_formula(trial_name)
            label_cells = []
            if spikes.labels is not None:
                label_cells.append(escape_formula(spikes.classes[spikes.labels[position]]))
            times, units = spikes.spikes_of(position)
            for start in range(0, len(times), _ROWS_AT_ONCE):
                part = slice(start, start + _ROWS_AT_ONCE)
                writer.writerows(
                    (trial, unit_names[unit], time, *label_cells)
                    for time, unit in zip(times[part].tolist(), units[part].tolist(), strict=True)
                )
            is_last_trial = position == len(spikes) - 1
            if is_last_trial and silent_units:
                writer.writerows((trial, name, "", *label_cells) for name in silent_units)
            elif len(times) == 0:
                writer.writerow((trial, "", "", *label_cells))
