"""Exports read back through the usual tools alone."""

import csv
import json
import tomllib

import neo
import numpy as np
import pytest
import quantities as pq
import scipy.io

import spikeplast as sp
from spikeplast import export
from spikeplast.io.write.exports import read_recording
from spikeplast.models import Tempotron
from spikeplast.plugins import Gradient

CLASSES, UNITS = ("<b>x</b>", "=1+1", "é $x$"), ("@a", "b 1", "c/2", "silent")
SEED = 2**63 - 1


@pytest.fixture(scope="module")
def result(decodable):
    data = decodable(CLASSES, units=UNITS, n_each=4).windowed("-20 ms", "200 ms")
    record = sp.Record(trials=[4, 2])
    return sp.train(Tempotron(), Gradient(max_epochs=60), data, seed=SEED, folds=2, record=record)


@pytest.fixture(scope="module")
def run(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("runs") / "run")


def read_nix(path):
    with neo.io.NixIO(str(path), "ro") as file:
        return file.read_block()


def test_nix(result, run, tmp_path):
    block = read_nix(export(run, tmp_path / "a.nix"))
    assert block.annotations["seed"] == SEED
    assert block.annotations["protocol"] == (run / "protocol.toml").read_text(encoding="utf-8")
    *trials, state = block.segments
    for segment, (position, recorded) in zip(trials, result.recorded.items(), strict=True):
        times, units = result.data.spikes_of(position)
        inputs, potential = segment.spiketrains[0], segment.analogsignals[0]
        assert segment.annotations["label"] == CLASSES[position % 3]
        assert (inputs.units, inputs.t_start, inputs.t_stop) == (pq.ms, -20 * pq.ms, 200 * pq.ms)
        assert np.array_equal(inputs.magnitude, times)
        assert inputs.array_annotations["unit_name"].tolist() == [UNITS[unit] for unit in units]
        assert np.array_equal(potential.magnitude, recorded.signals["potential"].values)
        assert potential.sampling_period == 0.5 * pq.ms
    assert np.array_equal(state.analogsignals[0].magnitude.reshape(3, 4), result.weights)
    for name, column in result.predictions.items():
        assert np.array_equal(state.events[0].array_annotations[name], column)


def test_elephant_computes_rates(run, tmp_path):
    statistics = pytest.importorskip("elephant.statistics")
    segment = read_nix(export(run, tmp_path / "a.nix", per_unit=True)).segments[0]
    rates = {
        train.annotations["unit_name"]: float(statistics.mean_firing_rate(train).rescale("Hz"))
        for train in segment.spiketrains[:4]
        if len(train)
    }
    assert rates == pytest.approx({"@a": 3 / 0.22, "b 1": 6 / 0.22, "c/2": 3 / 0.22})
    assert segment.spiketrains[3].name == "input silent"


def test_nwb(result, run, tmp_path):
    pynwb = pytest.importorskip("pynwb")
    path = export(run, tmp_path / "a.nwb")
    assert pynwb.validate(path=str(path)) == []
    with pynwb.NWBHDF5IO(path) as file:
        nwb = file.read()
        assert json.loads(nwb.notes)["seed"] == tomllib.loads(nwb.protocol)["seed"] == SEED
        assert list(nwb.units["unit_name"][:]) == [*UNITS, *CLASSES]
        assert list(nwb.trials["label"][:]) == [CLASSES[1], CLASSES[2]]
        zero, (times, units) = nwb.trials["zero_time"][1], result.data.spikes_of(2)
        assert nwb.units["spike_times"][0][-3:] == pytest.approx(zero + times[units == 0] / 1e3)
        series = nwb.acquisition["potential_1"]
        assert np.array_equal(series.data, result.recorded[2].signals["potential"].values)
        assert (series.unit, series.rate, series.starting_time) == (
            "dimensionless",
            2e3,
            zero - 0.02,
        )
        learned = nwb.processing["spikeplast"]
        assert np.array_equal(learned["weights"].data[0], result.weights)
        for name, column in result.predictions.items():
            assert list(learned["predictions"][name][:]) == column.tolist()


def test_matlab(result, run, tmp_path):
    found = scipy.io.loadmat(export(run, tmp_path / "a.mat"), simplify_cells=True)
    assert found["seed"] == tomllib.loads(found["protocol"])["seed"] == SEED
    assert np.array_equal(found["weights"], result.weights)
    times, units = result.data.spikes_of(2)
    assert np.array_equal(found["time_ms"][found["trial"] == 2], times)
    assert np.array_equal(found["unit"][found["trial"] == 2] - 1, units)
    assert (tuple(found["unit_name"]), tuple(found["label"])) == (UNITS, CLASSES[1:])
    potential = result.recorded[2].signals["potential"].values
    assert np.array_equal(found["potential"]["values"][1], potential)
    for name, column in result.predictions.items():
        assert list(found["predictions"][name]) == column.tolist()


