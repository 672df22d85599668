"""The recurrent network on the Brian2 backend. One time step lasts 1 ms.

A neuron has the state `s`: 1, or `off` (-1 or 0). Each step sums the recurrent input, sets the
inhibition if there is any, and draws a new state for all neurons from their local field `h`.
A neuron spikes in each step in which it is active. `gain` is beta * (1 - off).
"""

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
# The neuron fires with probability (1 + tanh(gain h / 2)) / 2 = 1 / (1 + exp(-gain h)).
_GLAUBER_STEP = "s = off + (1 - off) * int(2 * rand() < 1 + tanh(gain * h / 2))"
_SYNAPSE = """
w : 1
recurrent_post = w * s_pre : 1 (summed)
"""
_TOTAL_WEIGHT = "total_weight_post = w : 1 (summed)"


class BrianNetwork:
    """One `NeuronGroup` and its `Synapses`, with the weights and thresholds of a setup."""

    def __init__(self, setup: NetworkSetup, target: Target = "numpy") -> None:
        self.setup = setup
        self.target = target
        circuit = setup.circuit
        has_inhibition = setup.inhibition != "none"
        synapse_model = _SYNAPSE + _TOTAL_WEIGHT if has_inhibition else _SYNAPSE
        namespace = {"gain": circuit.gain, "off": circuit.off}
        self.post, self.pre = np.nonzero(circuit.wiring())
        with settings(target):
            clock = brian2.Clock(brian2.ms, name="steps")
            self.neurons = brian2.NeuronGroup(
                circuit.size,
                _NEURON,
                threshold="s > 0",
                reset="",
                clock=clock,
                namespace=namespace,
                name="neurons",
            )
            self.neurons.run_regularly(_GLAUBER_STEP, when="before_thresholds", name="glauber")
            self.synapses = brian2.Synapses(
                self.neurons, model=synapse_model, clock=clock, namespace=namespace, name="synapses"
            )
            self.synapses.connect(i=self.pre, j=self.post, namespace={})
            self.network = brian2.Network(self.neurons, self.synapses, name="network")
            if has_inhibition:
                operation = brian2.NetworkOperation(
                    self._set_inhibition, clock=clock, when="after_groups", name="inhibition"
                )
                self.network.add(operation)
        self.load()

    def load(self) -> None:
        """Copy the setup's weights and thresholds into the network."""
        array_of(self.synapses, "w")[:] = self.setup.state["weights"][self.post, self.pre]
        array_of(self.neurons, "theta")[:] = self.setup.state["threshold"]

    def inhibit(self, total_weight: Array, state: Array, inputs: Array) -> Array:
        """Return the inhibition: one value for all neurons, or one for each.

        `total_weight` is the sum of each neuron's incoming weights, and `inputs` are the local
        fields before the inhibition.
        """
        if self.setup.inhibition == "winner-takes-all":
            fewest, most = self.setup.winners
            # Halfway between the last neuron that must fire and the first that must not.
            return np.asarray(np.sort(inputs)[[-fewest, -most - 1]].mean())
        total = total_weight.mean() if self.setup.inhibition == "global" else total_weight
        mean_weight = total / (len(state) - 1)
        return np.asarray(mean_weight * state.sum())

    def _set_inhibition(self) -> None:
        neurons = self.neurons
        array_of(neurons, "inhibition")[:] = self.inhibit(
            total_weight=array_of(neurons, "total_weight"),
            state=array_of(neurons, "s"),
            inputs=array_of(neurons, "recurrent") - array_of(neurons, "theta"),
        )

    @contextlib.contextmanager
    def seeded(self, rng: Rng) -> Iterator[None]:
        """Seed Brian2 for a block. It draws from NumPy's global generator, so restore that."""
        before = np.random.get_state()  # noqa: NPY002
        try:
            with settings(self.target):
                brian2.seed(int(rng.integers(2**32)))
                yield
        finally:
            np.random.set_state(before)  # noqa: NPY002

    def walk(self, start: Array, n_steps: int, field: Array, rng: Rng) -> Array:
        """Return the states as [step, neuron], `start` first, under a constant external field."""
        array_of(self.neurons, "s")[:] = start
        array_of(self.neurons, "h_ext")[:] = field
        with self.seeded(rng):
            spikes = brian2.SpikeMonitor(self.neurons, name="spikes")
            self.network.add(spikes)
            start_ms = float(self.network.t / brian2.ms)
            self.network.run(n_steps * brian2.ms, namespace={})
            self.network.remove(spikes)
        activity = np.full((n_steps + 1, len(start)), self.setup.circuit.off, np.int8)
        activity[0] = start
        times_ms = 1e3 * array_of(spikes, "t") - start_ms
        rows = np.rint(times_ms).astype(int) + 1
        activity[rows, array_of(spikes, "i")] = 1
        return activity


class RecurrentBrianTrainer(RecurrentTrainer):
    """Trains the Brian2 network through the same binding that `spikeplast.bind` gives.

    The base class tests retrieval in numba, so each epoch copies the weights there and back. It
    sets `state` (weights and thresholds), `rule_state`, `patterns` and `activity` (the last `s`).
    """

    def __init__(
        self, job: Job, setup: NetworkSetup, patterns: Array, target: Target = "numpy"
    ) -> None:
        super().__init__(job, setup, patterns)
        self.brian = BrianNetwork(self.simulator.setup, target)
        inhibit = None if setup.inhibition == "none" else self.brian.inhibit
        options = RecurrentOptions(check=False)
        with settings(target):
            wiring = PlasticSynapses(self.brian.synapses, options)
            self.binding = RecurrentBinding(
                self.rule, wiring, options, self.circuit, self.rule_state, self.rng, inhibit
            )
        self.brian.network.add(self.binding)

    def present(self, epoch: int) -> float:
        brian = self.brian
        brian.load()
        array_of(brian.neurons, "s")[:] = self.activity
        self.binding.epoch = epoch
        with brian.seeded(self.rng):
            (error,) = self.binding.learn(brian.network, self.patterns)
        self.activity[:] = array_of(brian.neurons, "s")
        self.state["weights"][brian.post, brian.pre] = array_of(brian.synapses, "w")
        self.state["threshold"][:] = array_of(brian.neurons, "theta")
        return float(error)
