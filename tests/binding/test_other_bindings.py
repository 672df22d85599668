"""Bound dendritic and recurrent rules in users' networks, and users' own Brian2 settings."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import brian2
import numpy as np
import pytest
from brian2 import ms, mV

import spikeplast as sp
from spikeplast.models import Dendritic, HodgkinHuxley, Recurrent, Tempotron, dendritic, recurrent
from spikeplast.models.tempotron import RandomSpikes
from spikeplast.plugins import DCM, LAL, SGD, Gradient, Hebb

SIZE, THETA = 9, 0.8


class Branches:
    """Two neurons of three branches each, in volts. Every input has a delay of its own."""

    def __init__(self, on_pre="x += w / 3", **options):
        rng, clock = np.random.default_rng(0), brian2.Clock(ms, name="coarse")
        self.inputs = brian2.SpikeGeneratorGroup(3 * SIZE, [], [] * ms, clock=clock, name="inputs")
        self.branches = brian2.NeuronGroup(6, "x : volt", clock=clock, name="branches")
        self.synapses = synapses = brian2.Synapses(
            self.inputs, self.branches, "w : volt", on_pre=on_pre, clock=clock, name="synapses"
        )
        synapses.connect(j="i // 9 + 3 * k for k in range(2)")
        self.pre, self.post = synapses.i[:], synapses.j[:]
        self.start, self.delays = (
            rng.uniform(1, 3, len(synapses)),
            rng.integers(8, size=len(synapses)),
        )
        synapses.w, synapses.delay = self.start * mV, self.delays * ms
        self.active = rng.random(3 * SIZE) < 0.7
        shape = {"theta_d": THETA, "transfer": "relu", "n_neurons": 2}
        self.binding = sp.bind(SGD(rate=0.5), synapses, unit=mV, **shape, **options)
        self.network = brian2.Network(self.inputs, self.branches, synapses, self.binding)

    def present(self):
        """Run for 5 ms, in which only some of the spikes arrive."""
        firing = np.flatnonzero(self.active)
        self.inputs.set_spikes(firing, self.network.t + np.zeros(len(firing)) * ms)
        self.branches.x = -3 * THETA * mV
        self.network.run(5 * ms, namespace={})

    def somas(self):
        outputs = np.maximum(self.branches.x[:] / mV, 0).reshape(2, 3)
        return (outputs.sum(axis=1) - 3 * 0.5) / np.sqrt(3)

    def assert_learned(self, labels):
        """The unbound model, with the weights of one neuron, gives the same step."""
        for neuron, label in enumerate(labels):
            own = self.post // 3 == neuron
            pattern = self.active[self.pre[own]] & (self.delays[own] < 5)
            shape = {"transfer": "relu", "theta_d": THETA, "theta_s": 0.5, "input_level": 0.5}
            model = Dendritic(weights=self.start[own].reshape(3, SIZE), **shape)
            job = SGD(rate=0.5, max_epochs=1), sp.Patterns.from_array([pattern], [label])
            wanted = sp.train(model, *job).weights.ravel()
            np.testing.assert_allclose(self.synapses.w[:][own] / mV, wanted)
        assert not np.allclose(self.synapses.w[:] / mV, self.start)


def test_dendritic_population_with_delays_and_units(numpy_target):
    net = Branches()
    net.network.store()
    net.present()
    net.network.restore()
    net.present()
    labels = (net.somas() <= 0).astype(int)
    assert net.binding.learn(labels, net.somas()).all()
    net.assert_learned(labels)


def test_dendritic_long_run(numpy_target):
    net = Branches(duration=5 * ms, soma=lambda: net.somas(), labels=[[0, 1]])
    net.present()
    assert len(net.binding.errors) == 1
    net.assert_learned([0, 1])


def test_dendritic_check(numpy_target):
    net = Branches("x -= w / 3")
    net.present()
    with pytest.raises(sp.InputError, match="fell when spikes arrived"):
        net.binding.learn(0, net.somas())
    net = Branches("x += w")
    net.present()
    with pytest.warns(sp.InputWarning, match="about 3 times"):
        net.binding.learn(0, net.somas())


def test_a_dendritic_bias_is_no_fault(numpy_target):
    net = Branches()
    net.branches.run_regularly("x -= 2 * mV")
    net.present()
    with pytest.warns(sp.InputWarning, match="takes that for a bias"):
        assert net.binding.learn([1, 1], net.somas()).all()


PATTERNS = np.random.default_rng(0).choice([-1, 1], (3, 12))
GLAUBER = "s = 2 * int(2 * rand() < 1 + tanh(beta * (h + h_ext - theta) / mV)) - 1"


def attractors(rule, step=GLAUBER, beta=2.0, dt=1 * ms, n=1, **options):
    """Twelve of sixteen neurons, in volts, whose states change more slowly than their clock."""
    brian2.seed(0)
    clock = brian2.Clock(0.5 * ms, name="coarse")
    variables = "s : 1\nh : volt\nh_ext : volt\ntheta : volt"
    group = brian2.NeuronGroup(16, variables, namespace={"beta": beta}, clock=clock, name="spins")
    group.run_regularly(
        step, when="after_groups", clock=brian2.Clock(dt, name="slow"), name="flips"
    )
    group.s, part = 1, brian2.Subgroup(group, 2, 14, name="part")
    model = "w : volt\nh_post = w * s_pre : volt (summed)"
    synapses = brian2.Synapses(part, part, model, clock=clock, name="couplings")
    synapses.connect("i != j", n=n)
    binding = sp.bind(rule, synapses, weight_unit=mV, **options)
    return brian2.Network(group, synapses, binding), group, synapses, binding


def matrix(synapses):
    weights = np.zeros((12, 12))
    np.add.at(weights, (synapses.j[:], synapses.i[:]), synapses.w[:] / mV)
    return weights


@pytest.mark.parametrize("n", [1, 3])
def test_hebb_in_a_subgroup_with_units_and_parallel_synapses(numpy_target, n):
    network, _, synapses, binding = attractors(Hebb(), n=n)
    network.store()
    binding.learn(network, -PATTERNS[:1] * PATTERNS[1])
    network.restore()
    assert binding.epoch == 0
    binding.learn(network, PATTERNS)
    wanted = (PATTERNS.T @ PATTERNS - 3 * np.eye(12)) / 12
    np.testing.assert_allclose(matrix(synapses), wanted, atol=1e-6)


def test_a_step_of_dcm_is_one_update_of_the_states(numpy_target):
    learned = []
    for dt in (0.5 * ms, 2 * ms):
        network, _, synapses, binding = attractors(DCM(n_steps=5), dt=dt, w_max=0.1 * mV)
        binding.learn(network, PATTERNS[:1], 6)
        learned.append(matrix(synapses))
    np.testing.assert_array_equal(*learned)
    assert learned[0].max() == pytest.approx(0.1)


def test_dcm_in_the_magic_network(numpy_target):
    _, group, synapses, binding = attractors(DCM(n_steps=5))  # noqa: RUF059
    assert binding.learn(brian2.magic_network, PATTERNS[:1], 10)[-1] == 0
    assert (PATTERNS[0] * (matrix(synapses) @ PATTERNS[0])).min() > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": GLAUBER.replace("+ h_ext", "")}, "external field"),
        ({"step": GLAUBER.replace("+ h_ext", "- h_ext")}, "external field"),
    ],
)
def test_recurrent_check(numpy_target, changes, message):
    network, _, synapses, binding = attractors(DCM(), **changes)
    with pytest.raises(sp.InputError, match=message):
        binding.learn(network, PATTERNS)
    assert not matrix(synapses).any()


def test_recurrent_weights_of_the_opposite_sign(numpy_target):
    network, _, synapses, binding = attractors(DCM(), GLAUBER.replace("(h +", "(-h +"))
    synapses.w = 0.6 * mV
    with pytest.raises(sp.InputError, match="do not follow the weights"):
        binding.learn(network, np.ones((1, 12)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": 0.2}, "noisier than beta=2"),
        ({"step": GLAUBER.replace("h +", "2*mV + h +")}, "bias"),
    ],
)
def test_a_recurrent_network_that_differs_somewhat_learns(numpy_target, changes, message):
    network, _, _, binding = attractors(DCM(), dt=0.5 * ms, **changes)
    with pytest.warns(sp.InputWarning, match=message):
        assert binding.learn(network, PATTERNS[:1], 15)[-1] == 0


JOBS = [
    (Tempotron(n_inputs=20, dt="1 ms"), Gradient, RandomSpikes(load=0.2, duration="30 ms")),
    (Dendritic(n_inputs=30, n_branches=3), LAL, dendritic.RandomPatterns(load=0.3)),
    (Recurrent(n_neurons=12), DCM, recurrent.RandomPatterns(n_patterns=1)),
    (HodgkinHuxley(weights=[1.0] * 5), None, RandomSpikes(n_patterns=2, duration="10 ms")),
]


@pytest.mark.parametrize(("model", "rule", "source"), JOBS)
def test_a_users_settings_do_not_reach_the_backend(model, rule, source, monkeypatch):
    def train():
        result = sp.train(model, rule and rule(max_epochs=1), source, backend="brian2")
        return result.state, dict(result.predictions)

    usual = train()
    monkeypatch.setitem(brian2.prefs, "core.default_float_dtype", np.float32)
    monkeypatch.setitem(brian2.prefs, "legacy.refractory_timing", True)
    order = ["start", "thresholds", "synapses", "groups", "resets", "end"]
    monkeypatch.setitem(brian2.prefs, "core.network.default_schedule", order)
    devices, standalone = sys.modules["brian2.devices.device"], brian2.all_devices["cpp_standalone"]
    monkeypatch.setattr(devices, "active_device", standalone)
    n_queued = len(standalone.main_queue), len(standalone.arrays)
    np.testing.assert_equal(train(), usual)
    assert (brian2.get_device(), brian2.prefs.core.default_float_dtype) == (standalone, np.float32)
    assert (len(standalone.main_queue), len(standalone.arrays)) == n_queued


def test_standalone_cannot_learn(numpy_target, monkeypatch):
    synapses = Branches().synapses
    devices = sys.modules["brian2.devices.device"]
    monkeypatch.setattr(devices, "active_device", brian2.all_devices["cpp_standalone"])
    with pytest.raises(sp.InputError, match="runtime mode"):
        sp.bind(SGD(), synapses, theta_d=1)


HEADERS = (
    "algorithm chrono cmath fstream iostream map random set sstream string unordered_map vector"
)


@pytest.mark.skipif(not shutil.which("c++"), reason="standalone needs a C++ compiler")
def test_weights_are_carried_to_standalone_as_the_manual_says(numpy_target, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "brian2.md").read_text("utf-8")
    first = re.search(r"```python\n(.*?)```", page, re.S)[1]
    save, carry = re.findall(r"```py\n(.*?)```", page, re.S)
    monkeypatch.chdir(tmp_path)
    Path("learn.py").write_text(first + save)
    runpy.run_path("learn.py")

    # Most of the time would go into optimising, and into reading these headers for each file.
    header, flags = tmp_path / "all.h", ["-w", "-O0", "-std=c++17"]
    header.write_text("".join(f"#include <{name}>\n" for name in HEADERS.split()))
    subprocess.check_call(["c++", *flags, "-x", "c++-header", header])
    flags.append(f"-include{header}")
    fast = f"import brian2; brian2.prefs.codegen.cpp.extra_compile_args = {flags}\n"
    check = 'print((synapses.w[:] == learned["w"] * b2.volt).all(), spikes.num_spikes > 0)'
    printed = subprocess.check_output([sys.executable, "-c", fast + carry + check], text=True)
    assert printed.endswith("True True\n")
