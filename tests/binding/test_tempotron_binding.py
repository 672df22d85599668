"""A bound tempotron rule makes the update that a direct computation gives, or says why not."""

import re
import runpy
import sys
import warnings
from pathlib import Path

import brian2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA

import spikeplast as sp
from spikeplast.plugins import BPI, Gradient

N, LENGTH, RATE = 24, 40, 0.1
GAIN = 4 ** (4 / 3)
LIF = """dv/dt = (rest - v + gain * I) / tau : volt (unless refractory)
dI/dt = -I / tau_s : volt
rest : volt (shared)
gain : 1 (shared)
tau : second (shared)
tau_s : second (shared)
theta : volt (shared)"""
VOLTS = {"rest": -70 * mV, "threshold": -69 * mV, "weight_unit": mV}


def psp(lag):
    return GAIN / 3 * (np.exp(-lag.clip(0) / 10) - np.exp(-lag.clip(0) / 2.5))


def jump(lag):
    return np.exp(-np.abs(lag) / 10) * (lag > -1e-9)


def direct(arrivals, weights, sign=1, kernel=psp, dt=0.1, others=0):
    """Return the peak of the summed PSPs, and the tempotron's step if it is on the wrong side."""
    traces = kernel(np.arange(0, LENGTH, dt)[:, None] - arrivals)
    potential = traces @ weights + others
    is_wrong = (potential.max() > 1) != (sign > 0)
    return potential.max(), is_wrong * sign * RATE * traces[potential.argmax()]


def exact_step(equations, variables, method_options=None):
    """What Brian2's "exact" gives for LIF, without the time that SymPy takes to derive it."""
    return """_slow = exp(-dt / tau)
_fast = exp(-dt / tau_s)
v = rest + (v - rest) * _slow + gain * I * tau_s / (tau - tau_s) * (_slow - _fast)
I = I * _fast"""


class Net:
    """Spike generators onto integrate-and-fire neurons that rest at -70 mV and fire at -69."""

    def __init__(self, n_neurons=1, on_pre="I += w", dt=0.1, input_dt=None, equations=LIF):
        self.rng = np.random.default_rng(0)
        self.clock = clock = brian2.Clock(dt * ms, name="fine")
        own = clock if input_dt is None else brian2.Clock(input_dt * ms, name="fine_inputs")
        self.inputs = brian2.SpikeGeneratorGroup(N, [], [] * ms, clock=own, name="inputs")
        self.neurons = neurons = brian2.NeuronGroup(
            n_neurons,
            equations,
            threshold="v > theta",
            reset="v = rest",
            refractory=2 * ms,
            method=exact_step if equations == LIF else "rk4",
            clock=clock,
            name="neurons",
        )
        neurons.rest = neurons.v = -70 * mV
        neurons.theta, neurons.gain, neurons.tau, neurons.tau_s = -69 * mV, GAIN, 10 * ms, 2.5 * ms
        self.times, self.on_pre = self.rng.integers(0, 20, N).astype(float), on_pre
        self.network = brian2.Network(self.inputs, neurons)

    def connect(self, scale=0.05, source=None, target=None, unit=mV, name="synapses", **ends):
        kind = repr(brian2.get_unit(unit.dim))
        ends_of = (self.inputs, self.neurons) if source is None else (source, target)
        self.synapses = synapses = brian2.Synapses(
            *ends_of, f"w : {kind}", on_pre=self.on_pre, clock=self.clock, name=name
        )
        synapses.connect(**ends)
        self.unit, self.start = unit, scale * self.rng.uniform(0.5, 1.5, len(synapses))
        synapses.w = self.start * unit
        self.network.add(synapses)
        return self

    def bind(self, rule=None, **options):
        rule = rule or Gradient(rate=RATE, momentum=0)
        options = VOLTS | {"trace_norm": 1, "duration": LENGTH * ms} | options
        self.binding = sp.bind(rule, self.synapses, **options)
        self.network.add(self.binding)
        return self

    def present(self, reset=True):
        if reset:
            self.neurons.v, self.neurons.I = -70 * mV, 0 * mV
        self.inputs.set_spikes(np.arange(N), self.network.t + self.times * ms)
        self.network.run(LENGTH * ms, namespace={})
        return self.binding

    @property
    def step(self):
        return np.asarray(self.synapses.w[:] / self.unit) - self.start


