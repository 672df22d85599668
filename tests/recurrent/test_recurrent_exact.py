"""Both backends against networks that are small enough to enumerate."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from spikeplast.backends.jit import kernel
from spikeplast.backends.rule_compiler import constants_of
from spikeplast.families.recurrent.rule import Circuit, Window, compile_update
from spikeplast.models import Recurrent
from spikeplast.plugins import DCM, MeanFieldDCM

BETA = 1.5
NETWORKS = {
    "+-1": {"neurons": "+-1"},
    "0/1": {"neurons": "0/1"},
    "hidden": {"neurons": "+-1", "n_hidden": 1},
    "global": {"inhibition": "global"},
    "winners": {"inhibition": "winner-takes-all"},
    "adaptive": {"inhibition": "adaptive-thresholds"},
}


def small_network(options, size=3, scale=0.3):
    rng = np.random.default_rng(0)
    weights = rng.normal(0, scale, (size, size)) * (1 - np.eye(size))
    if "n_hidden" in options:
        weights[:-1, :-1] = 0
    if "inhibition" in options:
        weights = 3 * np.abs(weights)
    state = {"weights": weights, "threshold": rng.normal(0, 0.2, size), "winners": np.array([1, 1])}
    values = [-1, 1] if options.get("neurons") == "+-1" else [0, 1]
    return state, np.array(list(itertools.product(values, repeat=size)))


def transitions(options, state, states, field):
    """Eq. 2.1 as [from, to], with P(s) proportional to exp(beta s h)."""
    weights, size = state["weights"], states.shape[1]
    local = states @ weights.T - state["threshold"]
    n_active = states.sum(axis=1, keepdims=True)
    match options.get("inhibition"):
        case "global":
            local -= n_active * weights.sum() / (size * (size - 1))
        case "adaptive-thresholds":
            local -= n_active * weights.sum(axis=1) / (size - 1)
        case "winner-takes-all":
            local -= np.sort(local)[:, -2:].mean(axis=1, keepdims=True)
    return special.softmax(BETA * (local + field) @ states.T, axis=1)


def stationary(matrix):
    return np.linalg.matrix_power(matrix, 1000)[0]


@pytest.mark.parametrize(("backend", "n_steps"), [("numba", 200_000), ("brian2", 3000)])
@pytest.mark.parametrize("kind", NETWORKS)
def test_transition_and_stationary_probabilities(kind, backend, n_steps):
    options, field = NETWORKS[kind], np.array([0.3, -0.2, 0.0])
    state, states = small_network(options)
    exact = transitions(options, state, states, field)
    model = Recurrent(beta=BETA, **options)
    activity = model.simulate(state, states[0], n_steps, field=field, backend=backend, seed=1)
    visited = (activity > 0) @ [4, 2, 1]
    counts = np.bincount(8 * visited[:-1] + visited[1:], minlength=64).reshape(8, 8)

    def fit(matrix):
        expected = counts.sum(axis=1, keepdims=True) * matrix
        return stats.power_divergence(counts.ravel(), expected.ravel(), ddof=7, lambda_=0).pvalue

    assert fit(exact) > 1e-3
    assert fit(transitions(options, state | {"weights": state["weights"].T}, states, field)) < 1e-6
    shares = np.bincount(visited) / len(visited)
    assert shares == pytest.approx(stationary(exact), abs=3 / np.sqrt(n_steps))


@pytest.mark.parametrize("field", [0.0, 2.2], ids=["many flips", "rare flips"])
@pytest.mark.parametrize("n_hidden", [0, 70])
def test_a_large_network_flips_independently_and_as_its_fields_say(n_hidden, field):
    size, rng = 203, np.random.default_rng(2)
    hidden = np.arange(size) >= size - n_hidden
    wiring = np.not_equal.outer(hidden, hidden) if n_hidden else 1 - np.eye(size)
    weights = rng.normal(0, 0.015, (size, size)) * wiring
    pattern = rng.choice([-1, 1], size)
    state, model = (
        {"weights": weights, "threshold": np.zeros(size)},
        Recurrent(beta=BETA, neurons="+-1", n_hidden=n_hidden),
    )
    activity = model.simulate(state, pattern, 15_000, field=field * pattern, seed=1)
    recurrent = activity[:-1].astype(float) @ weights.T
    firing = special.expit(2 * BETA * (recurrent + field * pattern))
    surprise, variance = (activity[1:] > 0) - firing, firing * (1 - firing)
    by_neuron = surprise.sum(axis=0) / np.sqrt(variance.sum(axis=0))
    assert abs(by_neuron @ pattern) < 4 * np.sqrt(size)
    assert by_neuron.std() == pytest.approx(1, abs=0.2)
    assert abs(np.sum(surprise * recurrent)) < 4 * np.sqrt(np.sum(variance * recurrent**2))
    if not field:
        spreads = np.sqrt(variance.T @ variance)
        for lag in (0, 1):
            products = surprise[lag:].T @ surprise[: len(surprise) - lag]
            scores = (products / spreads)[~np.eye(size, dtype=bool)]
            assert np.abs(scores).max() < 5.5
            assert scores.std() == pytest.approx(1, abs=0.03)


def expected_gaps(matrices, states, begin, n_steps):
    """Eq. 2.6, summed over the windows, for a network that starts from the distribution `begin`."""
    correlation, mean, now = 0, 0, begin
    for pair in itertools.pairwise(matrices):
        for sign, matrix in zip((1, -1), pair, strict=True):
            for _ in range(n_steps):
                correlation += sign * states.T @ (now[:, None] * matrix).T @ states / n_steps
                now = now @ matrix
                mean += sign * now @ states / n_steps
    return correlation, mean


_dcm_update = kernel(DCM.update)


class Tally(DCM):
    """Adds up DCM's updates without applying them, so that the network stays the same."""

    @staticmethod
    def update(rule, event, rng, weights, threshold, weight_sum, threshold_sum):
        _dcm_update(rule, event, rng, weight_sum, threshold_sum)

    def initial_state(self, circuit):
        weights = np.zeros((circuit.size, circuit.size), np.float32, order="F")
        return {"weight_sum": weights, "threshold_sum": np.zeros(circuit.size, np.float32)}


