"""A stranger's model, data, rule and measure, written against the first release, still run."""

import shutil
from pathlib import Path

import brian2
import numpy as np
import pytest

import spikeplast as sp

HERE = Path(__file__).parent


@pytest.fixture
def perceptron(released, install):
    shutil.copy(HERE / "perceptron.py", released)
    entry_points = {
        "spikeplast.models": {"perceptron": "perceptron:Perceptron"},
        "spikeplast.rules": {"rosenblatt": "perceptron:Rosenblatt"},
        "spikeplast.measures": {"margin": "perceptron:Margin"},
    }
    install(released, entry_points)
    return {
        "model": {"type": "perceptron", "n_inputs": 20},
        "data": {"type": "spins", "load": 0.5},
        "rule": {"type": "rosenblatt"},
        "measure": [{"type": "margin"}],
    }


def test_model_plugin_trains_saves_and_predicts(perceptron):
    result = sp.run(perceptron, out="out")
    sums = result.data.values @ result.weights
    np.testing.assert_array_equal(sums > 0, result.data.labels)
    assert result.metrics["margin"] == np.abs(sums).min()
    assert Path("out/figures/weights.png").exists()
    assert len(sp.load(sp.export("out", "out.csv"))) == 6

    bits = np.load("patterns.npz")["patterns"]
    spins = sp.predict("out", "patterns.npz")["peak"]
    np.testing.assert_array_equal(spins, (2 * bits - 1) @ result.weights)
    as_filed = sp.predict("out", "patterns.npz", settings={"data.variable": "patterns"})["peak"]
    np.testing.assert_array_equal(as_filed, bits @ result.weights)


def test_model_plugin_simulates_its_own_weights_on_its_own_source(perceptron):
    model = {"type": "perceptron", "weights": list(range(20))}
    result = sp.run({"model": model, "data": {"type": "reversed", "file": "patterns.npz"}})
    bits = np.load("patterns.npz")["patterns"]
    np.testing.assert_array_equal(result.predictions["peak"], bits[::-1] @ np.arange(20))


def test_model_plugin_is_swept_and_its_measure_sees_a_recording(perceptron):
    sweep = sp.run(perceptron | {"sweep": {"repeats": 2}}, jobs=1)
    assert sweep.failures == []
    for row in sweep.rows:
        single = sp.run(sweep.protocol_of(row))
        assert row["first"] == single.data.values[0] @ single.weights


def test_model_plugin_that_cannot_record_still_trains(perceptron):
    from perceptron import Perceptron, Rosenblatt, Spins

    class Unfinished(Perceptron):
        def record(self, state, data, options, rng):
            raise NotImplementedError

    assert sp.train(Unfinished(n_inputs=20), Rosenblatt(), Spins(load=0.5)).metrics["solved"]


def test_source_plugins_read_outside_a_run_and_override_read(perceptron):
    from perceptron import Spins

    from spikeplast.io.load import FileSource

    class FirstTwo(FileSource):
        def read(self, limits):
            return super().read(limits).select([0, 1])

    assert set(Spins(load=1).read_new(Path("patterns.npz")).values.flat) == {-1, 1}
    assert len(sp.run(perceptron | {"data": FirstTwo(path="patterns.npz")}).data) == 2


def test_rule_bind(perceptron):
    from perceptron import Rosenblatt

    from spikeplast.backends.brian import settings

    with settings():
        equations = "dv/dt = (6.35 * I - v) / (10 * ms) : 1\ndI/dt = -I / (2.5 * ms) : 1"
        neuron = brian2.NeuronGroup(1, equations, method="exact")
        inputs = brian2.SpikeGeneratorGroup(2, [0], [1] * brian2.ms)
        synapses = brian2.Synapses(inputs, neuron, "w : 1", on_pre="I += w", name="mine")
        synapses.connect()
        synapses.w = 0.1
        binding = sp.plugins.Gradient(rate=0.5).bind(synapses, duration="10 ms")
        brian2.Network(neuron, inputs, synapses, binding).run(10 * brian2.ms)
    assert binding.peak == pytest.approx(0.1, rel=1e-3)
    assert binding.learn(1)
    assert (synapses.w[0] > 0.1, synapses.w[1]) == (True, 0.1)
    assert sp.bind(Rosenblatt(), synapses, rate=2) == ("mine", {"rate": 2})
    with pytest.raises(sp.InputError, match="cannot be bound"):
        sp.plugins.ReinforcedBP().bind(synapses)