def assert_step(found, wanted):
    assert np.any(wanted)
    np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_a_neuron_that_spiked_has_fired(target):
    net = Net().connect(0.3).bind()
    peak, step = direct(net.times, net.start, -1)
    binding = net.present()
    assert (binding.fired, binding.peak, peak > 2) == (True, pytest.approx(peak), True)
    assert not binding.learn(1)
    assert not net.step.round(12).any()
    assert net.present().learn(0)
    assert_step(net.step, step)


def test_a_population(target):
    net = Net(3).connect()
    pre, post = net.synapses.i[:], net.synapses.j[:]
    net.start[post == 2] *= 5
    net.synapses.w = net.start * mV
    binding = net.bind().present()
    for label in (1, [0, 1, 0], np.array([False, True, False])):
        assert binding.signs_of(label).tolist() == [-1, 1, -1]
    assert binding.learn(1).tolist() == [False, True, True]
    assert not net.step[post == 0].round(12).any()
    for neuron, sign in ((1, 1), (2, -1)):
        own = post == neuron
        assert_step(net.step[own], direct(net.times[pre[own]], net.start[own], sign)[1])


def test_delays_and_several_synapses_a_pair(target):
    net = Net().connect(0.02, n=3)
    delays = net.rng.uniform(0, 10, 3 * N)
    net.synapses.delay = delays * ms
    net.bind().present().learn(1)
    assert_step(net.step, direct(net.times[net.synapses.i[:]] + delays.round(1), net.start)[1])


def test_spikes_under_way_belong_to_the_next_pattern(target):
    net = Net().connect(0.02)
    net.synapses.delay = 30 * ms
    net.bind().present().restart()
    net.present().learn(1)
    arrivals = np.where(net.times < 10, net.times + 30, net.times - 10)
    assert_step(net.step, direct(arrivals, net.start)[1])


def test_psps_that_outlast_a_pattern_count_in_the_next(numpy_target):
    net = Net().connect()
    net.times += 19
    net.bind().present().restart()
    net.times, early = np.full(N, 39.0), net.times - LENGTH
    net.present(reset=False).learn(1)
    assert_step(net.step, direct(early, net.start)[1])


@pytest.mark.parametrize(("dt", "input_dt", "shift"), [(1, 0.1, 0.3), (0.1, 1, 0)])
def test_different_clocks(numpy_target, dt, input_dt, shift):
    net = Net(dt=dt, input_dt=input_dt).connect().bind()
    steps, net.times = net.times, net.times + shift
    net.present().learn(1)
    assert_step(net.step, direct(steps, net.start, dt=dt)[1])


def test_subgroups(numpy_target):
    net = Net(4)
    timed = {"threshold": "abs(t - due) < dt / 2", "clock": net.clock, "name": "timed"}
    sources = brian2.NeuronGroup(N, "due : second", **timed)
    sources.due = net.times * ms
    net.network.add(sources)
    net.connect(source=sources[4:20], target=net.neurons[1:3]).bind()
    assert net.present().learn([1, 0]).tolist() == [True, False]
    own = net.synapses.j[:] == 0
    assert_step(net.step[own], direct(net.times[4:20], net.start[own])[1])
    assert not net.step[~own].round(12).any()


def test_weights_in_ampere_with_a_bound(numpy_target):
    net = Net(on_pre="I += w * 100 * Mohm").connect(unit=10 * pA)
    net.bind(weight_unit=10 * pA, unit=mV, w_max=1 * pA).present().learn(1)
    wanted = np.minimum(net.start + direct(net.times, net.start)[1], 0.1)
    assert 0 < np.mean(wanted == 0.1) < 1
    assert_step(net.step, wanted - net.start)


def test_a_conductance_never_turns_negative(numpy_target):
    equations = LIF.replace("gain * I", "gain * g * (0*mV - v) / (70*nS)") + "\n"
    net = Net(on_pre="g += w", equations=equations + "dg/dt = -g / tau_s : siemens")
    net.connect(0.3, unit=nS).bind(Gradient(rate=1, momentum=0), weight_unit=nS, unit=mV)
    assert net.present().learn(0)
    wanted = np.maximum(net.start + 10 * direct(net.times, net.start, -1)[1], 0)
    assert 0 < np.mean(wanted == 0) < 1
    assert_step(net.step, wanted - net.start)


def test_jumps(numpy_target):
    net = Net(on_pre="v += w").connect().bind()
    net.present().learn(1)
    assert_step(net.step, direct(net.times, net.start, kernel=jump)[1])


