"""The Hodgkin-Huxley neuron in Brian2.

The equations are eqs. 13 to 19 of the supplement to Rubin, Monasson and Sompolinsky (2010). A batch
is a set of independent runs, each of one neuron with one input pattern. One `NeuronGroup` has a
neuron for each run.
"""

import functools

import brian2
import numpy as np
from brian2 import cm, ms, msiemens, mV, uamp, ufarad
from scipy.special import exprel

from spikeplast.arrays import Floats
from spikeplast.backends import brian
from spikeplast.data.base import take_rows
from spikeplast.limits import count_steps
from . import cell as paper
from .cell import Batch, BatchResult, Cell

EQUATIONS = """
dv/dt = (g_leak * (E_leak - v) + g_Na * m**3 * h * (E_Na - v)
         + g_K * n**4 * (E_K - v) + g_A * a**3 * b * (E_K - v)
         + g_excitatory * (E_excitatory - v) + g_inhibitory * (E_inhibitory - v)
         + current) / C_m : volt
dh/dt = (alpha_h * (1 - h) - beta_h * h) / phi : 1
dn/dt = (alpha_n * (1 - n) - beta_n * n) / phi : 1
db/dt = (1 / (exp((v / mV + 80) / 6) + 1) - b) / tau_A : 1
dg_excitatory/dt = -g_excitatory / tau_synapse : siemens / meter**2
dg_inhibitory/dt = -g_inhibitory / tau_synapse : siemens / meter**2
m = alpha_m / (alpha_m + beta_m) : 1
a = 1 / (exp(-(v / mV + 50) / 20) + 1) : 1
alpha_m = 1 / relative_exp(-(v / mV + 30) / 10) : 1
beta_m = 4 * exp(-(v / mV + 55) / 18) : 1
alpha_h = 0.07 * exp(-(v / mV + 44) / 20) : 1
beta_h = 1 / (1 + exp(-(v / mV + 14) / 10)) : 1
alpha_n = 0.1 / relative_exp(-(v / mV + 34) / 10) : 1
beta_n = 0.125 * exp(-(v / mV + 44) / 80) : 1
current : amp / meter**2 (constant)
"""

# The variables that `_AFTER_EACH_STEP` needs.
_BOOKKEEPING = """
missed_excitatory : 1
missed_inhibitory : 1
previous_v : volt
peak : volt
peak_time : second
past_first_spike : boolean
stable : boolean
"""

# Brian2 delivers an input spike at the end of its step. The first line adds the charge that the
# spike has missed until then, so that the error stays of second order in dt. The later lines follow
# the peak up to the top of the first spike, and check that the step was stable.
_AFTER_EACH_STEP = """
v += missed_excitatory * (E_excitatory - v) + missed_inhibitory * (E_inhibitory - v)
missed_excitatory = 0
missed_inhibitory = 0
higher = int(v > peak and not past_first_spike)
peak += higher * (v - peak)
peak_time += higher * (t + dt - peak_time)
past_first_spike = past_first_spike or (peak >= spike_level and v < previous_v)
previous_v = v
in_range = abs(v) < 200 * mV and abs(h - 0.5) < 0.51 and abs(n - 0.5) < 0.51
stable = stable and in_range and (g_excitatory + g_inhibitory) * dt < C_m
"""

_PER_AREA = msiemens / cm**2
_STATE = {"v": mV, "h": 1, "n": 1, "b": 1, "g_excitatory": _PER_AREA, "g_inhibitory": _PER_AREA}


@functools.cache
def _relative_exp() -> brian2.Function:
    """Return (exp(x) - 1) / x. On NumPy, Brian2's own `exprel` takes most of a run's time."""
    function = brian2.Function(exprel, arg_units=[1], return_unit=1)
    function.implementations.add_implementation("numpy", exprel)
    for target in ("cpp", "cython"):
        built_in = brian2.DEFAULT_FUNCTIONS["exprel"].implementations[target]
        function.implementations.add_implementation(target, built_in.get_code(None), name="_exprel")
    return function


