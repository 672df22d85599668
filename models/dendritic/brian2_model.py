"""The dendritic neuron on the Brian2 backend: groups for the inputs, the branches and the soma.

For a branch with n synapses, and K branches with the transfer function g:

    branch   x = sum of the active inputs' weights / sqrt(n) - sqrt(n) theta_d
    soma     v = (sum of g(x) - K theta_s) / sqrt(K), and it fires if v > 0

A pattern takes two steps of 1 ms. In the first, its active inputs spike onto the branches. In the
second, the soma adds up the branches' outputs.

Starting a Brian2 run is slow, so one run presents many patterns. It takes them from a generator,
whose code after each `yield` can read the soma's answer.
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
        x_min = transfer.x_min
        gamma = transfer.gamma
        rise = f"2 / (1 + exp(-{gamma} * clip(x - {x_min}, 0, inf))) - 1"
        return f"clip(x, 0, {x_min}) + (1 - {x_min}) * ({rise})"
    if isinstance(transfer, Ramps):
        pieces = [f"{gain} * clip(x, {start}, {stop})" for start, stop, gain in transfer.ramps]
        return " + ".join([str(transfer.offset), *pieces])
    return "1.0 * int(x > 0)"  # the step transfer


class BrianNeuron:
    """The neuron as a Brian2 network, to which patterns can be presented."""

    def __init__(self, neuron: DendriticNeuron, theta_s: float) -> None:
        n_inputs = int(neuron.sizes.sum())
        n_branches = len(neuron.sizes)
        clock = brian2.Clock(brian2.ms, name="pattern_clock")
        constants = {"theta_d": neuron.theta_d, "theta_s": theta_s, "K": n_branches}
        shared = {"clock": clock, "namespace": constants}

        self.inputs = brian2.NeuronGroup(
            n_inputs, "on : boolean", threshold="on", reset="on = False", name="inputs", **shared
        )
        branch = f"x : 1\nsize : 1 (constant)\noutput = {expression_for(neuron.transfer)} : 1"
        self.branches = brian2.NeuronGroup(n_branches, branch, name="branches", **shared)
        array_of(self.branches, "size")[:] = neuron.sizes
        soma = "v = (total - K * theta_s) / sqrt(K) : 1\ntotal : 1"
        self.soma = brian2.NeuronGroup(1, soma, threshold="v > 0", reset="", name="soma", **shared)

        on_pre = "x_post += w / sqrt(size_post)"
        self.synapses = brian2.Synapses(
            self.inputs, self.branches, "w : 1", on_pre=on_pre, name="synapses", **shared
        )
        branch_of_input = np.repeat(np.arange(n_branches), neuron.sizes)
        self.synapses.connect(i=np.arange(n_inputs), j=branch_of_input, namespace={})
        summed_output = "total_post = output_pre : 1 (summed)"
        to_soma = brian2.Synapses(self.branches, self.soma, summed_output, name="to_soma", **shared)
        to_soma.connect(i=np.arange(n_branches), j=0, namespace={})

        self._x_without_input = -np.sqrt(neuron.sizes) * neuron.theta_d
        self._n_branches = n_branches
        self._theta_s = theta_s
        self._patterns: Iterator[Array] = iter(())
        end_step = brian2.NetworkOperation(self._end_step, clock=clock, when="end", name="turn")
        self.network = brian2.Network(
            self.inputs, self.branches, self.soma, self.synapses, to_soma, end_step
        )

    @property
    def somatic_input(self) -> float:
        """The soma's `v`, read without the cost of evaluating a Brian2 expression."""
        total = float(array_of(self.soma, "total")[0])
        return (total - self._n_branches * self._theta_s) / math.sqrt(self._n_branches)

    def present(self, patterns: Iterator[Array], max_patterns: int) -> None:
        """Present each pattern in turn. The next is requested when the soma has answered."""
        self._patterns = patterns
        self._next_pattern()
        self.network.run(2 * max_patterns * brian2.ms, namespace={})

    def somatic_inputs(self, patterns: Array) -> Floats:
        """Return every pattern's somatic input."""
        answers = np.empty(len(patterns))

        def yield_and_read() -> Iterator[Array]:
            for index, pattern in enumerate(patterns):
                yield pattern
                answers[index] = self.somatic_input

        self.present(yield_and_read(), len(patterns))
        return answers

    def _end_step(self) -> None:
        step = array_of(self.soma.clock, "timestep")[0]
        if step % 2 == 1:  # the second step of a pattern
            self._next_pattern()

    def _next_pattern(self) -> None:
        pattern = next(self._patterns, None)
        if pattern is None:
            self.network.stop()
            return
        array_of(self.inputs, "on")[:] = pattern
        array_of(self.branches, "x")[:] = self._x_without_input


def simulate_somatic_inputs(
    neuron: DendriticNeuron, theta_s: float, weights: Floats, patterns: Array
) -> Floats:
    """Return every pattern's somatic input, for weights of the neuron's padded shape."""
    with settings():
        cell = BrianNeuron(neuron, theta_s)
        array_of(cell.synapses, "w")[:] = weights[neuron.present]
        return cell.somatic_inputs(patterns)


class DendriticBrianTrainer(DendriticTrainer):
    """Presents the patterns to a network whose Synapses are bound to the rule.

    The base class sets `rule`, `rng`, `state` (the rule's arrays), `order` (of the patterns) and
    `signs` (+1 for a pattern that should fire, else -1).
    """

    def __init__(
        self, job: Job, neuron: DendriticNeuron, theta_s: float, weights: Floats | None
    ) -> None:
        super().__init__(job, neuron, theta_s, weights, storage=np.empty(neuron.shape))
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

        def yield_and_learn() -> Iterator[Array]:
            for epoch in epochs:
                shuffle(self.order, self.rng)
                errors.append(0)
                for index in self.order:
                    yield self.patterns[index]
                    soma = self.cell.somatic_input
                    errors[-1] += self.binding.learn(self.signs[index] > 0, soma, epoch)
                if errors[-1] == 0:
                    return

        # A checkpoint may have replaced the state, so write it to the Synapses first.
        self.binding.push()
        self.binding.restart()
        with settings():
            self.cell.present(yield_and_learn(), len(epochs) * len(self.order))
        return np.array(errors)

    def somatic_inputs(self) -> Floats:
        with settings():
            return self.cell.somatic_inputs(self.patterns)
