"""Run folders that a release wrote predict, export and run again as they did then."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp

FIRST = [
    "tempotron",
    "three-classes",
    "discrete-tempotron",
    "hodgkin-huxley",
    "recurrent",
    "dendritic",
]
SECOND = [*FIRST, "softmax", "lif", "lif-counts"]
RUNS = [*(("c3bd874", name) for name in FIRST), *(("eb72932", name) for name in SECOND)]

pytestmark = pytest.mark.usefixtures("released")
each_run = pytest.mark.parametrize(("release", "name"), RUNS)


def cells(text, tolerance=None):
    def value(cell):
        try:
            return float(cell) if tolerance is None else pytest.approx(float(cell), rel=tolerance)
        except ValueError:
            return cell

    return [value(cell) for row in csv.reader(io.StringIO(text)) for cell in row]


@each_run
def test_predicts_the_same(cli, name):
    new_data = json.loads(Path("expected/expected.json").read_text())["new_data"][name]
    code, out, err = cli("predict", f"runs/{name}", new_data)
    assert code == 0, err
    expected = Path(f"expected/{name}.predicted.csv").read_text()
    assert cells(out) == cells(expected, 1e-9)


@each_run
def test_exports_all_that_it_held(name):
    expected = Path(f"expected/{name}.exported.csv").read_bytes()
    assert sp.export(f"runs/{name}", "again.csv").read_bytes() == expected


# Every export is made from the same recording as the CSV file, so a few runs are enough here.
@pytest.mark.parametrize(("release", "name"), [("c3bd874", "three-classes"), ("eb72932", "lif")])
@pytest.mark.parametrize("kind", ["nix", "mat", "nwb"])
def test_exports_to_every_format(name, kind):
    ours = sp.load(sp.export(f"runs/{name}", f"again.{kind}"))
    theirs = sp.load(f"expected/{name}.exported.csv")
    assert len(theirs.times) > 0
    np.testing.assert_allclose(ours.times, theirs.times, atol=1e-6)
    np.testing.assert_array_equal(ours.inputs, theirs.inputs)


@pytest.mark.filterwarnings("ignore:NIR cannot express")
@pytest.mark.parametrize(("release", "name"), [("eb72932", "lif"), ("eb72932", "softmax")])
def test_exports_the_same_graph(name):
    import nir

    ours = nir.read(sp.export(f"runs/{name}", "again.nir"))
    np.testing.assert_equal(ours.to_dict(), nir.read(f"expected/{name}.nir").to_dict())


@each_run
def test_runs_again_from_its_protocol(name):
    folder = Path("runs", name)
    moved = {"data.path": "spikes.csv"} if name in ("three-classes", "softmax") else {}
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
