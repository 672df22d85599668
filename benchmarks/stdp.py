"""Additive STDP on given spikes, against Brian2's C++ standalone mode and NEST.

For spikeplast, the whole training is timed, from the spike times to the final weights. For the
peers, only the main loop is timed: not building the network, generating code or compiling.
"""

import importlib.util
import json
import os
import tempfile

import brian2
import numpy as np

import spikeplast as sp
from spikeplast.contracts import Job
from spikeplast.models import LIF
from spikeplast.plugins import STDP
from spikeplast.seeds import stream
from .harness import Comparison, Figure, seconds
from .scale import TRAIN, child

# Times are in ms, and the rate in Hz.
N_INPUTS = 1000
RATE = 15
DURATION = 100_000.0
DT = 0.1
TAU_M = 10.0
TAU_S = 2.5
THRESHOLD = 110.0
REFRACTORY = 2.0
TAU = 20.0  # Of both sides of the STDP window.
A_PLUS = 0.01
A_MINUS = 0.0105
# The factor of the synaptic current that gives a PSP the peak 1.
GAIN = (TAU_M / TAU_S) ** (TAU_S / (TAU_M - TAU_S)) / TAU_S
ROUNDS = 3


def run():
    # A child's peak memory counts from this process's, so these come first.
    for millions in (5, 15, 50):
        yield _long_recording(millions)
    rng = stream(0, "data")
    # On Brian2's grid, and no input twice in a step, so that all simulators take the same spikes.
    count = round(N_INPUTS * RATE * DURATION / 1000)
    steps_and_inputs = np.unique(rng.integers(N_INPUTS * DURATION / DT, size=count))
    steps, inputs = np.divmod(steps_and_inputs, N_INPUTS)
    trials = np.zeros_like(steps)
    spikes = sp.Spikes.from_events(trials, inputs, steps * DT).windowed("0 ms", f"{DURATION} ms")
    has_nest = importlib.util.find_spec("nest") is not None
    for n_neurons in (1, 100):
        weights = rng.uniform(0, 1, (n_neurons, N_INPUTS))
        yield from _compare(spikes, weights, has_nest)
    if has_nest:
        yield _spike_times_in_nest(rng)


def _long_recording(millions):
    """Time a whole process, which draws the spikes, learns, and runs with the final weights."""
    tables = {
        "model": {"type": "lif", "n_inputs": 2000, "threshold": 150, "weights": 0.28},
        "data": {"type": "hidden-patterns", "duration": "1 s", "test_duration": "1 s"},
        "rule": {"type": "stdp", "a_minus": 0, "w_out": -0.005},
        "record": {"n_trials": 0},
    }
    # A short run fills the compile cache. The inputs then fire 1 million spikes in each 25 s.
    child("-c", TRAIN, json.dumps(tables))
    tables["data"]["duration"] = f"{25 * millions} s"
    whole, memory, printed = child("-c", TRAIN, json.dumps(tables))
    learning = json.loads(printed)["train_time_s"]
    return Figure(
        f"STDP on one recording of {millions} million spikes",
        f"{learning:.2f} s to learn, {whole:.1f} s in all, {memory:.2f} GB",
    )


def _ours(spikes, weights):
    """Return a function that trains for one epoch, and returns the weights."""
    taus = {"tau_plus": f"{TAU} ms", "tau_minus": f"{TAU} ms"}
    model = LIF(weights=weights, threshold=THRESHOLD, refractory=f"{REFRACTORY} ms")
    model, rule = model.resolve(spikes, STDP(a_plus=A_PLUS, a_minus=A_MINUS, **taus))

    def train():
        trainer = model.trainer(Job(rule, model.prepare(spikes), stream(0, "train")))
        trainer.advance(0, 1)
        return trainer.learned()["weights"]

    return train


