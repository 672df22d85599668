"""The replica theory, against published values, closed forms and its own limits."""

import math

import brian2
import numpy as np
import pytest
import quantities as pq
from scipy import integrate, optimize, stats
from threadpoolctl import threadpool_limits

from spikeplast import theory
from spikeplast.errors import InputError
from spikeplast.families.dendritic.transfer import Polsky
from spikeplast.theory.dendritic.fit import _amplitudes

TABLE = {
    "linear": [(1, 0.5)] * 3,
    "relu": [(1.3431, 0.5787), (1.6506, 0.5816), (2.0249, 0.5781)],
    "relu-sat": [(2.1160, 0.7490), (3.8457, 0.7881), (7.3503, 0.8060)],
    "polsky": [(4.9513, 0.7870), (9.4568, 0.8059), (18.5036, 0.8145)],
}
WEIGHTS = np.append(0, np.geomspace(1e-8, 60, 3000))
SONG = {"input_level": 0.05, "output_level": 0.05, "x_min": 0.2, "gamma": 20}


@pytest.mark.parametrize("transfer", TABLE)
def test_capacity_and_silent_fraction_match_an_independent_solver(transfer):
    for theta_d, expected in zip([0.5, 1, 2], TABLE[transfer], strict=True):
        found = theory.dendritic_capacity(transfer=transfer, theta_d=theta_d, theta_s=0.5)
        assert (found.capacity, found.silent_fraction) == pytest.approx(expected, abs=1e-4)


def test_the_papers_slope_and_moments():
    low, high = (theory.dendritic_capacity("relu-sat", theta_d).capacity for theta_d in (100, 200))
    assert (high - low) / 100 == pytest.approx(3.518, abs=5e-4)
    assert Polsky(0.33, 15).moments(0, 1) == pytest.approx((0.369, 0.202), abs=5e-4)


def test_the_linear_neuron_has_half_of_gardners_capacity_at_any_output_level():
    def average(power, bias):
        return stats.norm.expect(lambda z: (z - bias) ** power, lb=bias)

    bias = optimize.brentq(lambda b: 0.1 * average(1, b) - 0.9 * average(1, -b), -3, 3)
    gardner = 1 / (0.1 * average(2, bias) + 0.9 * average(2, -bias))
    found = theory.dendritic_capacity("linear", input_level=0.2, output_level=0.1)
    assert found.capacity == pytest.approx(gardner / 2, rel=1e-6)


def test_a_margin_satisfies_the_perceptrons_own_equations():
    found = theory.dendritic_capacity("linear", margin=0.7)
    kappa = 0.7 / found.branch_spread
    cost = stats.norm.expect(lambda z: (z + kappa) ** 2, lb=-kappa)
    # Eq. 76e for g(x) = x: the active synapses are as many as the tight patterns.
    assert found.capacity * stats.norm.cdf(kappa) == pytest.approx(1 - found.silent_fraction)
    second = stats.norm.expect(lambda z: (z - found.cut) ** 2, lb=found.cut)
    assert found.capacity == pytest.approx((1 - found.silent_fraction) ** 2 / (second * cost))
    assert found.silent_fraction > 0.6


def test_limits_of_the_transfer():
    assert theory.dendritic_capacity(theta_d=1e-4).capacity == pytest.approx(1, abs=1e-4)
    step, steep = theory.dendritic_capacity("step"), theory.dendritic_capacity("relu-sat", 1e4)
    assert step.capacity == math.inf
    assert step.silent_fraction == pytest.approx(steep.silent_fraction, abs=1e-4)


@pytest.mark.parametrize("own", [[[0, 0], [1, 1]], lambda x: np.clip(x, 0, 1)])
def test_ones_own_transfer(own):
    # A function has so many nodes that BLAS uses threads, which is slow on a busy machine.
    with threadpool_limits(1):
        assert theory.dendritic_capacity(own).capacity == pytest.approx(2.1160, abs=1e-3)


def test_weights_at_capacity_are_normalised_and_balance_the_threshold():
    found = theory.dendritic_capacity(theta_d=0.8, input_level=0.3)
    assert integrate.quad(found.density, 0, np.inf)[0] == pytest.approx(1 - found.silent_fraction)
    assert integrate.quad(lambda w: w * found.density(w), 0, np.inf)[0] == pytest.approx(0.8 / 0.3)


