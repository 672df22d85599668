"""The event engine against a slow solver, 40-digit arithmetic, and Brian2."""

import os
import signal
import threading
import time

import brian2
import mpmath
import numpy as np
import pytest
import quantities as pq

import spikeplast as sp
from spikeplast.backends.brian import settings
from spikeplast.models import LIF
from spikeplast.models.lif import RandomSpikes, engine
from spikeplast.plugins import STDP

UNRECORDED = sp.Record(n_trials=0)


def assert_same_spikes(spikes, trial, expected):
    times, neurons = spikes.spikes_of(trial)
    assert (np.diff(times) >= 0).all()
    for neuron in range(spikes.n_inputs):
        own = [time for time, who in expected if who == neuron]
        np.testing.assert_allclose(times[neurons == neuron], own, rtol=0, atol=1e-9)


def test_spike_times_match_the_slow_solver(random_case, slowly, monkeypatch):
    # Short chunks make delayed spikes cross their edges.
    monkeypatch.setattr(engine, "_MIN_CHUNK_SIZE", 1)
    n_compared = 0
    for seed in range(60):
        case, model, data = random_case(seed)
        fired = sp.train(model, None, data, record=UNRECORDED).spikes
        for trial in range(2):
            assert_same_spikes(fired, trial, slowly(case, *data.spikes_of(trial), case["weights"]))
        n_compared += len(fired.times)
    assert n_compared > 2000


@pytest.mark.parametrize("size", [1, 3])
def test_a_long_trial_with_silences(random_case, slowly, size):
    """It has several blocks of arrivals, and traces that fade to nothing."""
    weights = np.random.default_rng(0).uniform(0.3, 1, (size, 6))
    case, model, data = random_case(
        1, 900, 20_000.0, size=size, weights=weights, delays=0 * weights, threshold=1.1, reset=0.0
    )
    rule = STDP(tau_plus="3 ms", tau_minus="7 ms")
    result = sp.train(model, rule, data.select([0]), record=UNRECORDED)
    assert len(slowly(case, *data.spikes_of(0), weights, rule)) > 50
    np.testing.assert_allclose(result.weights, weights, rtol=0, atol=1e-10)


@pytest.mark.parametrize("seed", range(16))
def test_stdp_matches_the_sum_over_pairs(random_case, slowly, seed):
    case, model, data = random_case(seed, n_spikes=50)
    options = {"nearest": seed % 2 == 1, "soft_bounds": seed % 4 > 1, "w_out": -0.01 * (seed % 3)}
    rule = STDP(a_plus=0.05, a_minus=0.04, tau_minus="30 ms", w_min=-0.2, w_max=1.1, **options)
    weights = case["weights"].clip(-0.2, 1.1)
    result = sp.train(model.replace(weights=weights), rule, data, record=UNRECORDED)
    for trial in range(2):
        slowly(case, *data.spikes_of(trial), weights, rule)
    np.testing.assert_allclose(result.weights, weights, rtol=0, atol=1e-10)
    assert_same_spikes(result.spikes, 0, slowly(case, *data.spikes_of(0), weights))


@pytest.mark.parametrize("tau_s", ["2.5", "10", "10.00000001", "25"])
@pytest.mark.parametrize("excess", [1e-2, 1e-5, 1e-8, -1e-12, -1e-8])
def test_a_crossing_that_comes_and_goes_between_two_inputs(tau_s, excess):
    data = sp.Spikes.from_events([0, 0], [0, 1], [1.0, 900.0])
    model = LIF(weights=[[1 + excess, 0]] * 2, tau_s=f"{tau_s} ms", reset=-50)
    fired = sp.train(model, None, data, record=UNRECORDED).spikes.times
    with mpmath.workdps(60):
        m, s = mpmath.mpf(10), mpmath.mpf(tau_s) + mpmath.mpf("1e-25")
        peak_time = mpmath.log(m / s) * m * s / (m - s)

        def above(t):
            shape, peak = (mpmath.exp(-x / m) - mpmath.exp(-x / s) for x in (t, peak_time))
            return (1 + excess) * shape / peak - 1

        crosses = excess > 0
        lag = crosses and mpmath.findroot(above, (0, peak_time), solver="bisect", maxsteps=300)
    np.testing.assert_allclose(fired, [1 + float(lag)] * 2 * crosses, rtol=0, atol=1e-9)


