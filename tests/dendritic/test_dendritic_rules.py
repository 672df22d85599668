"""LAL and SGD: single updates, whole trainings, both backends and a user's own network."""

import brian2
import numpy as np
import pytest

import spikeplast as sp
from spikeplast.backends.brian import settings
from spikeplast.contracts import Job
from spikeplast.data import Patterns
from spikeplast.errors import InputError
from spikeplast.models.dendritic import Dendritic, RandomPatterns
from spikeplast.plugins import LAL, SGD


def one_update(model, rule, pattern, label):
    return sp.train(model, rule.replace(max_epochs=1), Patterns.from_array([pattern], [label]))


@pytest.mark.parametrize("label", [0, 1])
@pytest.mark.parametrize("transfer", ["polsky", "relu", "relu-sat", "linear"])
def test_the_sgd_step_is_the_gradient_by_finite_differences(transfer, label, paper):
    rng = np.random.default_rng(3)
    weights, pattern = rng.uniform(0.5, 1.5, 93), rng.integers(2, size=93)
    model = Dendritic(n_branches=10, transfer=transfer, weights=weights, theta_d=0.5)
    result = one_update(model, SGD(leak=0, sharpness=0.7, rate=0.01), pattern, label)

    def loss(weights):
        margin = (2 * label - 1) * paper.soma(result.model, weights, pattern)
        return np.log1p(np.exp(-2 * 0.7 * margin)) / (2 * 0.7)

    gradient = np.array([(loss(weights + h) - loss(weights - h)) / 2e-6 for h in 1e-6 * np.eye(93)])
    zeta = 0.01 * 0.5 * np.sqrt(2.5 / 1.5) / 0.5
    assert np.abs(gradient).max() > 0.01
    assert (weights - paper.flat(result)) / zeta == pytest.approx(gradient, abs=1e-8)


@pytest.mark.parametrize(
    ("label", "theta_s", "options", "changed"),
    [
        (1, 0.9, {}, [2]),
        (1, 0.9, {"pivot": 0}, [1]),
        (0, 0.1, {}, [3]),
        (1, 0.9, {"fraction": 1, "pivot": 0}, [0, 1]),
        (1, 0.9, {"pivot": -9}, [0]),
        (1, 0.1, {}, []),
    ],
)
def test_lal_changes_the_right_branches(label, theta_s, options, changed):
    # The branches' inputs are -2, -1, 0.2, 1 and 3.
    weights = np.repeat([[2], [3], [4.2], [5], [7]], 4, axis=1)
    model = Dendritic(weights=weights, theta_d=2, theta_s=theta_s)
    result = one_update(model, LAL(rate=0.1, exploration=0, **options), [1, 0, 1, 0] * 5, label)
    expected = np.zeros((5, 4))
    expected[changed, ::2] = (2 * label - 1) * 0.1 * 2 * np.sqrt(2.5 / 1.5) / (0.5 * np.sqrt(20))
    assert result.weights - weights == pytest.approx(expected)


@pytest.mark.parametrize("rule", [LAL(rate=100), SGD(rate=100)], ids=["lal", "sgd"])
def test_weights_stop_at_zero(rule):
    model = Dendritic(weights=[[5, 5]], theta_d=1, input_level=0.5)
    assert one_update(model, rule, [1, 0], 0).weights.tolist() == [[0, 5]]


def test_annealing():
    factors = LAL(max_epochs=8, decay=0.5, cooldown=0.5).annealing(np.arange(8))
    assert factors == pytest.approx(0.5 ** np.arange(8) * [1, 1, 1, 1, 1, 0.75, 0.5, 0.25])


@pytest.mark.parametrize(
    ("rule", "transfer", "load"),
    [(LAL, "polsky", 1.5), (SGD, "polsky", 1.1), (LAL, "linear", 0.9), (SGD, "linear", 0.9)],
)
def test_defaults_learn_at_the_papers_size(rule, transfer, load):
    result = sp.train(Dendritic(n_inputs=999, transfer=transfer), rule(), RandomPatterns(load=load))
    assert result.metrics["solved"]
    assert result.weights.min() >= 0
    # In NumPy, without the kernels that trained.
    outputs = result.model.curve(result.model.branch_inputs(result.state, result.data))
    assert np.array_equal(outputs.mean(axis=1) > result.model.theta_s, result.data.labels)


@pytest.mark.parametrize("rule", [LAL, SGD])
@pytest.mark.parametrize(
    ("model", "level"),
    [({"theta_d": 0.2}, 0.5), ({"transfer": "relu"}, 0.5), ({"transfer": "relu-sat"}, 0.1)],
)
def test_rates_scale_by_themselves(rule, model, level):
    source = RandomPatterns(load=0.5, input_level=level)
    assert sp.train(Dendritic(n_inputs=200, **model), rule(), source).metrics["solved"]


