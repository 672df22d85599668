"""What release 0.1 read rightly is still read, with a note if a key has no effect."""

import warnings
from pathlib import Path

import neo
import numpy as np
import pytest

import spikeplast as sp
from spikeplast.errors import InputWarning
from spikeplast.io.read.load import FileSource
from spikeplast.io.read.weights import read_weights

EVENTS = {"trial": [0, 0, 1, 1], "unit": [0, 1, 1, 0], "time_ms": [1.0, 3, 2, 4], "label": [0, 1]}
RASTER = {"raster": np.eye(8, dtype=int)[:6].reshape(2, 3, 8), "dt_ms": 2.0, "label": [0, 1]}
TRIALS = {"start_time": [0.0, 1.0], "stop_time": [0.8, 1.8], "stimulus": ["a", "b"]}


def trains():
    return [neo.SpikeTrain([1.0 + k, 7], units="ms", t_stop=20) for k in range(2)]


def segment():
    marked = neo.Segment()
    marked.spiketrains.extend(trains())
    marked.epochs.append(neo.Epoch([0, 5], [4, 4], labels=["a", "b"], units="ms"))
    return marked


SOURCES = {
    "table": lambda files: files.text("a.csv", "trial,unit,time_ms,label", "0,0,1,a", "1,1,2,b"),
    "lines": lambda files: files.text("a.txt", "1.5 3 7", "2.5 10"),
    "npz": lambda files: files.arrays("a.npz", **EVENTS),
    "raster": lambda files: files.arrays("a.mat", **RASTER),
    "cells": lambda files: files.arrays("a.mat", trains_ms=files.cells([1.0, 2.5], [3.5])),
    "nwb": lambda files: files.nwb("a.nwb", units={"spike_times": [[0.1], [1.2]]}, trials=TRIALS),
    "dict": lambda files: EVENTS,
    "trains": lambda files: dict(enumerate(trains())),
    "segment": lambda files: segment(),
}


@pytest.mark.parametrize(
    ("key", "value", "sources"),
    [
        ("axes", ["trial", "unit", "time"], "table npz dict trains"),
        ("t_start", "5 ms", "npz cells dict trains"),
        ("variable", "spikes", "trains segment"),
        ("quality", "unsorted", "nwb"),
        ("quality", "good", "dict trains"),
        ("time_column", "time_ms", "raster"),
        ("event_column", "onset", "raster cells lines"),
        ("event_column", "time_ms", "table npz"),
        ("event_time_unit", "0.1 ms", "nwb segment"),
        ("intervals", "trials", "trains"),
        ("label_column", "side", "lines"),
        ("unit_column", "cell", "lines"),
    ],
)
def test_a_key_without_effect_gets_a_note(key, value, sources, files, brief):
    for name in sources.split():
        source = SOURCES[name](files)
        needed = {"time_unit": "ms"} if name == "lines" else {}
        with pytest.warns(InputWarning, match=f"{key} has no effect"):
            data = sp.load(source, **needed, **{key: value})
        assert brief(data) == brief(sp.load(source, **needed)), name


def test_such_a_run_can_be_repeated_and_can_predict(files):
    data = {"path": SOURCES["npz"](files), "t_start": "0 ms"}
    protocol = {"model": {"type": "tempotron"}, "data": data, "rule": {"type": "gradient"}}
    with pytest.warns(InputWarning, match="t_start has no effect"):
        sp.run(protocol, out="run")
    with pytest.warns(InputWarning, match="t_start has no effect"):
        assert sp.check("run/protocol.toml").n_patterns == 2
    with pytest.warns(InputWarning, match="variable has no effect"):
        predicted = sp.predict("run", SOURCES["table"](files), settings={"data.variable": "x"})
    assert len(predicted["prediction"]) == 2


def test_the_axes_of_an_array_give_way_to_ragged_lines(files, brief):
    source = FileSource(path="a.npy", axes=["time", "unit"], time_unit="ms")
    with pytest.warns(InputWarning, match="each was read as a unit"):
        data = source.read_new(Path(SOURCES["lines"](files)))
    assert brief(data) == "0: 0@1.5 1@2.5 0@3 0@7 1@10"


@pytest.mark.parametrize("what", ["row", "column"])
def test_weights_that_count_from_zero_are_values(what, tmp_path):
    weights = np.array([[0, 1, 2, 3], [0.5, 0.25, 2, 1]])
    weights = weights if what == "row" else weights.T
    np.savetxt(tmp_path / "w.csv", weights, "%g", ",")
    with pytest.warns(InputWarning, match=f"first {what} counts from 0 to 3"):
        assert np.array_equal(read_weights(tmp_path / "w.csv")["weights"], weights)
    np.savetxt(tmp_path / "w.csv", np.arange(4))
    with warnings.catch_warnings(action="error"):
        assert read_weights(tmp_path / "w.csv")["weights"].tolist() == [0, 1, 2, 3]


def test_quality_for_a_new_file_without_quality_labels(files):
    with pytest.warns(InputWarning, match="quality has no effect"):
        FileSource(path="a.nwb").read_new(Path(SOURCES["table"](files)), quality="good")
