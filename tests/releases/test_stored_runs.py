"""Run folders that a release wrote predict, export and run again as they did then."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp

RUNS = [
    "tempotron",
    "three-classes",
    "discrete-tempotron",
    "hodgkin-huxley",
    "recurrent",
    "dendritic",
]

pytestmark = [pytest.mark.usefixtures("released"), pytest.mark.parametrize("name", RUNS)]


def cells(text, tolerance=None):
    def value(cell):
        try:
            return float(cell) if tolerance is None else pytest.approx(float(cell), rel=tolerance)
        except ValueError:
            return cell

    return [value(cell) for row in csv.reader(io.StringIO(text)) for cell in row]


def test_predicts_the_same(cli, name):
    new_data = json.loads(Path("expected/expected.json").read_text())["new_data"][name]
    code, out, err = cli("predict", f"runs/{name}", new_data)
    assert code == 0, err
    expected = Path(f"expected/{name}.predicted.csv").read_text()
    assert cells(out) == cells(expected, 1e-9)


def test_exports_all_that_it_held(name):
    expected = Path(f"expected/{name}.exported.csv").read_bytes()
    assert sp.export(f"runs/{name}", "again.csv").read_bytes() == expected
    for kind in ("nix", "mat", "nwb"):
        path = sp.export(f"runs/{name}", f"again.{kind}")
        if name != "recurrent":  # it has no input spikes to read back
            ours, theirs = sp.load(path), sp.load(f"expected/{name}.exported.csv")
            assert len(theirs.times) > 0
            np.testing.assert_allclose(ours.times, theirs.times, atol=1e-6)
            np.testing.assert_array_equal(ours.inputs, theirs.inputs)


def test_runs_again_from_its_protocol(name):
    folder = Path("runs", name)
    moved = {"data.path": "spikes.csv"} if name == "three-classes" else {}
    sp.run(folder / "protocol.toml", settings=moved, out="again")

    ours, theirs = (json.loads((f / "result.json").read_text()) for f in (Path("again"), folder))
    for summary in (ours, theirs):
        del summary["versions"], summary["metrics"]["train_time_s"]
    # A later release may add to both.
    ours["metrics"] = {key: ours["metrics"][key] for key in theirs["metrics"]}
    assert {key: ours[key] for key in theirs} == theirs
    ours, theirs = ((f / "predictions.csv").read_text() for f in (Path("again"), folder))
    assert cells(ours) == cells(theirs, 1e-6)
    with np.load("again/state.npz") as ours, np.load(folder / "state.npz") as theirs:
        assert ours.keys() == theirs.keys()
        for key in theirs:
            # Single precision rounds differently without fused multiply-add.
            np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-4, atol=1e-6)