@pytest.mark.parametrize(
    "rule", [LAL(), LAL(fraction=0.5), SGD(rate=0.5)], ids=["lal", "half", "sgd"]
)
def test_brian2_learns_the_same_weights_as_numba(rule, random_patterns):
    data, model = random_patterns(12, 43), Dendritic(n_branches=5)
    ours, theirs = (sp.train(model, rule, data, backend=name) for name in ("numba", "brian2"))
    assert theirs.metrics["solved"]
    assert theirs.metrics["epochs"] > 2
    assert np.array_equal(ours.curves, theirs.curves)
    assert ours.weights == pytest.approx(theirs.weights, abs=1e-9)


@pytest.mark.parametrize("backend", ["numba", "brian2"])
def test_a_training_resumes_exactly(backend, random_patterns):
    data = random_patterns(40, 20)
    model, rule = Dendritic().resolve(data, LAL(max_epochs=5))
    whole, first, second = (
        model.trainer(Job(rule, model.prepare(data), np.random.default_rng(seed), backend))
        for seed in (0, 0, 1)
    )
    curve, start = whole.advance(0, 5), first.advance(0, 2)
    for key, values in first.arrays.items():
        second.arrays[key][...] = values
    second.rng.bit_generator.state = first.rng.bit_generator.state
    assert [*start, *second.advance(2, 3)] == curve.tolist()
    assert np.array_equal(whole.learned()["weights"], second.learned()["weights"])


class Counting(LAL):
    """A rule with state of its own."""

    @staticmethod
    def update(rule, event, rng, weights, count):
        for branch in range(len(count)):
            for i in range(count.shape[1]):
                count[branch, i] += event.pattern[branch, i]

    def initial_state(self, neuron, rng):
        return super().initial_state(neuron, rng) | {"count": np.zeros(neuron.shape, int)}


@pytest.mark.parametrize("backend", ["numba", "brian2"])
def test_a_rules_own_state_is_kept(backend):
    data = Patterns.from_array([[1, 0, 1, 1, 0]], [1])
    model = Dendritic(weights=[[0, 0, 0], [0, 0]])
    result = sp.train(model, Counting(max_epochs=3), data, backend=backend)
    assert result.state["count"].tolist() == [[3, 0, 3], [3, 0, 0]]


def users_network():
    """Subgroups, and branches that take turns among the inputs."""
    inputs = brian2.NeuronGroup(45, "on : 1", threshold="on > 0", reset="on = 0")
    branches = brian2.NeuronGroup(7, "x : 1")
    synapses = brian2.Synapses(inputs[5:], branches[2:], "w : 1", on_pre="x_post += w / sqrt(8)")
    synapses.connect(i=np.arange(40), j=np.arange(40) % 5)
    return inputs, branches, synapses


@pytest.mark.parametrize("rule", [LAL(exploration=0), SGD(rate=0.5)], ids=["lal", "sgd"])
def test_bind_updates_a_users_synapses_as_the_model_does(rule, random_patterns):
    pattern = random_patterns(1, 40).values[0]
    with settings():
        inputs, branches, synapses = users_network()
        binding = sp.bind(rule, synapses, theta_d=0.8, transfer="relu-sat")
        before = np.array(synapses.w)
        inputs.on[5:], inputs.on[:5], branches.x = pattern, 1, -0.8 * np.sqrt(8)
        brian2.Network(inputs, branches, synapses, binding).run(brian2.ms, namespace={})
        soma = (np.clip(branches.x[2:], 0, 1).sum() - 5 * 0.95) / np.sqrt(5)
        assert binding.learn(True, soma)
    model = Dendritic(
        weights=before.reshape(8, 5).T,
        transfer="relu-sat",
        theta_d=0.8,
        theta_s=0.95,
        input_level=0.5,
    )
    expected = one_update(model, rule, pattern.reshape(8, 5).T.ravel(), 1).weights
    assert not np.allclose(before, synapses.w)
    assert pytest.approx(expected) == np.array(synapses.w).reshape(8, 5).T


def test_bind_explains_mistakes():
    with settings():
        _, _, synapses = users_network()
        with pytest.raises(InputError, match="theta_d is missing"):
            sp.bind(LAL(), synapses)
        with pytest.raises(InputError, match="no variable 'v'"):
            sp.bind(LAL(), synapses, theta_d=1, branch_input="v")
        with pytest.raises(InputError, match="no pattern was seen"):
            sp.bind(LAL(), synapses, theta_d=1).learn(1, 0.0)


@pytest.mark.parametrize(("rule", "per_rate"), [(SGD(), 2.0), (LAL(), 2 / 120**0.5)])
def test_zeta_is_the_unscaled_rate(rule, per_rate):
    neuron = Dendritic(n_inputs=120, n_branches=3, theta_d=0.6, input_level=0.5).neuron
    zeta = rule.rate * per_rate * 0.6 * (5 / 3) ** 0.5
    assert rule.constants(neuron)["step"] == pytest.approx(zeta)
    assert rule.replace(rate=99, zeta=0.25).constants(neuron)["step"] == 0.25
