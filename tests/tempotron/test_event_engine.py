"""The exact engine against brute force, and on the inputs that trip other implementations."""

import dataclasses

import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import quad

import spikeplast as sp
from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.contracts import Job
from spikeplast.models import Tempotron
from spikeplast.models.tempotron import RandomSpikes, witnesses
from spikeplast.models.tempotron.event_engine import EventEngine
from spikeplast.models.tempotron.trajectory import evolve, peak_after
from spikeplast.plugins import BPI, Gradient
from spikeplast.psp import PSP


def answer(spikes, weights, **parameters):
    table = sp.train(Tempotron(weights=weights, **parameters), None, spikes).predictions
    return table["peak"][0], table["peak_time_ms"][0], table["prediction"][0]


def test_peak_at_the_kink_of_an_inhibitory_spike(slow):
    peak, time, fires = answer(slow.pattern([0, 3]), [1.2, -2])
    assert (peak, time, fires) == (pytest.approx(1.117, abs=5e-4), 3, "1")


@pytest.mark.parametrize("start", [1800, 1e7])
def test_late_spike_does_not_overflow(slow, start):
    peak, time, _ = answer(slow.pattern([start]), [1.0])
    assert peak == pytest.approx(1, abs=1e-12)
    assert time - start == pytest.approx(4.62, abs=5e-3)


def test_peak_before_a_very_long_silence(slow):
    assert answer(slow.pattern([0, 1e6]), [2.0, 1.0])[0] == pytest.approx(2, abs=1e-12)


@pytest.mark.parametrize("weights", [[0.0, 0.0], [-1.0, -1.0]])
def test_potential_that_never_rises_is_silent(slow, weights):
    assert answer(slow.pattern([1, 2]), weights) == (0, 0, "0")


@pytest.mark.parametrize("backend", ["numba", "brian2"])
def test_trials_without_spikes_are_silent(backend):
    spikes = sp.Spikes.from_events([], [], [], [0, 1]).windowed("0 ms", "5 ms")
    result = sp.train(Tempotron(weights=[1.0]), None, spikes, backend=backend)
    assert result.predictions["peak"].tolist() == [0, 0]
    assert result.metrics["train_error"] == 0.5


@pytest.mark.parametrize("tau_s", ["10 ms", "10.000000001 ms"])
def test_equal_time_constants_give_the_alpha_function(slow, tau_s):
    peak, time, _ = answer(slow.pattern([5]), [0.7], tau_s=tau_s)
    assert (peak, time) == pytest.approx((0.7, 15), abs=1e-8)


def test_still_rising_at_the_end_of_the_window(slow):
    peak, time, _ = answer(slow.pattern([8], t_stop=10), [1.0])
    assert (peak, time) == pytest.approx((slow.kernel(2.0), 10), abs=1e-12)


times = st.floats(0, 99.9) | st.integers(0, 99).map(float)


@settings(max_examples=150)
@given(
    spikes=st.lists(st.tuples(times, st.floats(-2, 2)), min_size=1, max_size=40),
    taus=st.sampled_from([(10.0, 2.5), (15.0, 3.0), (5.0, 5.0), (2.0, 9.0), (40.0, 0.5)]),
)
def test_peak_matches_brute_force(slow, spikes, taus):
    at, kicks = np.array(sorted(spikes)).T
    parameters = {"tau_m": f"{taus[0]} ms", "tau_s": f"{taus[1]} ms"}
    peak, time, _ = answer(slow.pattern(at, t_stop=100), kicks, **parameters)
    assert peak == pytest.approx(slow.peak(at, kicks, 100, *taus)[0], abs=1e-9)
    assert slow.potential(time, at, kicks, *taus) == pytest.approx(peak, abs=1e-9)


def test_long_patterns_match_brute_force(slow):
    rng = np.random.default_rng(0)
    spikes, weights = RandomSpikes(n_patterns=4).generate(300, rng), rng.normal(size=300)
    peaks = sp.train(Tempotron(weights=weights), None, spikes).predictions["peak"]
    trials = map(spikes.spikes_of, range(4))
    expected = [slow.peak(at, weights[inputs], 500)[0] for at, inputs in trials]
    np.testing.assert_allclose(peaks, expected, atol=1e-9, rtol=0)


def test_spikes_may_hold_arrays_of_any_type_and_strides():
    rng = np.random.default_rng(0)
    spikes, weights = RandomSpikes(n_patterns=3).generate(100, rng), rng.normal(size=100)
    other = dataclasses.replace(
        spikes, inputs=spikes.inputs.astype(np.int64), times=np.repeat(spikes.times, 2)[::2]
    )
    answers = (Tempotron().peaks_on("numba", each, weights) for each in (spikes, other))
    np.testing.assert_array_equal(*answers)


def test_threads_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    spikes, weights = RandomSpikes(n_patterns=2000).generate(1000, rng), rng.normal(size=1000)
    answers = []
    for n_threads in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", n_threads)
        answers.append(Tempotron().peaks_on("numba", spikes, weights))
    np.testing.assert_array_equal(*answers)


def test_potential_and_output_spikes(slow):
    rng = np.random.default_rng(1)
    spikes, weights = RandomSpikes(n_patterns=1).generate(200, rng), rng.normal(0.1, 1, 200)
    at, inputs = spikes.spikes_of(0)
    samples = rng.uniform(-10, 600, 200)
    np.testing.assert_allclose(
        Tempotron().potential(spikes, weights, samples)[0],
        slow.potential(samples, at, weights[inputs]),
        atol=1e-12,
    )
    output = sp.train(Tempotron(weights=weights), None, spikes).recorded[0].trains["output"].times
    grid = np.arange(0, 500, 0.01)
    above = slow.potential(grid, at, weights[inputs]) > 1
    assert len(output) > 3
    np.testing.assert_allclose(output, grid[1:][above[1:] & ~above[:-1]], atol=0.01)
    np.testing.assert_allclose(slow.potential(output, at, weights[inputs]), 1, atol=1e-9)


