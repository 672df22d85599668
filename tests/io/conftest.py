"""One small recording, and ways to compare what a reader makes of it."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import spikeplast as sp

ROWS = [
    (0, 1, 10.5, "left"),
    (0, 2, 1200.25, "left"),
    (1, 1, 3.5, "right"),
    (1, 3, 7.125, "right"),
    (2, 0, 0.3, "left"),
]


def _rows(spikes):
    trials = spikes.trial_positions()
    labels = [None] * len(spikes)
    if spikes.labels is not None:
        labels = [spikes.classes[label] for label in spikes.labels]
    return [
        (str(spikes.trials[trial]), spikes.units[unit], time, labels[trial])
        for trial, unit, time in zip(trials, spikes.inputs, spikes.times.tolist(), strict=True)
    ]


@pytest.fixture(scope="session")
def rows_of():
    """List the spikes of a data set as (trial, unit, time, label)."""
    return _rows


@pytest.fixture
def expected():
    return [(str(trial), str(unit), time, label) for trial, unit, time, label in ROWS]


@pytest.fixture
def write(tmp_path):
    """Write a file into the test's folder."""

    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture(scope="session")
def decodable():
    """Make trials in which each class has a unit that fires more, or only fires in a burst."""

    def make(classes, *, units=("a", "b", "c", "d"), by="rate", n_each=10, seed=0):
        rng = np.random.default_rng(seed)
        labels = np.tile(np.arange(len(classes)), n_each)
        events = []
        for trial, label in enumerate(labels):
            for unit in range(len(units) - 1):
                times = rng.uniform(0, 20, 3) + np.array([0, 70, 140])
                if unit == label and by != "nothing":
                    times = rng.uniform(80, 82, 3 if by == "timing" else 6)
                events += [(trial, unit, time) for time in times]
        trial, unit, time_ms = np.array(events).T
        return sp.Spikes.from_events(
            trial, unit, time_ms, np.array([*classes])[labels], units=units
        )

    return make


class Files:
    """Writes small inputs into the working folder, and returns their names."""

    @staticmethod
    def text(name, *lines):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return name

    @staticmethod
    def cells(*items):
        return np.fromiter((np.array(each) for each in items), object, len(items))

    @staticmethod
    def arrays(name, **arrays):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".mat"):
            scipy.io.savemat(name, arrays, do_compression=True)
        elif name.endswith(".npy"):
            np.save(name, *arrays.values())
        else:
            np.savez_compressed(name, **arrays)
        return name

    @staticmethod
    def workbook(name, **sheets):
        with pd.ExcelWriter(name) as book:
            for sheet, columns in sheets.items():
                pd.DataFrame(columns).to_excel(book, sheet_name=sheet, index=False)
        return name

    @staticmethod
    def nwb(name, **tables):
        """Write tables as NWB does; `spike_times` and `obs_intervals` have a list for each unit."""
        with h5py.File(name, "w") as file:
            file.attrs["nwb_version"] = "2.7.0"
            for table, columns in tables.items():
                path = table if table.endswith("units") else f"intervals/{table}"
                group = file.create_group(path.replace("__", "/"))
                rows = np.arange(len(next(iter(columns.values()))))
                for key, values in ({"id": rows} | columns).items():
                    if key in ("spike_times", "obs_intervals"):
                        group[f"{key}_index"] = np.cumsum([len(each) for each in values])
                        values = np.concatenate(values)
                    is_text = isinstance(values[0], str)
                    group[key] = np.array(values, h5py.string_dtype() if is_text else None)
        return name


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Files


def _brief(spikes):
    rows = []
    for position, trial in enumerate(spikes.trials):
        label = "" if spikes.labels is None else f" {spikes.classes[spikes.labels[position]]}"
        times, inputs = spikes.spikes_of(position)
        fired = (f" {spikes.units[k]}@{time:g}" for time, k in zip(times, inputs, strict=True))
        rows.append(f"{trial}{label}:{''.join(fired)}")
    return " | ".join(rows)


@pytest.fixture(scope="session")
def brief():
    """Spell all spikes as "trial label: unit@ms unit@ms | trial label: ..."."""
    return _brief