def _compare(spikes, weights, has_nest):
    train = _ours(spikes, weights)
    first_call = seconds(train)
    learned = train()
    simulators = {
        "Brian2 standalone": lambda: _standalone(spikes, weights, shared_traces=True),
        "Brian2 standalone, traces in each synapse": lambda: _standalone(
            spikes, weights, shared_traces=False
        ),
    }
    if has_nest:
        simulators["NEST"] = lambda: _nest(spikes, weights)
    peers = {}
    ours = []
    alike = []
    for name, simulator in simulators.items():
        # Each round yields its time and its final weights. Ours runs in between.
        for time, final_weights in simulator():
            peers[name] = min(time, peers.get(name, time))
            theirs = final_weights
            ours.append(seconds(train))
        # One spike that moves changes all later ones, so the weights can only end alike.
        likeness = np.corrcoef((learned - weights).ravel(), (theirs - weights).ravel())[0, 1]
        alike.append(f"{name} {likeness:.2f}, mean {theirs.mean():.3f}")
        assert likeness > 0.5 and abs(theirs.mean() - learned.mean()) < 0.01, alike
    size = "1 neuron" if len(weights) == 1 else f"{len(weights)} neurons"
    yield Comparison(f"STDP, 1,000 inputs at 15 Hz for 100 s, {size}", min(ours), peers, first_call)
    yield Figure(
        f"STDP, {size}: correlation of the weight changes with ours (mean {learned.mean():.3f})",
        "; ".join(alike),
    )


def _network(spikes, weights, shared_traces):
    """Return the Brian2 network and its plastic synapses. x is the pre trace, y the post trace."""
    ms = brian2.ms
    clock = brian2.Clock(DT * ms, name="clock")
    constants = {"tau_m": TAU_M * ms, "tau_s": TAU_S * ms, "gain": GAIN / ms, "tau": TAU * ms}
    options = {"clock": clock, "namespace": constants | {"a_plus": A_PLUS, "a_minus": A_MINUS}}
    equations = "dv/dt = gain * I - v / tau_m : 1 (unless refractory)\ndI/dt = -I / tau_s : 1"
    reset = "v = 0"
    if shared_traces:
        equations += "\ndy/dt = -y / tau : 1"
        reset += "; y += a_minus"
    neurons = brian2.NeuronGroup(
        len(weights),
        equations,
        threshold=f"v >= {THRESHOLD}",
        reset=reset,
        refractory=REFRACTORY * ms,
        method="exact",
        **options,
    )
    inputs = brian2.SpikeGeneratorGroup(N_INPUTS, spikes.inputs, spikes.times * ms, clock=clock)
    others = []
    if shared_traces:
        # One trace for each input and each neuron spares two exponentials in every synapse.
        inputs.variables.add_array("x", size=N_INPUTS)
        inputs.variables.add_array("last", size=N_INPUTS, dimensions=ms.dim)
        count = "x_post = x_post * exp((last_post - t) / tau) + a_plus; last_post = t"
        trace_updater = brian2.Synapses(inputs, inputs, on_pre=count, **options)
        trace_updater.connect(j="i")
        others.append(trace_updater)
        model = "w : 1"
        on_pre = "I_post += w; w = clip(w - y_post, 0, 1)"
        on_post = "w = clip(w + x_pre * exp((last_pre - t) / tau), 0, 1)"
    else:
        model = "w : 1\ndx/dt = -x / tau : 1 (event-driven)\ndy/dt = -y / tau : 1 (event-driven)"
        on_pre = "I_post += w; x += a_plus; w = clip(w - y, 0, 1)"
        on_post = "y += a_minus; w = clip(w + x, 0, 1)"
    synapses = brian2.Synapses(inputs, neurons, model, on_pre=on_pre, on_post=on_post, **options)
    synapses.connect()
    synapses.w = weights.T.ravel()
    return brian2.Network(neurons, inputs, synapses, *others), synapses


def _standalone(spikes, weights, shared_traces):
    with tempfile.TemporaryDirectory() as folder:
        brian2.set_device("cpp_standalone", build_on_run=False)
        device = brian2.get_device()
        try:
            network, synapses = _network(spikes, weights, shared_traces)
            network.run(DURATION * brian2.ms, namespace={})
            device.build(folder, run=False)
            for _ in range(ROUNDS):
                device.run(with_output=False)
                yield device._last_run_time, np.array(synapses.w[:]).reshape(N_INPUTS, -1).T
        finally:
            device.reinit()
            brian2.set_device("runtime")


