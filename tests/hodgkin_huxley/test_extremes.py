"""The extreme-value formulas, and the simulations that stand beside them."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from spikeplast.errors import InputError
from spikeplast.models.tempotron.extremes import scan
from spikeplast.psp import PSP
from spikeplast.theory import extremes


def test_effective_duration_is_eq_3_for_the_psp():
    def psp(t, order):
        return math.exp(-t / 12) / (-12) ** order - math.exp(-t / 2) / (-2) ** order

    power, slope = (integrate.quad(lambda t, n=n: psp(t, n) ** 2, 0, np.inf)[0] for n in (0, 1))
    k = extremes.effective_duration("0.5 s", "12 ms", "2 ms")
    assert k == pytest.approx(500 * math.sqrt(slope / power))


def test_eq_4_inverts_eq_2():
    means = np.array([0.01, math.log(2), 10])
    levels = extremes.level_for_crossings(means, 100)
    assert extremes.mean_crossings(levels, 100) == pytest.approx(means)
    assert extremes.peak_cdf(levels, 100) == pytest.approx(extremes.count_probability(0, means))


def test_the_peak_tends_to_gumbel():
    def distance(k):
        peaks = math.sqrt(2 * math.log(k)) + np.linspace(-2, 2, 4001)
        limit = stats.gumbel_r.cdf(extremes.gumbel_variable(peaks, k))
        return np.abs(extremes.peak_cdf(peaks, k) - limit).max()

    assert distance(1e300) < 0.002 < distance(1e10) < distance(100)
    x = np.array([-800, -1, 0, 3.0])
    assert extremes.gumbel_cdf(x) == pytest.approx([0, *stats.gumbel_r.cdf(x[1:])])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (extremes.mean_crossings, (1, -5), "k = -5"),
        (extremes.mean_crossings, (math.nan, 5), "level = nan"),
        (extremes.level_for_crossings, (20, 100), "no level is crossed more than"),
        (extremes.gumbel_variable, (2, 1), "above 1"),
        (extremes.effective_duration, (500, "10 ms", "2 ms"), "needs a unit"),
    ],
)
def test_arguments_outside_the_theory_are_refused(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)


@pytest.mark.parametrize("tau_s", [2.5, 10])
def test_the_scan_matches_a_fine_grid(tau_s):
    rng, psp = np.random.default_rng(0), PSP.of(10, tau_s)
    grid, levels = np.linspace(0, 200, 40_001), np.array([0, 0.5, 1.5])
    for _ in range(5):
        times, weights = np.sort([0, *rng.uniform(-30, 200, 50)]), rng.normal(size=51)
        v = sum(weight * psp(grid - time) for time, weight in zip(times, weights, strict=True))
        counts = np.zeros(3, np.int64)
        assert scan(psp, times, weights, 200.0, levels, counts) == pytest.approx(v.max(), abs=2e-3)
        assert counts.tolist() == [np.sum((v[:-1] <= u) & (v[1:] > u)) for u in levels]


def test_crossings_follow_eq_2(measured):
    settings = {"model.tau_m": "20 ms", "model.tau_s": "2 ms"}
    found = measured("threshold-crossings", "tempotron", settings, levels=[0, 1, 2], k=30).metrics
    misses = np.subtract(found["crossings"], found["crossings_theory"])
    assert (np.abs(misses) < 4 * np.array(found["crossings_standard_error"])).all()


def test_counts_are_nearly_poisson(measured):
    found = measured("crossing-counts", "tempotron", n_patterns=1000).metrics
    assert found["count_mean"] == pytest.approx(math.log(2), abs=0.12)
    assert found["count_distance"] < 0.12


def test_the_peak_nears_its_limit_as_k_grows(measured):
    options = {"n_patterns": 500, "input_rate": "4 kHz"}
    short, long = (
        measured("peak-distribution", "tempotron", k=k, **options).metrics for k in (10, 400)
    )
    assert long["gumbel_distance"] < short["gumbel_distance"]
    assert long["peak_distance"] < 0.1
