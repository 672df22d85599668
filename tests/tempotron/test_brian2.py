"""Brian2 gives the engine's answers, trains with the same rules, and takes them in any network."""

import brian2
import numpy as np
import pytest
from brian2 import ms, mV

import spikeplast as sp
from spikeplast.backends import brian
from spikeplast.models import DiscreteTempotron, Tempotron
from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.models.tempotron import RandomSpikes
from spikeplast.plugins import BPI, Gradient
from spikeplast.psp import PSP


def peaks(model, data, backend):
    return sp.train(model, None, data, backend=backend).predictions["peak"]


def test_brian2_converges_as_dt_shrinks():
    rng = np.random.default_rng(0)
    spikes = RandomSpikes(n_patterns=100, duration="40 ms", rate="10 Hz").generate(50, rng)
    model = Tempotron(weights=rng.normal(size=50))
    exact = peaks(model, spikes, "numba")
    misses = [
        exact - peaks(model.replace(dt=f"{dt} ms"), spikes, "brian2") for dt in (1, 0.1, 0.01)
    ]
    assert np.min(misses) > -1e-9
    coarse, middle, fine = np.mean(misses, axis=1)
    assert fine < middle / 5 < coarse / 25
    assert misses[-1].max() < 0.005


@pytest.mark.parametrize("tau_s", [2.5, 10])
def test_all_spikes_within_one_step_arrive(slow, tau_s):
    times, units, weights = np.array([1.01, 1.02, 1.03, 1.03]), [0, 1, 0, 0], np.array([1, 0.25])
    model = Tempotron(weights=weights, tau_s=f"{tau_s} ms")
    found = peaks(model, slow.pattern(times, units, t_stop=20), "brian2")
    assert found[0] == pytest.approx(slow.peak(times, weights[units], 20, 10, tau_s)[0], abs=1e-3)


def test_discrete_network_equals_the_matrix_product():
    rng = np.random.default_rng(1)
    matrices, weights = rng.random((20, 30, 5)).round(1), rng.normal(-0.1, 1, 30)
    for backend in ("numba", "brian2"):
        data = sp.Patterns.from_array(matrices)
        table = sp.train(
            DiscreteTempotron(weights=weights), None, data, backend=backend
        ).predictions
        np.testing.assert_allclose(table["peak"], (weights @ matrices).max(axis=1))
        np.testing.assert_array_equal(table["peak_time_ms"], (weights @ matrices).argmax(axis=1))


@pytest.mark.parametrize("rule", [BPI(), Gradient(rate=0.1, momentum=0.5, shunting=True)])
def test_discrete_training_is_the_same_on_both_backends(rule):
    model, source = DiscreteTempotron(n_inputs=80, n_bins=4), RandomBins(load=0.25)
    fast, simulated = (sp.train(model, rule, source, backend=b) for b in ("numba", "brian2"))
    assert simulated.metrics["solved"]
    assert simulated.metrics["epochs"] == fast.metrics["epochs"] > 1
    for key, values in fast.state.items():
        np.testing.assert_allclose(simulated.state[key], values, atol=1e-12)


@pytest.mark.parametrize("rule", [BPI(), BPI(n_bins=4), Gradient(rate=0.2, momentum=0.5)])
def test_training_in_brian2_solves_a_small_task(rule):
    source = RandomSpikes(n_patterns=6, duration="30 ms", rate="15 Hz")
    model = Tempotron(n_inputs=80, dt="0.5 ms")
    result = sp.train(model, rule.replace(max_epochs=60), source, backend="brian2")
    assert result.metrics["solved"]
    assert result.metrics["epochs"] > 1


def test_runs_leave_global_state_alone(slow):
    before = np.random.get_state()[1].copy(), brian2.prefs.codegen.target  # noqa: NPY002
    gain = leak = 1e9  # noqa: F841 (these would leak into the equations)
    found = peaks(Tempotron(weights=[1.0]), slow.pattern([1.0], t_stop=10), "brian2")
    assert found[0] == pytest.approx(1, abs=1e-3)
    np.testing.assert_equal((np.random.get_state()[1], brian2.prefs.codegen.target), before)  # noqa: NPY002


def own_network(n_inputs, model="w : 1"):
    namespace = {"gain": PSP.of(10, 2.5).gain / ms}
    equations = (
        "dv/dt = gain * I - (v + 70 * mV) / (10 * ms) : volt\ndI/dt = -I / (2.5 * ms) : volt"
    )
    neuron = brian2.NeuronGroup(1, equations, method="exact", namespace=namespace, dt=0.5 * ms)
    inputs = brian2.SpikeGeneratorGroup(n_inputs, [], [] * ms, dt=0.5 * ms)
    synapses = brian2.Synapses(inputs, neuron, model, on_pre="I += w * 2 * mV", dt=0.5 * ms)
    synapses.connect(i=np.arange(n_inputs)[::-1], j=0)
    return brian2.Network(inputs, neuron, synapses), synapses


IN_VOLTS = {"rest": -70 * mV, "unit": 2 * mV, "duration": 30 * ms}


def present(network, synapses, times):
    synapses.target.v, synapses.target.I = -70 * mV, 0 * mV
    firing = np.flatnonzero(times < 30)
    synapses.source.set_spikes(firing, network.t + times[firing] * ms)
    with brian.settings():
        network.run(30 * ms, namespace={})


def test_bound_gradient_moves_weights_by_their_traces(slow):
    network, synapses = own_network(3)
    synapses.w = 0.2
    rule = Gradient(rate=0.1, momentum=0)
    binding = sp.bind(rule, synapses, threshold=-68 * mV, trace_norm=1, **IN_VOLTS)
    network.add(binding)
    times = np.array([2.0, 5.0, 25.0])
    present(network, synapses, times)
    peak, time = slow.peak(times, np.full(3, 0.2), 30)
    assert binding.peak == pytest.approx(peak, abs=1e-3)
    assert binding.learn(np.True_)
    np.testing.assert_allclose(
        synapses.w[:][::-1], 0.2 + 0.1 * slow.kernel(time - times), atol=3e-3
    )


def test_bound_bpi_learns_in_the_users_synapses():
    network, synapses = own_network(80, "w : 1\nhidden : 1")
    binding = sp.bind(BPI(), synapses, threshold=-64 * mV, **IN_VOLTS)
    network.add(binding)
    patterns = np.random.default_rng(2).integers(0, 100, (4, 80))
    errors = []
    while len(errors) < 25 and 0 not in errors:
        errors.append(0)
        for label, times in zip([0, 1, 0, 1], patterns, strict=True):
            present(network, synapses, times)
            errors[-1] += binding.learn(label)
    assert errors[0] > errors[-1] == 0
    assert np.abs(synapses.hidden[:]).max() > 1
    np.testing.assert_array_equal(synapses.w[:], np.sign(synapses.hidden[:]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "bind.unit"),
        (IN_VOLTS, "bind.threshold"),
        ({"treshold": 1}, "did you mean 'threshold'"),
        ({"weight": "ww"}, "no variable 'ww'"),
        ({"tau_m": 10}, "needs a unit"),
    ],
)
def test_bind_explains_bad_options(options, message):
    with pytest.raises(sp.InputError, match=message):
        sp.bind(Gradient(), own_network(2)[1], **options)


def test_binding_outside_the_network_is_an_error():
    binding = sp.bind(Gradient(), own_network(2)[1], threshold=-60 * mV, **IN_VOLTS)
    with pytest.raises(sp.InputError, match="add the binding to the network"):
        binding.learn(1)