def _nest_population(spikes, n_neurons, threshold, step):
    """Return NEST, neurons with precise spike times, and a generator for each input."""
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.resolution = step
    cell = {"E_L": 0.0, "V_m": 0.0, "V_reset": 0.0, "V_th": threshold, "C_m": 1 / GAIN}
    cell |= {"tau_m": TAU_M, "tau_syn_ex": TAU_S, "tau_syn_in": TAU_S, "t_ref": REFRACTORY}
    neurons = nest.Create("iaf_psc_exp_ps", n_neurons, params=cell | {"tau_minus": TAU})
    generators = nest.Create("spike_generator", spikes.n_inputs, params={"precise_times": True})
    for unit, generator in enumerate(generators):
        generator.spike_times = spikes.times[spikes.inputs == unit] + step
    return nest, neurons, generators


def _nest(spikes, weights):
    """Run NEST, whose precise neuron allows 1 ms steps. Its STDP treats delays as dendritic."""
    step = 1.0
    for _ in range(ROUNDS if len(weights) == 1 else 1):
        nest, neurons, generators = _nest_population(spikes, len(weights), THRESHOLD, step)
        # NEST's plastic synapses take no spikes straight from a generator.
        relays = nest.Create("parrot_neuron_ps", N_INPUTS)
        nest.Connect(generators, relays, "one_to_one", {"delay": step})
        plastic = {"synapse_model": "stdp_synapse", "weight": weights, "delay": step, "Wmax": 1.0}
        plastic |= {"lambda": A_PLUS, "alpha": A_MINUS / A_PLUS, "tau_plus": TAU}
        nest.Connect(relays, neurons, "all_to_all", plastic | {"mu_plus": 0.0, "mu_minus": 0.0})
        with nest.RunManager():
            time = seconds(lambda: nest.Run(DURATION))  # noqa: B023
        found = nest.GetConnections(relays, neurons).get(["source", "target", "weight"])
        # NEST numbers all its nodes in one sequence.
        rows = np.array(found["target"]) - min(found["target"])
        columns = np.array(found["source"]) - min(found["source"])
        learned = np.empty_like(weights)
        learned[rows, columns] = found["weight"]
        yield time, learned


def _spike_times_in_nest(rng):
    """Compare spike times, with weights of both signs, many delays and lateral inhibition."""
    n_neurons = 10
    n_inputs = 200
    n_spikes = 20_000
    step = 0.125
    threshold = 8.0
    inhibition = -0.5
    inputs = rng.integers(n_inputs, size=n_spikes)
    times = rng.uniform(0, 5000, n_spikes)
    spikes = sp.Spikes.from_events(np.zeros(n_spikes, int), inputs, times).windowed("0 ms", "5 s")
    weights = rng.normal(0.15, 0.5, (n_neurons, n_inputs))
    delays = step * rng.integers(1, 80, (n_neurons, n_inputs))
    model = LIF(
        weights=weights,
        delays=delays * brian2.ms,
        threshold=threshold,
        refractory=f"{REFRACTORY} ms",
        recurrent_weights=inhibition,
    )
    ours = sp.train(model, None, spikes).spikes
    nest, neurons, generators = _nest_population(spikes, n_neurons, threshold, step)
    nest.Connect(generators, neurons, "all_to_all", {"weight": weights, "delay": delays})
    others = {"rule": "all_to_all", "allow_autapses": False}
    nest.Connect(neurons, neurons, others, {"weight": inhibition, "delay": 1.0})
    recorder = nest.Create("spike_recorder")
    nest.Connect(neurons, recorder)
    nest.Simulate(5000 + step)
    order = np.argsort(recorder.events["times"])
    np.testing.assert_array_equal(recorder.events["senders"][order] - 1, ours.inputs)
    difference = np.abs(recorder.events["times"][order] - step - ours.times).max()
    assert difference < 1e-9, difference
    return Figure(
        "`lif` against NEST's `iaf_psc_exp_ps`, 10 neurons with delays and lateral inhibition",
        f"{len(order):,} spikes, all within {difference:.1g} ms",
    )
