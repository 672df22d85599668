"""Each rule against its formula."""

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.data import Patterns
from spikeplast.families.recurrent import Circuit, Window
from spikeplast.families.recurrent.correlations import add_correlation_gap
from spikeplast.models import Recurrent
from spikeplast.plugins import DCM, Hebb, OneShotDCM, PseudoLikelihood, Storkey

BACKENDS = ["numba", "brian2"]


def random_patterns(n_patterns, size, level=0.5):
    return np.where(np.random.default_rng(3).random((n_patterns, size)) < level, 1, -1)


@pytest.mark.parametrize("flips", [0.5, 0.01, 0.0005])
@pytest.mark.parametrize("n_steps", [1, 20, 31, 32, 70])
@pytest.mark.parametrize(("neurons", "n_hidden"), [("+-1", 0), ("0/1", 0), ("0/1", 30)])
def test_packed_correlations_equal_plain_ones(neurons, n_hidden, n_steps, flips):
    rng, circuit = np.random.default_rng(0), Circuit(101 - n_hidden, n_hidden, 2.0, neurons, False)
    active = (rng.random(101) < 0.5) ^ (rng.random((2 * n_steps + 1, 101)) < flips)
    states = np.where(active, 1, circuit.off).astype(np.int8)
    strong, weak, pattern = states[: n_steps + 1], states[n_steps:], states[0, : circuit.n_visible]
    window = Window(
        strong, weak, 1.0, 0.0, pattern, np.zeros(101, np.float32), 4.0, circuit.off, 0, True
    )
    weights = np.zeros((101, 101), np.float32, order="F")
    add_correlation_gap(weights, window, 0.5)
    plain = [phase[1:].T.astype(float) @ phase[:-1] / n_steps for phase in (strong, weak)]
    assert np.abs(weights - 0.5 * (plain[0] - plain[1]))[circuit.wiring()].max() < 1e-6


@pytest.mark.parametrize("backend", BACKENDS)
def test_pseudo_likelihood_climbs_its_gradient(backend, trainer_for):
    pattern, beta = random_patterns(1, 5), 1.5
    start = np.random.default_rng(0).normal(0, 0.3, (5, 5)) * (1 - np.eye(5))

    def log_likelihood(weights):
        local = beta * weights @ pattern[0]
        return np.sum(pattern[0] * local - np.log(2 * np.cosh(local)))

    nudges = 1e-6 * np.eye(25).reshape(25, 5, 5)
    gradient = [(log_likelihood(start + d) - log_likelihood(start - d)) / 2e-6 for d in nudges]
    model = Recurrent(beta=beta, weights=start)
    trainer = trainer_for(model, PseudoLikelihood(rate=0.1), pattern, backend)
    trainer.present(0)
    expected = 0.1 / beta * np.reshape(gradient, (5, 5)) * (1 - np.eye(5))
    assert trainer.state["weights"] - start == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
def test_hebb_and_storkey(backend, trainer_for):
    patterns, wiring = random_patterns(4, 12), 1 - np.eye(12)
    storkey = np.zeros((12, 12))
    for x in patterns:
        h = storkey @ x
        storkey += wiring * (np.outer(x, x) - np.outer(h, x) - np.outer(x, h)) / 12
    for rule, expected in ((Hebb(), wiring * (patterns.T @ patterns) / 12), (Storkey(), storkey)):
        trainer = trainer_for(Recurrent(), rule, patterns, backend)
        assert len(trainer.advance(0, 5)) == 1
        assert trainer.state["weights"] == pytest.approx(expected, abs=1e-6)
        assert not trainer.state["threshold"].any()