def test_csv(result, run, tmp_path):
    with export(run, tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))

    def column(variable, name):
        return [row[name] for row in rows if row["variable"] == variable]

    assert column("seed", "text") == [str(SEED)]
    assert tomllib.loads(column("protocol", "text")[0])["seed"] == SEED
    assert list(map(float, column("weights", "value"))) == result.weights.ravel().tolist()
    assert list(map(float, column("peak", "value"))) == result.predictions["peak"].tolist()
    assert column("weights", "unit")[:4] == ["'@a", *UNITS[1:]]
    assert column("prediction", "label")[:3] == ["<b>x</b>", "'=1+1", CLASSES[2]]
    assert not [text for row in rows for text in row.values() if text.startswith(("=", "@"))]


@pytest.mark.parametrize("suffix", ["nix", "nwb", "mat", "csv"])
def test_an_export_is_data_again(suffix, result, run, tmp_path, cli):
    if suffix == "nwb":
        pytest.importorskip("pynwb")
    assert cli("export", run, f"a.{suffix}").code == 0
    data, original = sp.load(tmp_path / f"a.{suffix}"), result.data.select([4, 2])
    assert (data.units, data.trials.tolist(), data.span) == (UNITS, [4, 2], (-20, 200))
    assert [data.classes[label] for label in data.labels] == list(CLASSES[1:])
    assert np.array_equal(data.inputs, original.inputs)
    assert data.times == pytest.approx(original.times, abs=1e-6)
    peaks = sp.predict(run, tmp_path / f"a.{suffix}")["peak"]
    assert peaks == pytest.approx(result.predict(original)["peak"])


@pytest.mark.renders
def test_labels_stay_text(run):
    page = (run / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>" not in page
    assert "confusion-matrix.png" in page
    with (run / "predictions.csv").open(encoding="utf-8-sig") as file:
        assert {row["label"] for row in csv.DictReader(file)} == {"<b>x</b>", "'=1+1", CLASSES[2]}


def test_nothing_is_overwritten_or_left_behind(run, tmp_path, cli):
    (tmp_path / "mine.csv").write_text("mine")
    for arguments, message in {
        (run, "mine.csv"): "already exists",
        (run, "a.json"): ".nix, .nwb, .mat, .csv",
        (run, "nowhere/a.csv"): "cannot be written",
        (tmp_path, "a.csv"): "no recording.nix",
    }.items():
        outcome = cli("export", *arguments)
        assert (outcome.code, message in outcome.err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "protocol",
    [
        {"model": {"type": "discrete-tempotron", "weights": [1, -1, 1]}},
        {"model": {"type": "tempotron", "weights": [1.0]}, "record": {"n_trials": 0}},
        {"model": {"type": "hodgkin-huxley", "weights": [0.1, 0.2]}},
        {"model": {"type": "recurrent", "n_neurons": 10}, "rule": {"type": "hebb"}},
        {
            "model": {"type": "dendritic", "n_inputs": 6, "n_branches": 2},
            "rule": {"type": "lal", "max_epochs": 1},
        },
    ],
    ids=lambda protocol: protocol["model"]["type"],
)
def test_every_model_exports(protocol, tmp_path):
    pynwb = pytest.importorskip("pynwb")
    protocol = {"data": {"type": "random", "n_patterns": 2}, "record": {"n_trials": 1}} | protocol
    if "weights" in protocol["model"]:
        protocol["model"]["n_inputs"] = len(protocol["model"]["weights"])
    result = sp.run(protocol, out=tmp_path / "run")
    paths = {
        kind: export(tmp_path / "run", tmp_path / f"a.{kind}") for kind in ("nwb", "mat", "csv")
    }
    recording = read_recording(tmp_path / "run")
    assert np.array_equal(recording.state["weights"], result.weights)
    assert np.array_equal(scipy.io.loadmat(paths["mat"])["weights"].ravel(), result.weights.ravel())
    with pynwb.NWBHDF5IO(paths["nwb"]) as file:
        nwb = file.read()
        assert np.array_equal(nwb.processing["spikeplast"]["weights"].data[0], result.weights)
        for recorded in result.recorded.values():
            n_spikes = sum(len(train.times) for train in recorded.trains.values())
            assert len(nwb.units.spike_times) == n_spikes
            for name, (values, _, unit) in recorded.signals.items():
                series = nwb.acquisition[f"{name}_0"]
                assert np.array_equal(np.ravel(series.data), values.ravel())
                assert pq.Quantity(1, series.unit) == pq.Quantity(1, unit)
