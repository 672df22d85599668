"""Both backends against SciPy's solver."""

import numpy as np
import pytest
import quantities as pq

from spikeplast.data import Spikes
from spikeplast.errors import InputError
from spikeplast.models.hodgkin_huxley import HodgkinHuxley
from spikeplast.models.hodgkin_huxley.cell import Batch
from spikeplast.models.hodgkin_huxley.physiology import FICurve
from spikeplast.models.hodgkin_huxley.simulation import simulate
from spikeplast.random_data import RandomSpikes

both_backends = pytest.mark.parametrize("backend", ["numba", "brian2"])


def one_trial(units, times, window):
    return Spikes.from_events(np.zeros(len(times), int), units, times).windowed(*window)


def test_rest_and_rates_are_those_of_a_stiff_solver(measured):
    currents = [f"{value} uA/cm**2" for value in (0.9, 1.5, 2, 4)]
    found = measured("f-i-curve", currents=currents).metrics
    # From LSODA with a tolerance of 1e-9.
    assert found["rest_potential_mv"] == pytest.approx(-73.553, abs=0.001)
    assert found["firing_rate_hz"] == pytest.approx([0, 20.547, 37.328, 108.297], rel=0.01)
    assert found["first_spike_ms"][0] is None
    assert found["first_spike_ms"][1:] == pytest.approx([105.27, 71.31, 35.09], abs=0.01)


@both_backends
def test_synaptic_input_and_constant_currents_match_scipy(scipy_solution, backend):
    rng = np.random.default_rng(0)
    # Three spikes within one step, two of them from one input, and two at the same moment.
    times = np.sort([*rng.uniform(-10, 25, 35), 1.001, 1.002, 1.003, 7.7, 7.7])
    spikes = one_trial(np.arange(40) % 2 * rng.integers(1, 9, 40), times, ("-10 ms", "30 ms"))
    shape = np.array([1, -1, 0.5, -2, 1.5, 0.3, -0.7, 2, 1])
    weights = np.outer([0.012, 0.08], shape)
    samples = np.arange(-10, 30.1, 0.5)
    cell = HodgkinHuxley().cell
    # Weak input, strong input, a current alone, and nothing. In Brian2, one batch saves much time.
    batch = Batch.of(spikes.select([0] * 4), np.vstack([weights, 0 * weights]))
    outcome = simulate(cell, batch._replace(current=np.array([0, 0, 6.0, 0])), backend, samples)

    weak, strong = (
        scipy_solution(cell.start.v, spikes.times, row[spikes.inputs], samples) for row in weights
    )
    assert not len(weak[1]) and len(strong[1]) >= 2
    assert np.ptp(weak[0][:, 0]) > 5
    np.testing.assert_allclose(outcome.states[0], weak[0], atol=1e-3)
    assert outcome.peak[0] == pytest.approx(weak[0][:, 0].max(), abs=0.05)
    np.testing.assert_allclose(outcome.spikes_of(1), strong[1], atol=0.06)
    assert outcome.spikes_of(1)[0] == pytest.approx(strong[1][0], abs=0.01)
    assert 0 < outcome.peak_time[1] - strong[1][0] < 0.2
    assert outcome.fired.tolist() == [False, True, True, False]

    _, driven = scipy_solution(cell.start.v, [], [], samples, current=6)
    assert len(driven) >= 3
    assert outcome.spikes_of(2)[0] == pytest.approx(driven[0], abs=0.01)
    np.testing.assert_allclose(np.diff(outcome.spikes_of(2)), np.diff(driven), rtol=0.01)
    np.testing.assert_allclose(outcome.potentials[3], -73.553, atol=0.001)


@both_backends
@pytest.mark.parametrize("start", [-30, -34])
def test_the_rate_functions_are_finite_at_their_removable_poles(scipy_solution, backend, start):
    cell = HodgkinHuxley(initial_potential=start * pq.mV).cell
    samples = np.array([0, 1.0])
    outcome = simulate(cell, Batch.injecting(np.zeros(1), 1), backend, samples)
    expected, _ = scipy_solution(start, [], [], samples)
    np.testing.assert_allclose(outcome.states[0], expected, atol=0.05)


def test_other_parameters_reach_the_equations(scipy_solution):
    cell = HodgkinHuxley(g_a="0 mS/cm^2", tau_synapse="2 ms").cell
    spikes, samples = one_trial([0], [20.0], ("0 ms", "50 ms")), np.arange(51.0)
    outcome = simulate(cell, Batch.of(spikes, np.array([0.01])), "numba", samples)
    expected, _ = scipy_solution(cell.start.v, [20.0], [0.01], samples, g_a=0, tau_synapse=2)
    assert np.ptp(expected[:20, 0]) < 1e-6
    np.testing.assert_allclose(outcome.states[0, :, :4], expected[:, :4], atol=1e-4)


def test_a_run_does_not_depend_on_its_batch_or_on_stopping_early(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    rng = np.random.default_rng(1)
    spikes = RandomSpikes(n_patterns=4200, duration="20 ms", rate="20 Hz").generate(30, rng)
    cell, batch = HodgkinHuxley().cell, Batch.of(spikes, rng.normal(0, 0.1, 30))
    together = simulate(cell, batch, "numba")
    assert 0.05 < together.fired.mean() < 0.95
    early = simulate(cell, batch, "numba", until_first_spike=True)
    np.testing.assert_array_equal(early.peak, together.peak)
    for run in range(0, 4200, 97):
        alone = simulate(cell, batch.only(np.array([run])), "numba")
        assert alone.peak[0] == together.peak[run]
        np.testing.assert_array_equal(alone.spike_time, together.spikes_of(run))


@pytest.mark.parametrize("dt", ["0.1 ms", "1 ms"])
def test_a_step_that_cannot_follow_a_spike_is_refused(dt):
    with pytest.raises(InputError, match=r"dt = .*too large to be stable"):
        HodgkinHuxley(dt=dt)


@both_backends
@pytest.mark.parametrize("weight", [500.0, -500.0, 1e300])
def test_input_too_strong_for_the_step_is_an_error_that_names_dt(backend, weight):
    batch = Batch.of(one_trial([0], [0.5], ("0 ms", "0.7 ms")), np.array([weight]))
    with pytest.raises(InputError, match=r"model\.dt = 0\.025 ms is too large"):
        simulate(HodgkinHuxley().cell, batch, backend)


@pytest.mark.parametrize(
    ("dt", "window"),
    [("1e-9 ms", ("0 ms", "1 s")), ("0.025 ms", ("1e14 ms", "1.0000000001e14 ms"))],
)
def test_a_run_that_would_never_end_is_refused(dt, window):
    batch = Batch.of(one_trial([0], [float(window[0][:-3])], window), np.ones(1))
    with pytest.raises(InputError, match=r"model\.dt"):
        simulate(HodgkinHuxley(dt=dt).cell, batch, "numba")


def test_currents_need_a_unit_of_current_density():
    import brian2

    given = ["2 µA/cm²", 2 * pq.uA / pq.cm**2, 2 * brian2.uamp / brian2.cm**2, "0.02 A/m**2"]
    assert FICurve(currents=given).currents == pytest.approx([2] * 4)
    for wrong in (2, "2", "2 nA", 2 * pq.mV, "-50 uA/cm**2"):
        with pytest.raises(InputError, match=r"currents\[0\]"):
            FICurve(currents=[wrong])
