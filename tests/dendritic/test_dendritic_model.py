"""The dendritic neuron's answers, defaults, files and measures."""

import json

import numpy as np
import pytest
from scipy import stats

import spikeplast as sp
from spikeplast.data import Patterns
from spikeplast.errors import InputError
from spikeplast.models import dendritic
from spikeplast.models.dendritic import Dendritic, RandomPatterns
from spikeplast.plugins import LAL, SGD

OWN = [[-0.5, -0.2], [0.0, 0.0], [0.4, 0.2], [0.6, 1.0]]


@pytest.mark.parametrize(
    ("backend", "transfer"),
    [("numba", each) for each in ("polsky", "relu", "relu-sat", "step", "linear", OWN)]
    # The other named transfers are single ramps too, and "linear" has the infinite bounds.
    + [("brian2", each) for each in ("polsky", "step", "linear", OWN)],
)
def test_both_backends_compute_equation_2(backend, transfer, paper, random_patterns):
    data, weights = random_patterns(30, 103), np.random.default_rng(1).uniform(0, 3, 103)
    model = Dendritic(n_branches=11, transfer=transfer, weights=weights, theta_d=0.7)
    result = sp.train(model, None, data, backend=backend)
    expected = [paper.soma(result.model, weights, pattern) for pattern in data.values]
    assert result.response.margin == pytest.approx(expected, abs=1e-12)
    assert result.response.prediction.tolist() == [int(soma > 0) for soma in expected]


@pytest.mark.parametrize(("n_inputs", "n_branches"), [(1, 1), (9, 9), (64, 8), (700, 3), (77, 17)])
def test_any_shape(n_inputs, n_branches, paper, random_patterns):
    data, weights = random_patterns(9, n_inputs), np.random.default_rng(1).uniform(0, 3, n_inputs)
    result = sp.train(Dendritic(n_branches=n_branches, weights=weights), None, data)
    expected = [paper.soma(result.model, weights, pattern) for pattern in data.values]
    assert result.response.margin == pytest.approx(expected, abs=1e-12)


def test_threads_give_the_same_answers(monkeypatch):
    # Enough inputs for three pieces.
    patterns = np.random.default_rng(0).integers(2, size=(13_000, 1000), dtype=np.uint8)
    model = Dendritic(weights=np.linspace(0, 3, 1000))
    somas = []
    for threads in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        somas.append(sp.train(model, None, Patterns.from_array(patterns)).response.margin)
    assert np.array_equal(*somas)


def test_default_thresholds_are_those_of_appendix_b1(random_patterns):
    model, _ = Dendritic().resolve(random_patterns(500, 999), SGD())
    assert model.n_branches == 27
    assert (model.theta_d, model.theta_s) == pytest.approx((0.775, 0.369), abs=5e-4)


@pytest.mark.parametrize(("transfer", "level"), [("polsky", 0.5), ("linear", 0.1)])
def test_default_thresholds_fire_about_as_often_as_the_labels_ask(transfer, level):
    source = RandomPatterns(n_patterns=500, input_level=level, output_level=0.2)
    model, rng = Dendritic(n_inputs=999, transfer=transfer), np.random.default_rng(0)
    fired = []
    for _ in range(20):
        data = source.task(model, rng).data
        resolved, _ = model.resolve(data, None)
        fired.append(
            resolved.respond(resolved.given_state(data, rng), data, "numba", rng).prediction
        )
    assert np.mean(fired) == pytest.approx(0.2, abs=0.05)


def test_a_run_folder_repeats_predicts_and_records(cli, tmp_path, paper, random_patterns):
    data = random_patterns(25, 50)
    np.savez("data.npz", patterns=data.values, label=data.labels)
    (tmp_path / "p.toml").write_text(
        f'format = 1\n[model]\ntype = "dendritic"\nn_branches = 4\ntransfer = {OWN}\n'
        '[data]\npath = "data.npz"\n[rule]\ntype = "lal"\n'
    )
    assert cli("run", "p.toml", "--out", "first").code == 0
    assert json.loads((tmp_path / "first/result.json").read_text())["metrics"]["solved"]
    stored = np.load("first/state.npz")
    assert stored["weights"].shape == (4, 13)
    assert stored["branch_sizes"].tolist() == [13, 13, 12, 12]
    again = sp.run("first/protocol.toml")
    assert np.array_equal(again.weights, stored["weights"])
    assert sp.predict("first", "data.npz").columns["prediction"].tolist() == list(
        map(str, data.labels)
    )
    # The stored state brings its sizes and thresholds along.
    reloaded = sp.train(Dendritic(weights="first/state.npz", transfer=OWN), None, data)
    assert np.array_equal(reloaded.response.margin, again.response.margin)
    for position, segment in zip(again.recorded, again.to_neo().segments, strict=False):
        trains = {train.name: train for train in segment.spiketrains}
        assert len(trains["input"]) == data.values[position].sum()
        assert len(trains["output"]) == data.labels[position]
        (inputs,) = (s for s in segment.analogsignals if s.name == "branch_input")
        expected = paper.branch_inputs(again.model, paper.flat(again), data.values[position])
        assert inputs.magnitude[0] == pytest.approx(expected)