@pytest.mark.parametrize(("backend", "n_shown"), [("numba", 50_000), ("brian2", 600)])
@pytest.mark.parametrize("kind", ["+-1", "0/1"])
def test_the_dcm_update_has_its_exact_expectation(kind, backend, n_shown, trainer_for, tmp_path):
    options, pattern, n_steps = NETWORKS[kind], np.array([1, -1, 1]), 2
    state, states = small_network(options)
    matrices = [transitions(options, state, states, field * pattern) for field in (1, 0.25, -0.5)]
    phases = [np.linalg.matrix_power(matrices[k], n_steps) for k in (0, 0, 1, 1, 2)]
    settled = stationary(np.linalg.multi_dot(phases)) @ phases[0]
    correlation, mean = expected_gaps(matrices, states, settled, n_steps)

    np.savez(tmp_path / "start.npz", **state)
    model = Recurrent(beta=BETA, weights=tmp_path / "start.npz", **options)
    rule = Tally(rate=1, field_max=1, field_min=-0.5, n_windows=2, n_steps=n_steps)
    trainer = trainer_for(model, rule, np.tile(pattern, (n_shown, 1)), backend)
    trainer.present(0)
    tolerance = 2 * np.ptp(states) / np.sqrt(n_shown)
    assert np.abs(correlation).max() > 4 * tolerance
    assert trainer.state["weight_sum"] / n_shown == pytest.approx(correlation, abs=tolerance)
    assert trainer.state["threshold_sum"] / n_shown == pytest.approx(-mean, abs=tolerance)


@pytest.mark.parametrize("kind", ["+-1", "0/1", "hidden"])
def test_the_mean_field_update_is_exact_to_second_order(kind):
    options, n_steps, errors = NETWORKS[kind], 3, []
    pattern = np.int8([1, -1, 1, 1, -1][: 5 - options.get("n_hidden", 0)])
    signs = np.pad(pattern, (0, 5 - len(pattern)))
    # Weights between 0/1 neurons have a quarter of the effect.
    for scale in (0.16, 0.08) if kind == "0/1" else (0.04, 0.02):
        state, states = small_network(options, 5, scale)
        matrices = [transitions(options, state, states, field * signs) for field in (0.6, 0.1)]
        correlation, mean = expected_gaps(matrices, states, np.eye(32)[9], n_steps)
        off, phase = int(states.min()), np.tile(states[9].astype(np.int8), (n_steps + 1, 1))
        facts = np.zeros(5, np.float32), BETA * (1 - off), off, 0, True
        arrays = np.asfortranarray(state["weights"], np.float32), np.float32(state["threshold"])
        rule = MeanFieldDCM(rate=1.0).resolve(Circuit(5, 0, BETA, "+-1", False))
        constants, window = constants_of(rule), Window(phase, phase, 0.6, 0.1, pattern, *facts)
        compile_update(rule, constants, arrays)(
            constants, window, np.random.default_rng(0), *arrays
        )
        wrong = (arrays[0] - state["weights"] - correlation)[state["weights"] != 0]
        errors.append([np.abs(wrong).max(), np.abs(arrays[1] - state["threshold"] + mean).max()])
    # Halving the weights divides an error of order k by 2**k.
    assert np.all(np.divide(*errors) > [3, 6])
    assert np.max(errors) < 0.003
