"""The Hodgkin-Huxley neuron under random input, against Brian2's C++ standalone mode.

Ours runs at its default step. Brian2 is given the largest stable one, twice that, and the fastest
form of input. The second row compares the accuracy of the two.
"""

import tempfile

import brian2
import numpy as np

from spikeplast.models.hodgkin_huxley import HodgkinHuxley
from spikeplast.models.hodgkin_huxley.brian2_model import neurons
from spikeplast.models.hodgkin_huxley.calibration import gaussian_weights
from spikeplast.models.hodgkin_huxley.cell import Batch
from spikeplast.models.hodgkin_huxley.simulation import simulate
from spikeplast.random_data import RandomSpikes
from spikeplast.seeds import stream
from .harness import Comparison, Figure, fastest, seconds

N_PATTERNS = 256
N_INPUTS = 1000
PEER_DT = 0.05
ROUNDS = 3


def run():
    rng = stream(0, "data")
    cell = HodgkinHuxley().cell
    spikes = RandomSpikes(n_patterns=N_PATTERNS).generate(N_INPUTS, rng)
    first_call = seconds(lambda: simulate(cell, Batch.injecting(np.zeros(1), 1), "numba"))
    weights = gaussian_weights(cell, spikes, rng)
    batch = Batch.of(spikes, weights)

    fine = simulate(cell._replace(dt=0.001), batch, "numba")
    exact = _first_spikes(fine.spike_run, fine.spike_time)
    found = simulate(cell, batch, "numba")
    our_error = _error(_first_spikes(found.spike_run, found.spike_time), exact)
    peer_time, peer_spikes = _standalone(cell, spikes, weights)
    peer_error = _error(peer_spikes, exact)
    assert our_error <= peer_error < 0.1

    def from_spike_times():
        simulate(cell, Batch.of(spikes, weights), "numba")

    ours = fastest({"ours": from_spike_times}, ROUNDS)["ours"]
    workload = f"Hodgkin-Huxley, {N_PATTERNS} patterns of 700 spikes in 500 ms"
    yield Comparison(workload, ours, {"Brian2 standalone": peer_time}, first_call)
    yield Figure(
        "Hodgkin-Huxley, median error of the first spike's time",
        f"{our_error:.2g} ms; Brian2 standalone {peer_error:.2g} ms",
    )


def _first_spikes(patterns, times):
    first = np.full(N_PATTERNS, np.inf)
    np.minimum.at(first, patterns, times)
    return first


def _error(found, exact):
    assert np.mean(np.isfinite(found) == np.isfinite(exact)) >= 0.99
    both = np.isfinite(found) & np.isfinite(exact)
    return np.median(np.abs(found[both] - exact[both]))


def _standalone(cell, spikes, weights):
    with tempfile.TemporaryDirectory() as folder:
        brian2.set_device("cpp_standalone", build_on_run=False)
        device = brian2.get_device()
        try:
            group = neurons(cell, len(spikes), PEER_DT)
            output = brian2.SpikeMonitor(group, name="output")
            generator, synapses = _input(spikes, weights, group)
            network = brian2.Network(group, output, generator, synapses)
            network.run(spikes.duration * brian2.ms, namespace={})
            device.build(folder, run=False)
            times = []
            for _ in range(ROUNDS):
                device.run(with_output=False)
                times.append(device._last_run_time)
            # Brian2 dates a spike to the start of its step; the middle is the better guess.
            return min(times), _first_spikes(output.i[:], output.t[:] / brian2.ms + PEER_DT / 2)
        finally:
            device.reinit()
            brian2.set_device("runtime")


def _input(spikes, weights, group):
    """Deliver each spike at the nearest end of a step, from sources that are in order of time."""
    order = np.argsort(spikes.times)
    sources = np.arange(len(order))
    steps = np.maximum(np.rint(spikes.times[order] / PEER_DT) - 1, 0)
    generator = brian2.SpikeGeneratorGroup(
        len(order), sources, steps * group.clock.dt, clock=group.clock, sorted=True, name="spikes"
    )
    synapses = brian2.Synapses(
        generator,
        group,
        "w : siemens / meter**2 (constant)",
        on_pre="g_excitatory += w * int(w > 0 * w)\ng_inhibitory -= w * int(w < 0 * w)",
        clock=group.clock,
        namespace={},
        name="synapses",
    )
    synapses.connect(i=sources, j=spikes.trial_positions()[order])
    synapses.w = weights[spikes.inputs[order]] * brian2.msiemens / brian2.cm**2
    return generator, synapses