def test_excitation_and_inhibition_learn_side_by_side(numpy_target):
    net = Net().connect(0.1).bind()
    excitation, start, first = net.synapses, net.start, net.binding
    net.on_pre = "I -= w"
    net.connect(0.06, name="inhibition").synapses.delay = 3 * ms
    net.bind(unit=-mV, w_min=0).present()
    assert first.learn(1) and net.binding.learn(1)
    step = direct(np.r_[net.times, net.times + 3], np.r_[start, -net.start])[1]
    assert_step(excitation.w[:] / mV - start, step[:N])
    assert_step(net.step, np.maximum(-step[N:], -net.start))


def test_one_long_run(numpy_target):
    labels, net = [1, None, 1, 0, 1], Net().connect(0.03)
    net.neurons.run_regularly("v = rest; I = 0*mV", dt=LENGTH * ms, name="between_trials")
    times = net.rng.integers(0, 20, (len(labels), N))
    onsets = LENGTH * np.arange(len(labels))[:, None]
    net.inputs.set_spikes(np.tile(np.arange(N), len(labels)), (times + onsets).ravel() * ms)
    net.bind(labels=labels).network.run(100 * ms)
    net.network.run(130 * ms)
    weights, peaks, errors = net.start.copy(), [], []
    for label, arrivals in zip(labels, times, strict=True):
        peak, step = direct(arrivals, weights, 2 * (label or 0) - 1)
        weights += step * (label is not None)
        peaks.append(peak)
        errors.append(None if label is None else bool(step.any()))
    assert (net.binding.errors, net.binding.answers) == (errors, pytest.approx(peaks))
    assert_step(net.step, weights - net.start)


def test_restore_rewinds_what_was_seen(target):
    net = Net().connect().bind()
    net.network.store()
    net.present()
    net.network.restore()
    net.present().learn(1)
    assert_step(net.step, direct(net.times, net.start)[1])


@pytest.mark.parametrize("rule", [BPI(), Gradient(rate=0.01, momentum=0.9)])
def test_restore_rewinds_the_rule(numpy_target, rule, tmp_path):
    net = Net(2, dt=0.5).connect(0).bind(rule, weight_unit=0.05 * mV, synapse_kind=None)
    net.network.store(filename=tmp_path / "stored")
    states = []
    for _ in range(2):
        states.append({key: values.copy() for key, values in net.binding.state.items()})
        for _ in range(3):
            net.present().learn([1, 1])
        states.append({key: values.copy() for key, values in net.binding.state.items()})
        net.network.restore(filename=tmp_path / "stored")
    np.testing.assert_equal(states[:2], states[2:])
    assert all((states[0][key] != states[1][key]).any() for key in states[0])


def test_a_state_from_before_bind_rewinds_the_binding_to_its_start(numpy_target):
    net = Net().connect()
    net.network.store()
    net.bind(Gradient(rate=RATE, momentum=0.9))
    steps = []
    for _ in range(2):
        net.present().learn(1)
        steps.append(net.step)
        net.present()
        net.network.restore()
    assert_step(*steps)


def test_a_stored_file_opens_without_the_binding(numpy_target, tmp_path):
    net, plain = Net().connect().bind(), Net().connect()
    net.present().learn(1)
    net.network.store(filename=tmp_path / "stored")
    plain.network.restore(filename=tmp_path / "stored")
    plain.network.run(1 * ms, namespace={})
    assert_step(plain.step, direct(net.times, net.start)[1])


def test_a_rebuilt_network_goes_on_from_a_stored_file(numpy_target, tmp_path):
    first, second = (Net().connect(0.01).bind(Gradient(rate=RATE, momentum=0.9)) for _ in range(2))
    first.present().learn(1)
    first.network.store(filename=tmp_path / "stored")
    second.network.restore(filename=tmp_path / "stored")
    assert second.binding.state["velocity"].any()
    for net in (first, second):
        net.present().learn(1)
    np.testing.assert_equal(second.binding.state, first.binding.state)


def test_restore_keeps_the_seed_of_a_binding_that_replaced_another(numpy_target):
    net = Net().connect().bind()
    net.network.store()
    net.network.remove(net.present())
    net.network.restore()
    wanted = net.bind(seed=1).binding.rng.random()
    with pytest.warns(sp.InputWarning, match="starts afresh"):
        net.network.restore()
    assert net.present().rng.random() == wanted