def test_three_classes_get_a_neuron_each(random_patterns):
    data = Patterns.from_array(random_patterns(30, 60).values, np.arange(30) % 3)
    measures = [dendritic.WeightDistribution(), dendritic.SynapticNoise(levels=[0])]
    result = sp.train(Dendritic(n_branches=5), LAL(), data, measures=measures)
    assert result.weights.shape == (3, 5, 12)
    assert result.metrics["solved"]
    assert result.recorded[0].signals["branch_input"].values.shape == (2, 15)


def test_noise_against_closed_forms():
    # One synapse of weight 1 and a threshold of 0.5: the neuron copies its input.
    model = Dendritic(transfer="linear", weights=[[1.0]], theta_d=0.5, theta_s=0)
    measures = [
        dendritic.InputNoise(levels=[0, 0.2, 1], n_draws=10),
        dendritic.SynapticNoise(levels=[0, 0.5], n_draws=600),
    ]
    labels = np.arange(200) % 2
    metrics = sp.train(
        model, None, Patterns.from_array(labels[:, None], labels), measures=measures
    ).metrics
    assert metrics["input_noise_rise"] == pytest.approx([0, 0.2, 1], abs=0.03)
    assert metrics["synaptic_noise_rise"] == pytest.approx([0, stats.norm.cdf(-1) / 2], abs=0.025)


def test_weight_distribution_leaves_out_missing_synapses(random_patterns):
    model, measure = Dendritic(weights=[[0, 2, 4], [1, 3]]), dendritic.WeightDistribution()
    metrics = sp.train(model, None, random_patterns(4, 5), measures=[measure]).metrics
    assert (metrics["silent_fraction"], metrics["weight_mean"]) == (0.2, 2)


def test_generalisation():
    model = Dendritic(transfer="linear", weights=[[1.0]], theta_d=0.5, theta_s=0)
    data = Patterns.from_array([[0], [1]], [0, 1])
    test = Patterns.from_array([[0], [1], [0], [1]], [0, 1, 1, 1])
    metrics = sp.train(model, None, data, test=test, measures=[dendritic.Generalisation()]).metrics
    assert metrics["generalisation_gap"] == metrics["chance_error"] == 0.25
    assert metrics["test_error_by_class"] == pytest.approx([0, 1 / 3])


def test_theory_needs_no_data():
    model = {"type": "dendritic", "theta_d": 1, "theta_s": 0.5}
    result = sp.run({"model": model, "measure": [{"type": "replica-theory"}]})
    assert result.metrics["theory_capacity"] == pytest.approx(9.4568, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"n_branches": 11}, "n_branches = 11 is more than the 10 inputs"),
        ({"n_inputs": 10, "n_branches": 11}, "n_branches = 11 is more than the 10 inputs"),
        ({"theta_s": 1.0}, "theta_s = 1: the transfer cannot reach"),
        ({"theta_s": 0, "transfer": "relu"}, "cannot reach"),
        ({"transfer": "sigmoid"}, "unknown transfer"),
        ({"transfer": [[0, 1], [1, 0]]}, "never fall"),
        ({"transfer": np.tanh}, "points"),
        ({"transfer": "step"}, "use 'lal'"),
        ({"n_inputs": 12}, "each pattern has 10"),
        ({"weights": [[1, 2], [3, 4]]}, "do not fit 10 inputs"),
        ({"weights": [[1] * 4] * 3}, "missing synapse"),
        ({"weights": [-1] * 10}, "none below 0"),
    ],
)
def test_bad_models(model, message, random_patterns):
    with pytest.raises(InputError, match=message):
        sp.train(Dendritic(**model), SGD(), random_patterns(5, 10))


def test_patterns_must_be_binary():
    with pytest.raises(InputError, match=r"patterns\[1, 0\] is -1"):
        sp.train(Dendritic(), LAL(), Patterns.from_array([[1, 1], [-1, 1]], [0, 1]))
