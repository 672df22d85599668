"""A user's files, good and bad."""

import csv
from pathlib import Path

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.data import Patterns
from spikeplast.models import Recurrent

PROTOCOL = """
format = 1
[model]
type = "recurrent"
[data]
type = "file"
path = "patterns.npz"
[rule]
type = "dcm"
[[measure]]
type = "retrieval"
noise = 0.2
"""


@pytest.fixture
def pictures(cli):
    pictures = np.random.default_rng(0).integers(2, size=(5, 10, 10))
    np.savez("patterns.npz", patterns=pictures)
    Path("store.toml").write_text(PROTOCOL)
    return pictures


def test_predict_recalls_from_corrupted_cues(cli, pictures):
    assert cli("run", "store.toml", "--out", "run").code == 0
    assert Path("run/figures/recall.png").is_file()
    cues = pictures[::-1].copy()
    cues[:, :2] ^= 1
    np.savez("cues.npz", patterns=2 * cues - 1)
    rows = list(csv.DictReader(cli("predict", "run", "cues.npz").out.splitlines()))
    assert [row["nearest"] for row in rows] == list("43210")
    recalled = np.array([row["recall"].split() for row in rows], dtype=int)
    assert np.array_equal(recalled, pictures[::-1].reshape(5, 100))

    again = sp.run("run/protocol.toml")
    assert np.array_equal(again.weights, np.load("run/state.npz")["weights"])
    np.savez("short.npz", patterns=cues[:, :5])
    assert "50 values each" in cli("predict", "run", "short.npz").err


@pytest.mark.parametrize("backend", ["numba", "brian2"])
def test_activity_exports_as_spike_trains(backend):
    # A ring along which one active neuron moves on by one in each step.
    weights = 40 * np.roll(np.eye(4), 1, axis=0)
    model = Recurrent(neurons="+-1", weights=weights, n_steps=6)
    result = sp.train(model, None, Patterns.from_array([[1, 0, 0, 0]]), backend=backend)
    (train,) = result.to_neo().segments[0].spiketrains
    assert train.rescale("ms").magnitude.tolist() == list(range(7))
    assert train.array_annotations["unit"].tolist() == [0, 1, 2, 3, 0, 1, 2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["measure.retrieval.noise=1.5"], "noise = 1.5"),
        (["measure.retrieval.noise=-0.1"], "noise = -0.1"),
        (["model.inhibition=global", "model.neurons=+-1"], "Dale's principle needs 0/1 neurons"),
        (["model.inhibition=global", "model.n_hidden=3"], "without hidden neurons"),
        (["model.inhibition=global", "rule.type=dcm-tap"], "no equations for inhibition"),
        (["model.n_neurons=99"], "leave n_neurons out"),
        (["model.n_hidden=3", "rule.type=hebb"], "cannot train hidden neurons"),
        (["model.neurons=0/1", "rule.type=storkey"], "needs neurons"),
        (["rule.field_min=5"], "above field_min"),
        (["model.weights=[[0, 1], [1, 0]]"], "for each of 100 neurons"),
        (["model.weights=[[0, 1], [1]]"], "ragged"),
        (["model.n_hidden=1000000"], "limits.memory"),
    ],
)
def test_bad_settings(cli, pictures, settings, message):
    outcome = cli("run", "store.toml", *(word for each in settings for word in ("--set", each)))
    assert outcome.code == 2 and message in " ".join(outcome.err.split())


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        ([[0, 1, 0.5]], "patterns[0, 2] is 0.5"),
        ([[0, 1, 255]], "not binary"),
        ([[1, -1, 0]], "not binary"),
        ([[1], [0]], "n_neurons"),
        (np.array([[0, 1], [1]], dtype=object), "ragged"),
    ],
)
def test_bad_patterns(cli, pictures, patterns, message):
    np.savez("patterns.npz", patterns=patterns)
    outcome = cli("run", "store.toml")
    assert outcome.code == 2 and message in " ".join(outcome.err.split())