def neurons(cell: Cell, n_neurons: int, dt: float, more_equations: str = "") -> brian2.NeuronGroup:
    """Return a group of these neurons in their initial state."""
    namespace = {
        "relative_exp": _relative_exp(),
        "C_m": 1 * ufarad / cm**2,
        "g_leak": paper.G_LEAK * _PER_AREA,
        "g_Na": paper.G_NA * _PER_AREA,
        "g_K": paper.G_K * _PER_AREA,
        "g_A": cell.g_a * _PER_AREA,
        "E_leak": paper.E_LEAK * mV,
        "E_Na": paper.E_NA * mV,
        "E_K": paper.E_K * mV,
        "E_excitatory": paper.E_EXCITATORY * mV,
        "E_inhibitory": paper.E_INHIBITORY * mV,
        "phi": paper.PHI * ms,
        "tau_A": paper.TAU_A * ms,
        "tau_synapse": cell.tau_synapse * ms,
        "spike_level": paper.SPIKE_LEVEL * mV,
    }
    group = brian2.NeuronGroup(
        n_neurons,
        EQUATIONS + more_equations,
        method="rk4",
        threshold="v >= spike_level",
        refractory="v >= spike_level",
        namespace=namespace,
        clock=brian2.Clock(dt * ms, name="hodgkin_huxley_clock"),
        name="hodgkin_huxley",
    )
    group.v = cell.start.v * mV
    group.h = cell.start.h
    group.n = cell.start.n
    group.b = cell.start.b
    return group


def _synaptic_input(
    cell: Cell, batch: Batch, grid: brian.Grid, group: brian2.NeuronGroup
) -> tuple[brian2.SpikeGeneratorGroup, brian2.Synapses]:
    """Return the objects that deliver each run's input spikes to its neuron."""
    offsets, inputs, times = take_rows(batch.offsets, batch.pattern, batch.inputs, batch.times)
    runs = np.repeat(np.arange(len(batch.pattern)), np.diff(offsets))
    weights = batch.scale * batch.weights[batch.neuron[runs], inputs]
    # A spike's lag is the time from the spike to the end of its step.
    steps, lags = grid.place(times)
    decay_factor = np.exp(-lags / cell.tau_synapse)
    increments = {}
    for kind, sign in (("excitatory", 1), ("inhibitory", -1)):
        conductance = np.maximum(sign * weights, 0)
        increments[f"g_{kind}"] = conductance * decay_factor * float(_PER_AREA)
        increments[f"missed_{kind}"] = conductance * (1 - decay_factor) * cell.tau_synapse
    return brian.spike_input(steps, runs, group, increments)


def integrate(cell: Cell, batch: Batch, sample_times: Floats) -> tuple[bool, BatchResult]:
    """Simulate all runs of the batch. Return whether every step was stable, and the result."""
    duration = batch.t_stop - batch.t_start
    n_steps = count_steps(duration, cell.dt)
    grid = brian.Grid(t_start=batch.t_start, dt=duration / n_steps, n_steps=n_steps)
    with brian.settings(), np.errstate(all="ignore"):
        group = neurons(cell, len(batch.pattern), grid.dt, _BOOKKEEPING)
        group.current = batch.current * uamp / cm**2
        group.peak = cell.start.v * mV
        group.previous_v = cell.start.v * mV
        group.stable = True
        group.run_regularly(_AFTER_EACH_STEP, when="after_synapses", name="bookkeeping")
        spikes = brian2.SpikeMonitor(group, ["v", "previous_v"], name="output")
        generator, synapses = _synaptic_input(cell, batch, grid, group)
        network = brian2.Network(group, spikes, generator, synapses)
        if len(sample_times):
            monitor = brian2.StateMonitor(group, list(_STATE), record=True, name="trace")
            network.add(monitor)
        network.run(grid.n_steps * grid.dt * ms, namespace={})

    states = np.empty((len(group), len(sample_times), len(_STATE)))
    if len(sample_times):
        # The monitor records at the start of each step, so it does not have the final state yet.
        monitor.record_single_timestep()
        times = grid.t_start + np.asarray(monitor.t / ms)
        for column, (name, unit) in enumerate(_STATE.items()):
            for run, values in enumerate(np.asarray(getattr(monitor, name) / unit)):
                states[run, :, column] = np.interp(sample_times, times, values)
    # Interpolate the time of each spike within its step.
    before = np.asarray(spikes.previous_v / mV)
    after = np.asarray(spikes.v / mV)
    within_step = np.clip((paper.SPIKE_LEVEL - before) / (after - before), 0, 1)
    return bool(np.all(group.stable)), BatchResult(
        peak=np.asarray(group.peak / mV),
        peak_time=grid.t_start + np.asarray(group.peak_time / ms),
        spike_run=np.array(spikes.i, np.int64),
        spike_time=grid.t_start + np.asarray(spikes.t / ms) + within_step * grid.dt,
        states=states,
    )
