"""One small recording, and ways to compare what a reader makes of it."""

import numpy as np
import pytest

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