def test_the_potential_is_the_sum_of_psps_less_the_resets(random_case):
    case, model, data = random_case(3, size=3, tau_s=2.5, refractory=0.0, reset=-1.0)
    result = sp.train(model, None, data, record=sp.Record(dt="0.25 ms"))
    trial, (times, inputs) = result.recorded[1], data.spikes_of(1)
    fired, who = trial.trains["output"]
    np.testing.assert_array_equal(fired, result.spikes.spikes_of(1)[0])
    clock = 0.25 * np.arange(401)[:, None]

    def psp(lag):
        return (np.exp(-lag.clip(0) / 10) - np.exp(-lag.clip(0) / 2.5)) * 4 ** (4 / 3) / 3

    for n in range(3):
        expected = psp(clock - times - case["delays"][n, inputs]) @ case["weights"][n, inputs]
        expected += psp(clock - fired - case["recurrent_delay"]) @ case["recurrent"][n, who]
        lags = clock - fired[who == n]
        expected -= 3 * (np.exp(-lags.clip(0) / 10) * (lags > 0)).sum(axis=1)
        np.testing.assert_allclose(trial.signals["potential"].values[:, n], expected, atol=1e-11)
    assert len(fired) > 5


def test_brian2_converges_as_dt_shrinks(random_case):
    options = {"size": 3, "refractory": 1.0, "recurrent_delay": 1.0, "reset": -1.0, "tau_s": 2.5}
    _, model, data = random_case(5, 40, 40.0, recurrent=-0.3 * (1 - np.eye(3)), **options)
    model = model.replace(delays=np.random.default_rng(0).uniform(0, 5, (3, 6)) * pq.ms)
    exact, lags = sp.train(model, None, data).spikes, []
    for dt in ("0.05 ms", "0.005 ms"):
        stepped = sp.train(model.replace(dt=dt), None, data, backend="brian2").spikes
        orders = [np.lexsort((s.times, s.inputs, s.trial_positions())) for s in (exact, stepped)]
        lags.append(np.abs(exact.times[orders[0]] - stepped.times[orders[1]]).mean())
    assert len(exact.times) > 10
    assert lags[1] < min(lags[0] / 5, 0.02)


def test_the_weights_of_brian2s_own_stdp_converge():
    rng, ms = np.random.default_rng(0), brian2.ms
    inputs, times = np.tile(np.arange(20), 3), rng.permutation(60) * 0.65 + rng.uniform(0, 0.2, 60)
    start = rng.uniform(0.2, 0.8, 20)
    data = sp.Spikes.from_events(0 * inputs, inputs, times).windowed("0 ms", "40 ms")
    rule = STDP(a_plus=0.05, a_minus=0.06)
    exact = sp.train(LIF(weights=start, threshold=4), rule, data).weights[0]
    errors = []
    for dt in (0.1, 0.005):
        with settings():
            clock = brian2.Clock(dt * ms)
            neuron = brian2.NeuronGroup(
                1,
                "dv/dt = (4 ** (4 / 3) * I - v) / (10 * ms) : 1\ndI/dt = -I / (2.5 * ms) : 1",
                threshold="v > 4",
                reset="v = 0",
                method="exact",
                clock=clock,
            )
            source = brian2.SpikeGeneratorGroup(20, inputs, times * ms, clock=clock)
            synapses = brian2.Synapses(
                source,
                neuron,
                "w : 1\ndx/dt = -x / (20 * ms) : 1 (event-driven)\n"
                "dy/dt = -y / (20 * ms) : 1 (event-driven)",
                on_pre="I += w; x += 0.05; w = clip(w - y, 0, 1)",
                on_post="y += 0.06; w = clip(w + x, 0, 1)",
                clock=clock,
            )
            synapses.connect()
            synapses.w = start
            brian2.Network(neuron, source, synapses).run(40 * ms, namespace={})
        errors.append(np.abs(synapses.w[:] - exact).mean())
    # The error is of first order, and dt is 20 times smaller.
    assert errors[1] < errors[0] / 10
    assert errors[0] < np.abs(exact - start).mean() / 2


@pytest.mark.parametrize("backend", ["numba", "brian2"])
def test_runaway_firing_stops_at_a_limit(backend):
    data = sp.Spikes.from_events([0], [0], [1.0]).windowed("0 ms", "1000 s")
    model = LIF(n_neurons=2, weights=2, recurrent_weights=5)
    with pytest.raises(sp.InputError, match=r"runaway.*max_rate = 10000 Hz in trial 0.*recurrent"):
        sp.train(model, None, data, backend=backend)
    with pytest.raises(sp.InputError, match=r"more than model\.max_spikes = 300 spikes"):
        sp.train(model.replace(refractory="1 ms", max_spikes=300), None, data, backend=backend)


def test_ctrl_c_interrupts_one_long_trial(request):
    """Left alone, this would take minutes; the process must also be left in working order."""
    # A job in the background inherits a Ctrl-C that is ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model = LIF(weights=np.full((2, 5), 0.1), delays=np.arange(10).reshape(2, 5) * pq.ms)
    model = model.replace(recurrent_weights=-1, recurrent_delay="0.001 ms")
    source = RandomSpikes(n_patterns=1, duration="5 ms")
    sp.train(model, STDP(), source)
    sent = []

    def interrupt():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    timer = threading.Timer(0.5, interrupt)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sp.train(model, STDP(), source.replace(duration="999 s"))
    timer.join()
    assert time.monotonic() - sent[0] < 20
    assert sp.train(model, STDP(), source).metrics["epochs"] == 1