def test_the_magic_run(numpy_target):
    net = Net().connect()
    inputs, neurons, synapses = net.inputs, net.neurons, net.synapses  # noqa: F841
    inputs.set_spikes(np.arange(N), net.times * ms)
    binding = sp.bind(Gradient(rate=RATE, momentum=0), synapses, trace_norm=1, **VOLTS)
    brian2.store()
    brian2.run(5 * ms)
    brian2.restore()
    brian2.run(LENGTH * ms)
    binding.learn(1)
    assert_step(net.step, direct(net.times, net.start)[1])


def with_trace_variable(term="w * x_pre", **options):
    """Two neurons that sum the variable `x` of their sources, which holds the PSP."""
    equations = "dx/dt = (gain * I - x) / (10*ms) : 1\ndI/dt = -I / (2.5*ms) : 1"
    net = Net(dt=0.5)
    net.network.remove(net.neurons)
    own = {"clock": net.clock, "namespace": {"gain": GAIN}}
    filters = brian2.NeuronGroup(N, equations, method="exact", **own)
    feed = brian2.Synapses(net.inputs, filters, on_pre="I += 1", **own)
    feed.connect(i=np.arange(N), j=np.arange(N))
    somas = brian2.NeuronGroup(2, "v : 1", **own)
    net.synapses = brian2.Synapses(filters, somas, f"w : 1\nv_post = {term} : 1 (summed)", **own)
    net.synapses.summed_updaters["v_post"].when = "after_synapses"
    net.synapses.connect(i=np.repeat(np.arange(N), 2), j=np.tile([0, 1], N))
    net.unit, net.start = 1, net.rng.uniform(0, 0.1, 2 * N)
    net.synapses.w = net.start
    net.network.add(filters, feed, somas, net.synapses)
    return net.bind(rest=None, threshold=1, weight_unit=None, trace="x", **options)


def test_traces_from_a_variable(numpy_target):
    net = with_trace_variable()
    net.present().learn(1)
    assert_step(net.step[1::2], direct(net.times, net.start[1::2], dt=0.5)[1])


BIAS = " + 0.02 * (1 - exp(-t / (10 * ms)))"


@pytest.mark.parametrize(
    ("term", "message"), [("0.5 * w * x_pre", "rest=0, unit=0.5"), (f"w * x_pre{BIAS}", "No rest")]
)
def test_a_variable_that_explains_only_part_of_the_potential(numpy_target, term, message):
    net = with_trace_variable(term)
    net.synapses.w = net.start = net.start / 3
    with pytest.warns(sp.InputWarning, match=message):
        assert net.present().learn([1, 1]).all()
    assert net.step.min() >= 0 < net.step.max()


@pytest.mark.parametrize(
    ("term", "message"),
    [("-w * x_pre", "unit=-1"), (f"-w * x_pre{BIAS}", "against"), ("0 * w", "does not change")],
)
def test_a_variable_that_cannot_teach(numpy_target, term, message):
    net = with_trace_variable(term)
    with pytest.raises(sp.InputError, match=message):
        net.present().learn([1, 1])
    assert not net.step.any()


def run_in_two_parts(net, between):
    net.inputs.set_spikes(np.arange(N), net.times * ms)
    net.network.run(30 * ms, namespace={})
    between()
    net.network.run(10 * ms, namespace={})


@pytest.fixture(params=["spikes", "variable"])
def pair(request, numpy_target):
    """Two silent neurons, with either kind of traces."""
    return Net(2, dt=0.5).connect().bind() if request.param == "spikes" else with_trace_variable()


def test_an_assigned_peak_replaces_the_answer_and_keeps_the_traces(pair):
    binding = pair.present()
    binding.peak = [1.5, 0.3]
    assert (binding.peak.tolist(), binding.fired.tolist()) == ([1.5, 0.3], [True, False])
    assert binding.learn([0, 0]).tolist() == [True, False]
    assert_step(pair.step[::2], -direct(pair.times, pair.start[::2], dt=0.5)[1])
    assert not pair.step[1::2].round(12).any()
    assert (binding.peak == -np.inf).all()


def test_a_higher_potential_replaces_an_assigned_peak(pair):
    run_in_two_parts(pair, lambda: setattr(pair.binding, "peak", [-np.inf, 0.9]))
    late = psp(30 - pair.times)
    assert pair.binding.peak == pytest.approx([late @ pair.start[::2], 0.9])
    assert pair.binding.learn([1, 1]).all()
    assert_step(pair.step[::2], RATE * late)
    assert_step(pair.step[1::2], direct(pair.times, pair.start[1::2], dt=0.5)[1])