@pytest.mark.parametrize("load", [0.005, 1, 4.9])
def test_the_density_below_capacity_has_the_saddle_points_moments(load):
    saddle = theory.dendritic_saddle_point(load)
    density = saddle.density(WEIGHTS)
    moments = [np.trapezoid(WEIGHTS**k * density, WEIGHTS) for k in range(3)]
    assert moments == pytest.approx([1, 1, saddle.norm], rel=1e-4)


def test_the_saddle_point_joins_its_two_limits():
    empty = theory.dendritic_saddle_point(1e-3, "linear")
    assert empty.density([0.1, 1, 3]) == pytest.approx(np.exp([-0.1, -1, -3]), rel=0.01)
    # An exponential of mean 1 has entropy 1, and each of the first patterns costs 1 more.
    assert empty.entropy == pytest.approx(1 - 1e-3, abs=1e-5)
    options = {"transfer": "relu", "margin": 0.2, "output_level": 0.3}
    critical = theory.dendritic_capacity(**options)
    full = theory.dendritic_saddle_point(0.999 * critical.capacity, **options)
    assert full.overlap / full.norm > 0.999
    assert full.norm / 4 == pytest.approx(critical.branch_spread**2, rel=0.005)


def test_the_fit_recovers_the_thresholds_of_figure_7():
    quantiles = stats.norm.ppf(np.linspace(0, 1, 20_001)[1:-1])
    weights = theory.Millivolts().weight(5.56) * np.maximum(quantiles - stats.norm.ppf(0.76), 0)
    fit = theory.fit_dendritic_weights(weights, **SONG)
    assert fit.theta_d_mv == pytest.approx(0.6, abs=0.02)
    assert fit.theta_s_mv == pytest.approx(63, abs=2)


@pytest.mark.parametrize("unit", [pq.V, brian2.volt])
def test_amplitudes_are_read_in_any_unit(unit):
    assert _amplitudes(np.array([0, 0.001, 0.002]) * unit) == pytest.approx([0, 1, 2])


def test_the_fit_meets_a_reachable_silent_fraction():
    weights = np.array([0.1, 0.3, 0.4, 0.9, 1.5])
    fit = theory.fit_dendritic_weights(weights / 1000 * pq.V, 0.78, **SONG | {"margin": 0.05})
    assert fit.model_silent_fraction == pytest.approx(0.78, abs=1e-6)
    likeliest = optimize.minimize_scalar(
        lambda s: -stats.norm.logpdf(weights, -fit.cut * s, s).sum(), bounds=(0.1, 10)
    )
    assert fit.weight_scale == pytest.approx(likeliest.x, rel=1e-4)


def test_a_solver_that_does_not_converge_says_so():
    with pytest.raises(theory.ConvergenceError, match="did not converge"):
        theory.dendritic_capacity(theta_s=1e-30)
    with pytest.raises(theory.ConvergenceError, match="did not converge"):
        theory.dendritic_saddle_point(1 - 1e-13, "linear")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.dendritic_capacity(theta_s=1), "cannot reach"),
        (lambda: theory.dendritic_capacity("relu", theta_s=-1), "cannot reach"),
        (lambda: theory.dendritic_capacity("polski"), "did you mean 'polsky'"),
        (lambda: theory.dendritic_capacity(theta_d=math.nan), "theta_d"),
        (lambda: theory.dendritic_capacity(lambda x: x > 0), "continuous"),
        (lambda: theory.dendritic_capacity(np.cos), "never fall"),
        (lambda: theory.dendritic_capacity(math.tanh), "vectorize"),
        (lambda: theory.dendritic_saddle_point(1.2, "linear"), "below the capacity"),
        (lambda: theory.fit_dendritic_weights([1, 2]), "silent_fraction"),
        (lambda: theory.fit_dendritic_weights([1, -2, 0]), "negative"),
        (lambda: theory.fit_dendritic_weights([1, 2] * pq.ms, 0.7), "in mV"),
        (lambda: theory.fit_dendritic_weights([1, 2], 0.95), "the nearest is"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