def test_centered_hebb_gives_both_kinds_of_neuron_the_same_dynamics(trainer_for):
    patterns, probe = random_patterns(6, 50, 0.2), random_patterns(7, 50)[-1]
    bias = patterns.mean()
    weights = (patterns - bias).T @ (patterns - bias) * (1 - np.eye(50)) / (50 * (1 - bias**2))
    for neurons, state, gain in (("+-1", probe, 2), ("0/1", probe > 0, 1)):
        trainer = trainer_for(Recurrent(neurons=neurons), Hebb(centered=True), patterns)
        trainer.present(0)
        local = trainer.state["weights"] @ state - trainer.state["threshold"]
        assert gain * local == pytest.approx(2 * (weights @ (probe - bias) + bias), abs=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_shot_weights_decay_once_per_pattern(backend, trainer_for):
    start = 0.01 * (1 - np.eye(20))
    rule = OneShotDCM(rate=1e-12, decay=0.25, max_repeats=3)
    trainer = trainer_for(Recurrent(weights=start), rule, random_patterns(2, 20), backend)
    trainer.present(0)
    assert trainer.state["weights"] == pytest.approx(0.75**2 * start, abs=1e-8)


@pytest.mark.parametrize("backend", BACKENDS)
def test_training_resumes_from_its_arrays(backend, trainer_for):
    def fresh():
        model, rule = Recurrent(inhibition="global"), DCM(n_steps=2, n_windows=1)
        return trainer_for(model, rule, random_patterns(4, 20), backend)

    whole, first, second = fresh(), fresh(), fresh()
    curve = whole.advance(0, 3)
    first.advance(0, 1)
    for key, values in second.arrays.items():
        values[...] = first.arrays[key]
    second.rng.bit_generator.state = first.rng.bit_generator.state
    assert second.advance(1, 2).tolist() == curve[1:].tolist()
    assert np.array_equal(second.state["weights"], whole.state["weights"])


@pytest.fixture
def own_network():
    import brian2

    from spikeplast.backends.brian import settings

    with settings():
        neurons = brian2.NeuronGroup(30, "x : 1\nh_ext : 1\ntheta : 1\nrecurrent : 1")
        neurons.run_regularly(
            "x = 2 * int(2 * rand() < 1 + tanh(beta * (recurrent + h_ext - theta))) - 1",
            when="thresholds",
        )
        model = "J : 1\nrecurrent_post = J * x_pre : 1 (summed)"
        synapses = brian2.Synapses(neurons, neurons, model)
        synapses.connect(condition="i != j")
        brian2.seed(1)
        yield brian2.Network(neurons, synapses), neurons, synapses


def test_bind_trains_a_network_of_ones_own(own_network):
    network, neurons, synapses = own_network
    beta, patterns = 2.0, random_patterns(2, 30)  # Brian2 finds beta by its name
    binding = sp.bind(DCM(n_steps=5), synapses, weight="J", state="x", beta=beta)
    with pytest.raises(sp.InputError, match=r"network\.add"):
        binding.learn(network, patterns)
    network.add(binding)
    assert binding.learn(network, patterns, n_epochs=10)[-1] == 0
    assert round(network.t / neurons.dt) == 10 * 2 * 35
    weights = np.zeros((30, 30))
    weights[synapses.j[:], synapses.i[:]] = synapses.J[:]
    assert np.min(patterns * (patterns @ weights.T - neurons.theta[:])) > 0.5
    assert not neurons.h_ext[:].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "s"}, "no variable 's'"),
        ({"n_hidden": 5}, "hidden neurons with visible ones only"),
        ({"excitatory": True}, "needs 0/1 neurons"),
    ],
)
def test_bind_refuses(own_network, options, message):
    with pytest.raises(sp.InputError, match=message):
        sp.bind(DCM(), own_network[2], **{"weight": "J", "state": "x"} | options)


def test_neurons_of_another_kind_are_an_error(own_network):
    network, neurons, synapses = own_network
    neurons.namespace["beta"] = 2.0
    binding = sp.bind(DCM(n_steps=5), synapses, weight="J", state="x", neurons="0/1")
    network.add(binding)
    with pytest.raises(sp.InputError, match="'x' holds other values than 0 and 1"):
        binding.learn(network, random_patterns(2, 30))


def test_a_diverging_rule_is_an_error():
    with pytest.raises(sp.InputError, match="lower its rate"):
        sp.train(Recurrent(), DCM(rate=1e300), Patterns.from_array(random_patterns(3, 20)))
