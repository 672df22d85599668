"""The Brian2 backend: spiking inputs, branches and a soma.

A pattern takes two steps of 1 ms. In the first, its active inputs spike onto the branches; in the
second, the soma adds up the branches' outputs and fires or not.
"""

import math
from collections.abc import Iterator

import brian2
import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends.brian import array_of, settings
from spikeplast.backends.random import shuffle
from spikeplast.binding.dendritic.bind import (
    BoundDendriticNeuron,
    DendriticBinding,
    DendriticOptions,
)
from spikeplast.binding.wiring import PlasticSynapses
from spikeplast.contracts import Job
from spikeplast.families.dendritic import DendriticNeuron
from spikeplast.families.dendritic.transfer import Polsky, Ramps, Transfer
from .training import DendriticTrainer


def expression_for(transfer: Transfer) -> str:
    """Return the transfer of `x` in Brian2's language."""
    if isinstance(transfer, Polsky):
        x_min, gamma = transfer.x_min, transfer.gamma
        rise = f"2 / (1 + exp(-{gamma} * clip(x - {x_min}, 0, inf))) - 1"
        return f"clip(x, 0, {x_min}) + (1 - {x_min}) * ({rise})"
    if isinstance(transfer, Ramps):
        pieces = [f"{gain} * clip(x, {start}, {stop})" for start, stop, gain in transfer.ramps]
        return " + ".join([str(transfer.offset), *pieces])
    return "1.0 * int(x > 0)"


class BrianNeuron:
    """The neuron as a Brian2 network, to which patterns can be presented."""

    def __init__(self, neuron: DendriticNeuron, theta_s: float) -> None:
        n_inputs, n_branches = int(neuron.sizes.sum()), len(neuron.sizes)
        clock = brian2.Clock(brian2.ms, name="pattern_clock")
        constants = {"theta_d": neuron.theta_d, "theta_s": theta_s, "K": n_branches}
        shared = {"clock": clock, "namespace": constants}
        self.inputs = brian2.NeuronGroup(
            n_inputs, "on : boolean", threshold="on", reset="on = False", name="inputs", **shared
        )
        branch = f"x : 1\nsize : 1 (constant)\noutput = {expression_for(neuron.transfer)} : 1"
        self.branches = brian2.NeuronGroup(n_branches, branch, name="branches", **shared)
        soma = "v = (total - K * theta_s) / sqrt(K) : 1\ntotal : 1"
        self.soma = brian2.NeuronGroup(1, soma, threshold="v > 0", reset="", name="soma", **shared)
        on_pre = "x_post += w / sqrt(size_post)"
        self.synapses = brian2.Synapses(
            self.inputs, self.branches, "w : 1", on_pre=on_pre, name="synapses", **shared
        )
        trunk = brian2.Synapses(
            self.branches, self.soma, "total_post = output_pre : 1 (summed)", name="trunk", **shared
        )
        self.synapses.connect(i=np.arange(n_inputs), j=np.nonzero(neuron.present)[0], namespace={})
        trunk.connect(i=np.arange(n_branches), j=0, namespace={})
        array_of(self.branches, "size")[:] = neuron.sizes
        self._inhibition = np.sqrt(neuron.sizes) * neuron.theta_d
        self._theta_s = theta_s
        self._script: Iterator[Array] = iter(())
        turn = brian2.NetworkOperation(self._end_step, clock=clock, when="end", name="turn")
        self.network = brian2.Network(
            self.inputs, self.branches, self.soma, self.synapses, trunk, turn
        )

    @property
    def somatic_input(self) -> float:
        """The soma's `v`, read without the cost of evaluating a Brian2 expression."""
        n_branches = len(self._inhibition)
        total = float(array_of(self.soma, "total")[0])
        return (total - n_branches * self._theta_s) / math.sqrt(n_branches)

    def play(self, script: Iterator[Array], most_patterns: int) -> None:
        """Present each pattern that the script yields; it resumes when the soma has answered."""
        self._script = script
        self._next_pattern()
        self.network.run(2 * most_patterns * brian2.ms, namespace={})

    def somas(self, patterns: Array) -> Floats:
        """Return every pattern's somatic input."""
        somas = np.empty(len(patterns))

        def script() -> Iterator[Array]:
            for index, pattern in enumerate(patterns):
                yield pattern
                somas[index] = self.somatic_input

        self.play(script(), len(patterns))
        return somas

    def _end_step(self) -> None:
        if array_of(self.soma.clock, "timestep")[0] % 2:
            self._next_pattern()

    def _next_pattern(self) -> None:
        pattern = next(self._script, None)
        if pattern is None:
            self.network.stop()
            return
        array_of(self.inputs, "on")[:] = pattern
        array_of(self.branches, "x")[:] = -self._inhibition


def simulate_somas(
    neuron: DendriticNeuron, theta_s: float, weights: Floats, patterns: Array
) -> Floats:
    """Return every pattern's somatic input, for weights of the neuron's padded shape."""
    with settings():
        cell = BrianNeuron(neuron, theta_s)
        array_of(cell.synapses, "w")[:] = weights[neuron.present]
        return cell.somas(patterns)


class DendriticBrianTrainer(DendriticTrainer):
    """Presents the patterns to a network whose Synapses are bound to the rule."""

    def __init__(
        self, job: Job, neuron: DendriticNeuron, theta_s: float, weights: Floats | None
    ) -> None:
        super().__init__(job, neuron, theta_s, weights, np.empty(neuron.shape))
        self.patterns = job.data.values
        options = DendriticOptions(theta_d=neuron.theta_d, check=False)
        with settings():
            self.cell = BrianNeuron(neuron, theta_s)
            wiring = PlasticSynapses(self.cell.synapses, options)
            bound = BoundDendriticNeuron.of(wiring, neuron, self.rule)
            self.binding = DendriticBinding(wiring, options, [bound], [self.state], self.rng)
            self.cell.network.add(self.binding)

    def present(self, epochs: Ints) -> Ints:
        errors: list[int] = []

        def script() -> Iterator[Array]:
            for epoch in epochs:
                shuffle(self.order, self.rng)
                errors.append(0)
                for index in self.order:
                    yield self.patterns[index]
                    soma = self.cell.somatic_input
                    errors[-1] += self.binding.learn(self.signs[index] > 0, soma, epoch)
                if not errors[-1]:
                    return

        self.binding.push()
        self.binding.restart()
        with settings():
            self.cell.play(script(), len(epochs) * len(self.order))
        return np.array(errors)

    def somas(self) -> Floats:
        with settings():
            return self.cell.somas(self.patterns)
