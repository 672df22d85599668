"""The commands, the run folder, and what bad input gets."""

import csv
import io
import json
import re
import tomllib
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq

import spikeplast as sp

PROTOCOL = """
format = 1
seed = 3

[model]
type = "tempotron"
tau_m = "10 ms"

[data]
type = "file"
path = "spikes.npz"
window = ["0 ms", "50 ms"]
classes = ["left", "right"]

[rule]
type = "gradient"
"""


def save_spikes(path, **changes):
    rng = np.random.default_rng(0)
    arrays = {
        "trial": np.repeat(np.arange(12), 40),
        "unit": rng.integers(30, size=480),
        "time_ms": rng.uniform(-5, 55, 480),
        "label": np.array(["right", "left", "other"] * 4),
    }
    np.savez(path, **arrays | changes)
    return arrays


@pytest.fixture
def protocol(tmp_path):
    (tmp_path / "study").mkdir()
    save_spikes(tmp_path / "study" / "spikes.npz")
    path = tmp_path / "study" / "decode.toml"
    path.write_text(PROTOCOL)
    return path


@pytest.mark.renders
def test_run_folder(cli, protocol):
    outcome = cli("run", protocol, "--out", "out")
    assert outcome.code == 0
    assert "solved" in outcome.out
    folder = Path("out")
    assert {path.name for path in folder.iterdir()} == {
        *("protocol.toml", "result.json", "state.npz", "predictions.csv"),
        *("recording.nix", "report.html", "figures"),
    }
    for name in ("raster", "potentials", "learning-curve", "weights"):
        assert (folder / "figures" / f"{name}.png").stat().st_size > 5000
        assert f"figures/{name}.png" in (folder / "report.html").read_text()
    summary = json.loads((folder / "result.json").read_text())
    assert (summary["format"], summary["metrics"]["train_error"]) == (1, 0)
    assert {"numba", "brian2"} <= set(summary["versions"])

    # Plain neo reads the recording, and it holds what the other files say.
    with neo.io.NixIO(str(folder / "recording.nix"), "ro") as file:
        block = file.read_block()
    given, state = save_spikes("copy.npz"), np.load(folder / "state.npz")
    rows = list(csv.DictReader((folder / "predictions.csv").open()))
    assert [row["trial"] for row in rows] == ["0", "1", "3", "4", "6", "7", "9", "10"]
    for segment, row in zip(block.segments[:-1], rows, strict=False):
        inputs, output = segment.spiketrains
        times = given["time_ms"][given["trial"] == int(row["trial"])]
        assert inputs.units == pq.ms
        np.testing.assert_array_equal(inputs.magnitude, np.sort(times[(times >= 0) & (times < 50)]))
        assert segment.annotations["label"] == row["label"] == row["prediction"]
        assert bool(len(output)) == (row["label"] == "right")
        (potential,) = segment.analogsignals
        assert potential.sampling_period == 0.5 * pq.ms
        assert float(potential.max()) == pytest.approx(float(row["peak"]), abs=0.05)
    np.testing.assert_array_equal(
        block.segments[-1].analogsignals[0].magnitude.ravel(), state["weights"]
    )

    # The stored protocol has every default, and repeats the run from anywhere.
    stored = tomllib.loads((folder / "protocol.toml").read_text())
    assert (stored["model"]["tau_s"], stored["rule"]["momentum"]) == ("2.5 ms", 0.99)
    np.testing.assert_array_equal(sp.run(folder / "protocol.toml").weights, state["weights"])

    # predict applies the run's window to every trial, whatever its class.
    predicted = list(csv.DictReader(io.StringIO(cli("predict", "out", "copy.npz").out)))
    assert len(predicted) == 12
    assert [row for row in predicted if row["label"] != "other"] == rows


def test_seed_decides_the_result(protocol):
    first, again, other = (sp.run(protocol, settings={"seed": seed}) for seed in (1, 1, 2))
    np.testing.assert_equal(first.state, again.state)
    assert not np.array_equal(first.weights, other.weights)