def test_an_assigned_peak_overrules_earlier_spikes_and_is_stored(numpy_target):
    net = Net(dt=0.5).connect(0.3).bind()
    binding = net.present()
    binding.peak = 0.5
    net.network.store()
    assert not binding.learn(0)
    net.network.restore()
    assert (binding.peak, binding.fired) == (0.5, False)
    binding.peak = -np.inf
    with pytest.raises(sp.InputError, match="no pattern was seen"):
        binding.learn(0)
    for bad in ("high", np.nan, [1, 2]):
        with pytest.raises(sp.InputError, match="give a number"):
            binding.peak = bad
    binding.restart()
    binding.peak = 2
    assert binding.learn(0)
    assert not net.step.round(12).any()


def advice_in(message):
    """Read the options that a message spells out."""
    found = re.findall(r"\b(rest|unit|tau_m|tau_s)=(-?[\d.]+)\*(mV|ms)", str(message))
    return {key: float(number) * getattr(brian2, unit) for key, number, unit in found}


def learn_without_a_note(net, **options):
    net.network.remove(net.binding)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sp.InputWarning)
        return net.bind(**options).present().learn(1)


@pytest.mark.parametrize(
    ("scale", "network", "on_pre", "options", "advised"),
    [
        (0.03, {"tau": 20 * ms}, "I += w", {}, {"tau_m", "unit"}),
        (0.2, {"tau": 20 * ms}, "I += w", {}, {"tau_m", "unit"}),
        (0.2, {"tau_s": 5 * ms, "gain": 4}, "I += w", {}, {"tau_s"}),
        (0.2, {"tau": 30 * ms}, "v += w", {}, {"tau_m"}),
        (0.03, {"gain": 1}, "I += w", {}, {"unit"}),
        (0.03, {}, "I += w", {"rest": -75 * mV}, {"rest"}),
        (0.2, {}, "I += w", {"rest": -75 * mV}, {"rest"}),
    ],
)
def test_the_check_names_the_option_that_mends(
    numpy_target, scale, network, on_pre, options, advised
):
    net = Net(on_pre=on_pre).connect(scale).bind(**options)
    for key, value in network.items():
        setattr(net.neurons, key, value)
    with pytest.warns(sp.InputWarning, match="miss the observed potential") as notes:
        net.present().learn(1)
    advice = advice_in(notes.pop(sp.InputWarning).message)
    assert set(advice) == advised
    learn_without_a_note(net, **options | advice)


def test_weights_of_the_opposite_sign_are_refused(numpy_target):
    net = Net(on_pre="I -= w").connect().bind()
    with pytest.raises(sp.InputError, match=r"opposite sign.*No weight was changed") as error:
        net.present().learn(1)
    assert not net.step.round(12).any()
    assert advice_in(error.value) == {"unit": -1 * mV}
    learn_without_a_note(net, unit=-1 * mV)


def varied(term):
    """LIF with a further term. `a` is an adaptation current."""
    adaptation = "\nda/dt = (v - rest - a) / (20 * ms) : volt"
    return LIF.replace("gain * I", f"gain * I + {term}") + adaptation


@pytest.mark.parametrize(
    "neuron",
    [
        {"equations": varied("0.2 * mV")},
        {"equations": varied("-2 * a")},
        {"on_pre": "I += w * int(rand() < 0.7)"},
    ],
    ids=["bias", "adaptation", "random release"],
)
def test_a_neuron_that_differs_somewhat_learns_with_a_note(numpy_target, neuron):
    brian2.seed(0)
    net = Net(dt=0.25, **neuron).connect(0.04).bind(Gradient(rate=0.03, momentum=0))
    with pytest.warns(sp.InputWarning, match="goes on with approximate traces"):
        assert net.present().learn(1)
    assert not all(net.present().learn(1) for _ in range(8))


@pytest.mark.parametrize(
    ("on_pre", "message"), [("I -= w", "opposite sign"), ("I += 0 * w", "does not respond")]
)
def test_a_bias_hides_no_fault(numpy_target, on_pre, message):
    net = Net(dt=0.25, on_pre=on_pre, equations=varied("0.2 * mV")).connect().bind()
    with pytest.raises(sp.InputError, match=message):
        net.present().learn(1)


def test_a_pattern_in_which_no_synapse_released_is_no_fault(numpy_target):
    net = Net(dt=0.5, on_pre="I += w * int(rand() < 1e-12)").connect().bind()
    assert net.present().learn(1)
    assert net.binding.is_checking and net.step.max() > 0


