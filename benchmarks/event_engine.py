"""The exact event engine against clock-driven Brian2 and NEST, on the same patterns.

The other simulators (the peers) simulate all patterns in one run. Only their main loop is timed,
and not building the network, generating code or compiling. Each peer is a generator that yields
the seconds of each round, and then checks its answers against ours.
"""

import importlib.util
import os
import tempfile

import brian2
import numpy as np

from spikeplast.backends import brian
from spikeplast.models.tempotron import RandomSpikes, Tempotron
from spikeplast.seeds import stream
from .harness import Comparison, fastest, seconds

N_INPUTS = 1000
N_PATTERNS = 500
DT = 0.1
ROUNDS = 15


def run():
    rng = stream(0, "data")
    spikes = RandomSpikes(n_patterns=N_PATTERNS).generate(N_INPUTS, rng)
    weights = rng.choice([-1.0, 1.0], N_INPUTS)
    model = Tempotron()
    first_call = seconds(lambda: model.peaks_on("numba", spikes, weights))
    exact, _ = model.peaks_on("numba", spikes, weights)

    def ours():
        return model.peaks_on("numba", spikes, weights)

    simulators = {"Brian2 Cython": _cython, "Brian2 standalone": _standalone}
    if importlib.util.find_spec("nest"):
        simulators["NEST"] = _nest
    # Our engine is timed after every round of every peer, so that other load affects all alike.
    peers = {}
    our_times = []
    for name, simulator in simulators.items():
        for time in simulator(spikes, weights, model, exact):
            peers[name] = min(time, peers.get(name, time))
            our_times += fastest({"ours": ours}, 10).values()
    workload = f"tempotron peaks, {N_PATTERNS} patterns of 700 spikes, from spike times"
    work = {"multiply-add32": 3 * len(spikes.times)}
    yield Comparison(workload, min(our_times), peers, first_call, work)


def _network(spikes, weights, model):
    """Return the simplest Brian2 network that finds the peaks. It does not find their times."""
    ms = brian2.ms
    constants = {"tau_m": 10 * ms, "tau_s": 2.5 * ms, "gain": model.psp.gain / ms}
    equations = "dv/dt = gain * I - v / tau_m : 1\ndI/dt = -I / tau_s : 1\npeak : 1"
    clock = brian2.Clock(DT * ms, name="clock")
    neurons = brian2.NeuronGroup(
        len(spikes), equations, method="exact", namespace=constants, clock=clock, name="neurons"
    )
    neurons.run_regularly("peak = clip(v, peak, inf)", when="end", name="track")
    order = np.argsort(spikes.times)
    sources = np.arange(len(order))
    generator = brian2.SpikeGeneratorGroup(
        len(order), sources, spikes.times[order] * ms, clock=clock, name="spikes"
    )
    synapses = brian2.Synapses(
        generator, neurons, "w : 1 (constant)", on_pre="I += w", clock=clock, name="synapses"
    )
    synapses.connect(i=sources, j=spikes.trial_positions()[order])
    synapses.w = weights[spikes.inputs[order]]
    return brian2.Network(neurons, generator, synapses), neurons


def _cython(spikes, weights, model, exact):
    with brian.settings("cython"):
        network, neurons = _network(spikes, weights, model)
        network.store()
        for _ in range(ROUNDS):
            network.restore()
            network.run(spikes.duration * brian2.ms, namespace={})
            yield brian2.get_device()._last_run_time
    np.testing.assert_allclose(neurons.peak[:], exact, atol=0.4)


def _standalone(spikes, weights, model, exact):
    with tempfile.TemporaryDirectory() as folder:
        brian2.set_device("cpp_standalone", build_on_run=False)
        device = brian2.get_device()
        try:
            network, neurons = _network(spikes, weights, model)
            network.run(spikes.duration * brian2.ms, namespace={})
            device.build(folder, run=False)
            for _ in range(ROUNDS):
                device.run(with_output=False)
                yield device._last_run_time
            np.testing.assert_allclose(neurons.peak[:], exact, atol=0.4)
        finally:
            device.reinit()
            brian2.set_device("runtime")


def _nest(spikes, weights, model, exact):
    """NEST reports no peaks, so it only classifies; precise timing lets it take 1 ms steps."""
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    threshold = float(np.median(exact))
    step = 1.0
    cell = {"E_L": 0.0, "V_m": 0.0, "V_reset": 0.0, "V_th": threshold, "C_m": 1.0, "tau_m": 10.0}
    for _ in range(ROUNDS):
        nest.ResetKernel()
        nest.verbosity = nest.VerbosityLevel.ERROR
        nest.resolution = step
        synaptic = {"tau_syn_ex": 2.5, "tau_syn_in": 2.5}
        neurons = nest.Create("iaf_psc_exp_ps", len(spikes), params=cell | synaptic)
        generators = nest.Create("spike_generator", len(spikes), params={"precise_times": True})
        for trial, generator in enumerate(generators):
            when, inputs = spikes.spikes_of(trial)
            generator.set(spike_times=when + step, spike_weights=weights[inputs] * model.psp.gain)
        recorder = nest.Create("spike_recorder")
        nest.Connect(generators, neurons, "one_to_one", {"delay": step})
        nest.Connect(neurons, recorder)
        with nest.RunManager():
            yield seconds(lambda: nest.Run(spikes.duration + 2 * step))
    fired = np.isin(neurons.tolist(), recorder.events["senders"])
    # It tests the threshold at events and steps only, so it can miss a peak just above it.
    clear = np.abs(exact - threshold) > 0.05
    np.testing.assert_array_equal(fired[clear], (exact > threshold)[clear])