def test_one_train_per_unit(protocol):
    result = sp.run(protocol)
    merged = result.to_neo().segments[0].spiketrains[0]
    *separate, _ = result.to_neo(per_unit=True).segments[0].spiketrains
    assert len(separate) == 30
    assert sorted(time for train in separate for time in train.magnitude) == list(merged.magnitude)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau_m", "tau_mm", "model.tau_mm: unknown key; did you mean 'tau_m'?"),
        ("seed", "sead", "did you mean 'seed'?"),
        ("[rule]", "[rules]", "did you mean 'rule'?"),
        ('"tempotron"', '"tempotorn"', "did you mean 'tempotron'?"),
        ('"10 ms"', "10", 'model.tau_m = 10: a time needs a unit, as in "10 ms"'),
        ('"10 ms"', "10 ms", "line 7"),
        ('"50 ms"', "50", "needs a unit"),
        ('"50 ms"', '"-1 ms"', "must end after it starts"),
        ('"left"', '"lef"', "did you mean 'left'?"),
        ("format = 1", "format = 2", "upgrade"),
        ("spikes.npz", "none.npz", "check the path"),
        ('"gradient"', '"gradient"\nmomentum = 1', "rule.momentum = 1: must be less than 1"),
        ('"gradient"', '"gradient"\nrate = nan', "finite"),
        ('"gradient"', '"bpi"\nh_max = 4', "odd"),
        ('"gradient"', '"dcm"', "rule 'dcm' does not fit model 'tempotron'; use: bpi, gradient"),
        ("tau_m =", 'synapses = "+-1"\ntau_m =', "does not fit model.synapses"),
        ("tau_m =", "n_inputs = 5\ntau_m =", "the model has 5 inputs, but the data have 30"),
        ("tau_m =", "weights = [1, 2]\ntau_m =", "the model has 2 inputs"),
        ("[rule]", '[record]\nvariables = ["potental"]\n[rule]', "did you mean 'potential'?"),
        ("classes =", "folds = 5\nclasses =", "no more than the 4 trials"),
        ('[rule]\ntype = "gradient"', "", "nothing to simulate"),
        ("[rule]", '[measure]\ntype = "brian2-replay"\n[rule]', "[[measure]]"),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_bad_protocols(cli, protocol, command, old, new, message):
    assert old in PROTOCOL
    protocol.write_text(PROTOCOL.replace(old, new))
    outcome = cli(command, protocol)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert "decode.toml" in outcome.err
    assert not list(Path().glob("runs/*"))


@pytest.mark.parametrize(
    ("key", "value"), [("time_ms", np.nan), ("time_ms", np.inf), ("unit", -1), ("trial", 12)]
)
def test_bad_spikes(cli, protocol, key, value):
    path = protocol.with_name("spikes.npz")
    values = save_spikes(path)[key]
    values[7] = value
    save_spikes(path, **{key: values})
    outcome = cli("run", protocol)
    assert outcome.code == 2
    assert "spikes.npz" in outcome.err
    assert re.search(rf"{key}(\[7\] is)? {value}", outcome.err)


def test_existing_folder_is_left_alone(cli, protocol):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    outcome = cli("run", protocol, "--out", "out")
    assert outcome.code == 2
    assert "already exists" in outcome.err
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]


def test_check_states_the_size_without_allocating(cli):
    outcome = cli("check", "quickstart", "--set", "model.n_inputs=20000")
    assert outcome.code == 0
    assert "6,000" in outcome.out
    outcome = cli("check", "quickstart", "--set", "model.n_inputs=2000000")
    assert outcome.code == 2
    assert "limits.memory" in outcome.err


def test_version(cli):
    assert cli("--version").out == f"spikeplast {sp.__version__}\n"


def test_list(cli):
    everything = cli("list")
    assert everything.err == ""
    assert all(
        name in everything.out for name in ("tempotron", "bpi", "brian2-replay", "quickstart")
    )
    assert "h_max" in cli("list", "bpi").out
    assert tomllib.loads(cli("list", "quickstart").out)["rule"]["type"] == "bpi"
    assert "did you mean 'gradient'?" in cli("list", "gradiant").err


def test_quickstart_learns_and_brian2_agrees():
    metrics = sp.run("quickstart").metrics
    assert metrics["solved"]
    assert metrics["brian2_agreement"] == 1
    assert 0 < metrics["brian2_max_peak_difference"] < 0.2