def test_vectorisable_exponential_is_accurate():
    x = np.concatenate([[0], np.geomspace(1e-40, 700, 3000), np.linspace(0, 3, 3000)])
    compiled = numba.njit(lambda value: exp_and_expm1_of_minus(value))
    whole, less_one = np.array([compiled(value) for value in x]).T
    np.testing.assert_allclose(whole, np.exp(-x), rtol=2e-15)
    np.testing.assert_allclose(less_one, np.expm1(-x), rtol=2e-15)


@pytest.mark.parametrize("taus", [(10, 2.5), (4, 4)])
def test_psp_integrals(slow, taus):
    psp, rate = PSP.of(*taus), 0.5
    area = quad(slow.kernel, 0, 500, args=taus)[0]
    square = quad(lambda lag: slow.kernel(lag, *taus) ** 2, 0, 500)[0]
    assert psp.area == pytest.approx(area)
    assert psp.trace_norm(np.array([rate])) ** 2 == pytest.approx(
        rate * square + (rate * area) ** 2
    )


@pytest.mark.parametrize("scale", [1e-60, 1e-22, 1e-12, 1e25, 1e60])
def test_weights_beyond_single_precision(slow, scale):
    rng = np.random.default_rng(2)
    spikes, weights = RandomSpikes(n_patterns=3).generate(100, rng), rng.normal(size=100)
    trials = map(spikes.spikes_of, range(3))
    expected = [slow.peak(at, weights[inputs], 500)[0] for at, inputs in trials]
    peaks = Tempotron().peaks_on("numba", spikes, weights * scale)[0]
    np.testing.assert_allclose(peaks / scale, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("winner", [0, 17, 39])
def test_peaks_that_single_precision_cannot_tell_apart(slow, winner):
    weights = 1 + 1e-10 * (np.arange(40) == winner)
    peak, time, _ = answer(slow.pattern(np.arange(40) * 1000.0), weights)
    assert peak == pytest.approx(1 + 1e-10, abs=1e-14)
    assert time == pytest.approx(1000 * winner + 4.62, abs=5e-3)


@pytest.mark.parametrize("taus", [(10.0, 2.5), (5.0, 5.0), (40.0, 0.05)])
@pytest.mark.parametrize("n_inputs, grid", [(12, 0), (400, 0), (400, 5.0), (20_000, 0)])
def test_the_screen_never_misjudges_a_peak_at_the_threshold(taus, n_inputs, grid):
    rng, psp = np.random.default_rng(3), PSP.of(*taus)
    spikes, weights = RandomSpikes(n_patterns=6).generate(n_inputs, rng), rng.normal(size=n_inputs)
    if grid:
        spikes = dataclasses.replace(spikes, times=spikes.times // grid * grid)
    engine, side = EventEngine.of(spikes, psp), np.empty(1)
    for pattern in range(6):
        times, inputs = spikes.spikes_of(pattern)
        v = current = peak = 0.0
        for kick, gap in zip(weights[inputs], np.diff(times, append=500), strict=True):
            peak = max(peak, peak_after(psp, v, current + kick, gap)[0])
            v, current = evolve(psp, v, current + kick, gap)
        for threshold in (peak * (1 - 1e-11) + 1e-13, peak * (1 + 1e-11) + 1e-13):
            engine.search(weights, side, threshold, pattern)
            assert (side[0] > threshold) == (peak > threshold)


@pytest.mark.parametrize(
    "rule, threshold", [(BPI(), None), (Gradient(), 1.0), (Gradient(), 1e-42), (Gradient(), 1e38)]
)
@pytest.mark.parametrize("span", [0.5, 6.0])
def test_witnesses_change_nothing_that_is_learned(monkeypatch, rule, threshold, span):
    spikes = RandomSpikes(load=0.5).generate(400, np.random.default_rng(4))
    model, rule = Tempotron(threshold=threshold).resolve(spikes, rule)
    # Compile before the constants change, which would give the same code a new place in the cache.
    model.trainer(Job(rule, spikes, np.random.default_rng(5)))
    monkeypatch.setattr(witnesses, "_SPAN", span)
    ends = []
    for largest_share in (1, 0):
        monkeypatch.setattr(witnesses, "_LARGEST_SHARE", largest_share)
        trainer = model.trainer(Job(rule, spikes, np.random.default_rng(5)))
        curve = trainer.advance(0, 40)
        ends.append((curve, trainer.state["weights"], trainer.engine.witnesses.sufficed.sum()))
    (curve, weights, n_skipped), (plain_curve, plain_weights, none) = ends
    np.testing.assert_array_equal(curve, plain_curve)
    np.testing.assert_array_equal(weights, plain_weights)
    assert none == 0
    # A short span, or weights beyond single precision, must only do no harm.
    if span > 1 and threshold in (None, 1):
        assert n_skipped > 20


@pytest.mark.parametrize("n_inputs", [2**16, 2**16 + 1])
def test_the_last_of_many_inputs_is_told_from_the_first(n_inputs):
    spikes = sp.Spikes.from_events([0] * 3, [0, n_inputs - 1, 1], [0.0, 500.0, 1000.0], [1])
    weights = np.zeros(n_inputs)
    weights[[0, 1, -1]] = -1, 1, 2
    assert answer(spikes, weights)[:2] == pytest.approx((2, 504.62), abs=5e-3)
