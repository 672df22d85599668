"""The kernels against SciPy, and against the paper's equations written out in full."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import log_ndtr

from spikeplast.backends import float32
from spikeplast.backends.jit import kernel
from spikeplast.solvers.belief.beliefs import Beliefs
from spikeplast.solvers.belief.messages import (
    MESSAGE_BOUND,
    VARIANCE_FLOOR,
    hazard,
    sweep,
)
from spikeplast.theory.tempotron import input_level


@kernel
def evaluate(z, out):
    for k, x in enumerate(z):
        out[0, k], out[1, k] = hazard(x), float32.tanh(x)
        out[2, k], out[3, k] = float32.exp_of_minus_and_complement(abs(x))


def test_vector_functions_match_scipy():
    z, found = np.linspace(-60, 10, 7001, dtype=np.float32), np.empty((4, 7001))
    evaluate(z, found)
    exact = z.astype(float)
    expected = -log_ndtr(exact), np.tanh(exact), np.exp(-abs(exact)), -np.expm1(-abs(exact))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def midway_thresholds(xi, threshold, synapses):
    """List every sum of spins that a bin can have, and cut between the silent and the firing."""
    thresholds = np.empty(xi.shape[:2])
    for index, n in np.ndenumerate(xi.sum(axis=2)):
        spins = np.arange(-n, n + 1, 2)
        potentials = spins if synapses == "+-1" else (spins + n) / 2
        silent = potentials <= threshold
        thresholds[index] = np.inf if silent.all() else spins[silent].max() + 1
    return thresholds


def paper_messages(xi, labels, thresholds, m):
    """Eqs. 5 and 7 to 9, for all pairs [pattern, input]; also ln P(correct) of each pattern."""
    means, variances = xi * m[:, None], xi**2 * (1 - m[:, None] ** 2)
    gap = thresholds[..., None] - means.sum(axis=2, keepdims=True)
    variance = variances.sum(axis=2, keepdims=True) + VARIANCE_FLOOR

    def log_correct(gap, variance):
        log_b = log_ndtr(gap / np.sqrt(variance)).sum(axis=1)
        return np.where(labels[:, None] == 1, np.log(-np.expm1(log_b)), log_b)

    up, down = (log_correct(gap + means - j * xi, variance - variances) for j in (1, -1))
    return (up - down) / 2, log_correct(gap, variance)[:, 0]


@pytest.mark.parametrize("synapses", ["+-1", "0/1"])
@pytest.mark.parametrize("n_bins", [1, 7])
def test_a_sweep_follows_the_equations(random_task, dense, synapses, n_bins):
    bins, threshold, _ = task = random_task(150, n_bins, 0.4, synapses=synapses)
    beliefs, xi = Beliefs(*task, "standard"), dense(bins)
    thresholds = midway_thresholds(xi, threshold, synapses)
    rng = np.random.default_rng(1)
    fields, messages = rng.normal(0, 0.7, 150), np.zeros((len(bins), 150))
    beliefs.impose(fields)
    for _ in range(3):
        order = rng.permutation(len(bins))
        sweep(beliefs.graph, beliefs.messages, order, False, 0.8)
        for p in order:
            cavity = np.tanh(fields - messages[[p]])
            new = paper_messages(xi[[p]], bins.labels[[p]], thresholds[[p]], cavity)[0][0]
            change = 0.8 * (new.clip(-MESSAGE_BOUND, MESSAGE_BOUND) - messages[p])
            messages[p] += change
            fields = fields + change
    np.testing.assert_allclose(beliefs.fields, fields, atol=1e-3)
    assert len(beliefs.messages.edges) == xi.any(axis=1).sum()


def test_the_corrected_form_is_equations_11_to_13_at_the_best_magnetisation(random_task, dense):
    n_inputs, n_bins = 300, 3
    bins, threshold, _ = task = random_task(n_inputs, n_bins, 0.4)
    xi, f = dense(bins), input_level(n_bins)
    thresholds = midway_thresholds(xi, threshold, "+-1")
    messages, fields = np.zeros((len(bins), n_inputs)), np.zeros(n_inputs)

    def negative_entropy(total):
        for _ in range(25):
            cavity = np.tanh(fields - messages)
            new, log_z = paper_messages(xi - f, bins.labels, thresholds - f * total, cavity)
            messages[:] = 0.3 * messages + 0.7 * new
            sums = messages.sum(axis=0)
            fields[:] = sums + brentq(lambda F, h: np.tanh(h + F).sum() - total, -9, 9, (sums,))
        of_inputs = np.log(2 * np.cosh(fields))
        of_edges = np.log(np.cosh(fields) / np.cosh(fields - messages))
        bethe = log_z.sum() + of_inputs.sum() - of_edges.sum()
        return -(bethe - (fields - sums)[0] * total) / n_inputs

    best = minimize_scalar(negative_entropy, bounds=(-15, 15), options={"xatol": 0.3})
    assert abs(best.x) < 14
    found = {form: Beliefs(*task, form) for form in ("standard", "corrected")}
    for beliefs in found.values():
        assert beliefs.converge(np.random.default_rng(0), 0.7, 1e-3, 100)
    errors = {k: np.abs(b.magnetisations() - np.tanh(fields)).mean() for k, b in found.items()}
    assert errors["corrected"] < 0.02 < errors["standard"]
    assert found["corrected"].entropy() == pytest.approx(-best.fun, abs=0.005)
    assert found["standard"].entropy() < -best.fun - 0.02


@pytest.mark.parametrize("form", ["standard", "corrected"])
@pytest.mark.parametrize("field", [10, 1e9])
def test_messages_stay_finite_when_polarised_against_the_patterns(random_task, form, field):
    for spins in (1, -1, np.random.default_rng(0).choice([-1, 1], 2000)):
        beliefs = Beliefs(*random_task(2000, 2, 0.02), form)
        beliefs.impose(np.full(2000, field) * spins)
        for _ in range(3):
            beliefs.sweep(np.random.default_rng(0))
        assert all(np.isfinite(values).all() for values in beliefs.arrays.values())
        assert np.abs(beliefs.messages.edges).max() <= MESSAGE_BOUND + 1e-5
