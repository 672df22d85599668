"""The same dynamics as a Brian2 network, with one time step to the millisecond."""

import contextlib
from collections.abc import Iterator

import brian2
import numpy as np

from spikeplast.arrays import Array, Rng
from spikeplast.backends.brian import Target, array_of, settings
from spikeplast.binding.recurrent.bind import RecurrentBinding, RecurrentOptions
from spikeplast.binding.wiring import PlasticSynapses
from spikeplast.contracts import Job
from .simulator import NetworkSetup
from .training import RecurrentTrainer

_NEURON = """
h = h_ext + recurrent - inhibition - theta : 1
s : 1
h_ext : 1
recurrent : 1
total_weight : 1
inhibition : 1
theta : 1
"""
_GLAUBER_STEP = "s = off + (1 - off) * int(2 * rand() < 1 + tanh(gain * h / 2))"
_SYNAPSE = """
w : 1
recurrent_post = w * s_pre : 1 (summed)
"""


class BrianNetwork:
    """A `NeuronGroup` that spikes in each step in which it is active, and its `Synapses`."""

    def __init__(self, setup: NetworkSetup, target: Target = "numpy") -> None:
        circuit, inhibited = setup.circuit, setup.inhibition != "none"
        self.setup, self.target = setup, target
        with settings(target):
            clock = brian2.Clock(brian2.ms, name="steps")
            shared = {"clock": clock, "namespace": {"gain": circuit.gain, "off": circuit.off}}
            self.neurons = brian2.NeuronGroup(
                circuit.size, _NEURON, threshold="s > 0", reset="", name="neurons", **shared
            )
            self.neurons.run_regularly(_GLAUBER_STEP, when="before_thresholds", name="glauber")
            model = _SYNAPSE + inhibited * "total_weight_post = w : 1 (summed)"
            self.synapses = brian2.Synapses(self.neurons, model=model, name="synapses", **shared)
            self.post, self.pre = np.nonzero(circuit.wiring())
            self.synapses.connect(i=self.pre, j=self.post, namespace={})
            self.network = brian2.Network(self.neurons, self.synapses, name="network")
            if inhibited:
                schedule = {"clock": clock, "when": "after_groups", "name": "inhibition"}
                self.network.add(brian2.NetworkOperation(self._set_inhibition, **schedule))
        self.load()

    def load(self) -> None:
        """Copy the setup's weights and thresholds into the network."""
        array_of(self.synapses, "w")[:] = self.setup.state["weights"][self.post, self.pre]
        array_of(self.neurons, "theta")[:] = self.setup.state["threshold"]

    def inhibit(self, total_weight: Array, state: Array, inputs: Array) -> Array:
        """Return the inhibition that each neuron gets, given its local field without it."""
        if self.setup.inhibition == "winner-takes-all":
            fewest, most = self.setup.winners
            return np.asarray(np.sort(inputs)[[-fewest, -most - 1]].mean())
        total = total_weight.mean() if self.setup.inhibition == "global" else total_weight
        return np.asarray(total / (len(state) - 1) * state.sum())

    def _set_inhibition(self) -> None:
        names = "total_weight", "s", "recurrent", "theta", "inhibition"
        total, state, recurrent, threshold, inhibition = (array_of(self.neurons, n) for n in names)
        inhibition[:] = self.inhibit(total, state, recurrent - threshold)

    @contextlib.contextmanager
    def seeded(self, rng: Rng) -> Iterator[None]:
        """Seed Brian2 for a block, and give NumPy's global generator back as it was."""
        before = np.random.get_state()  # noqa: NPY002
        try:
            with settings(self.target):
                brian2.seed(int(rng.integers(2**32)))
                yield
        finally:
            np.random.set_state(before)  # noqa: NPY002

    def walk(self, start: Array, n_steps: int, field: Array, rng: Rng) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""
        array_of(self.neurons, "s")[:], array_of(self.neurons, "h_ext")[:] = start, field
        with self.seeded(rng):
            spikes = brian2.SpikeMonitor(self.neurons, name="spikes")
            self.network.add(spikes)
            began = float(self.network.t / brian2.ms)
            self.network.run(n_steps * brian2.ms, namespace={})
            self.network.remove(spikes)
        activity = np.full((n_steps + 1, len(start)), self.setup.circuit.off, np.int8)
        activity[0] = start
        steps = np.rint(1e3 * array_of(spikes, "t") - began).astype(int) + 1
        activity[steps, array_of(spikes, "i")] = 1
        return activity


class RecurrentBrianTrainer(RecurrentTrainer):
    """Trains the Brian2 network through the same binding that `spikeplast.bind` gives."""

    def __init__(
        self, job: Job, setup: NetworkSetup, patterns: Array, target: Target = "numpy"
    ) -> None:
        super().__init__(job, setup, patterns)
        self.brian = brian = BrianNetwork(self.simulator.setup, target)
        inhibit = None if setup.inhibition == "none" else brian.inhibit
        options = RecurrentOptions(check=False)
        with settings(target):
            wiring = PlasticSynapses(brian.synapses, options)
            self.binding = RecurrentBinding(
                self.rule, wiring, options, self.circuit, self.own, self.rng, inhibit
            )
        brian.network.add(self.binding)

    def present(self, epoch: int) -> float:
        brian, self.binding.epoch = self.brian, epoch
        brian.load()
        array_of(brian.neurons, "s")[:] = self.activity
        with brian.seeded(self.rng):
            errors = self.binding.learn(brian.network, self.patterns)
        self.activity[:] = array_of(brian.neurons, "s")
        self.state["weights"][brian.post, brian.pre] = array_of(brian.synapses, "w")
        self.state["threshold"][:] = array_of(brian.neurons, "theta")
        return float(errors[0])