def test_the_threshold_may_rise_after_the_first_spike(numpy_target):
    net = Net(dt=0.5).connect(0.3).bind()
    spikes = brian2.SpikeMonitor(net.neurons)

    def adapt():
        net.neurons.theta = -60 * mV if spikes.num_spikes else -69 * mV

    net.network.add(spikes, brian2.NetworkOperation(adapt, clock=net.clock))
    assert net.present().learn(0)
    assert spikes.num_spikes == 1
    assert_step(net.step, direct(net.times, net.start, -1, dt=0.5)[1])


def test_a_forgotten_rest(numpy_target):
    with pytest.raises(sp.InputError, match="below rest") as error:
        Net().connect().bind(rest=None)
    assert advice_in(error.value) == {"rest": -70 * mV}


@pytest.mark.parametrize(("theta", "message"), [(-69.5, "spikes at"), (-60, "without a spike")])
def test_another_threshold_than_the_neurons(numpy_target, theta, message):
    net = Net().connect(0.2).bind()
    net.neurons.theta = theta * mV
    with pytest.raises(sp.InputError, match=message):
        net.present().learn(1)


def test_a_neuron_that_is_not_linear(numpy_target):
    equations = LIF.replace("gain * I", "gain * I * 2 * sin(20 * I / mV)**2")
    net = Net(equations=equations).connect().bind()
    with pytest.warns(sp.InputWarning, match=r"No rest, unit.*check=False"):
        assert net.present().learn(1)
    assert net.step.max() > 0
    learn_without_a_note(net, check=False)


@pytest.mark.parametrize("on_pre", ["I += w", "I -= w"])
def test_other_inputs_hide_no_wrong_sign(numpy_target, on_pre):
    brian2.seed(0)
    net = Net(on_pre=on_pre).connect().bind()
    net.network.add(brian2.PoissonInput(net.neurons, "I", 50, 20 * Hz, 0.05 * mV))
    binding = net.present()
    if "+" in on_pre:
        with pytest.warns(sp.InputWarning, match="drives the neuron too"):
            binding.learn(1)
    else:
        with pytest.raises(sp.InputError, match="opposite sign"):
            binding.learn(1)


def test_labels_that_do_not_fit(numpy_target):
    binding = Net(3).connect().bind().binding
    for label in (3, -1, True, [0, 1], [0, 2, 0], "a"):
        with pytest.raises(sp.InputError, match="each of the 3 neurons"):
            binding.learn(label)


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (Gradient(), {"weight_unit": None}, "bind.weight_unit"),
        (Gradient(), {"w_min": 1}, "bind.w_min"),
        (Gradient(), {"w_min": mV, "w_max": 0}, "must lie below"),
        (Gradient(), {"labels": [0], "duration": None}, "give bind a duration"),
        (BPI(), {"w_min": 0, "synapse_kind": "+-1"}, "do not fit between"),
    ],
)
def test_options_that_do_not_fit(numpy_target, rule, options, message):
    with pytest.raises(sp.InputError, match=message):
        Net().connect(0).bind(rule, **options)


@pytest.mark.parametrize(("term", "least"), [("g * (0*mV - v)", 0), ("g * (0*mV - rest)", -1)])
def test_a_conductance_without_a_unit(numpy_target, term, least):
    net = Net(on_pre="g += w / mV", equations=LIF.replace("gain * I", term) + "\ng : 1")
    assert net.connect(0).bind(BPI()).binding.state["weights"].min() == least


def test_binary_conductances_are_0_or_1(numpy_target):
    net = Net().connect(0).bind(BPI(), w_min=0)
    assert set(net.synapses.w[:] / mV) == {0, 1}


@pytest.mark.parametrize(("rule", "n_rounds"), [("gradient", 30), ("bpi", 20)])
def test_the_reservoir_example_learns(numpy_target, rule, n_rounds, tmp_path, monkeypatch, capsys):
    """With fewer trials, and without the silent end of each."""
    text = (Path(__file__).parents[2] / "examples" / "reservoir.py").read_text("utf-8")
    script = tmp_path / "reservoir.py"
    script.write_text(re.sub(r"\b100\b", "60", text).replace("range(45)", f"range({n_rounds})"))
    monkeypatch.setattr(sys, "argv", [script.name, rule])
    usual_dt = brian2.defaultclock.dt_
    try:
        runpy.run_path(str(script))
    finally:
        brian2.defaultclock.dt = usual_dt * brian2.second
    assert int(re.search(r"(\d+)%", capsys.readouterr().out)[1]) >= 90
