"""`spikeplast.bind` for a recurrent rule: attach it to the `Synapses` of a Brian2 network.

The network has binary neurons that change their states at random, and it learns patterns as
attractors. An *external field* pushes each visible neuron towards its state in the pattern. The
rule's *staircase* is a list of field strengths, from strong to weak. A *phase* is a number of time
steps under one field. A *window* is two phases, under one strength and then under the next.
The rule is called after each window. A neuron's *local field* is the sum of its weights times the
states, minus its threshold. *Hidden* neurons come last, and get no external field.

The training is written as nested generators: each `yield` lets Brian2 simulate one time step.
Weights are [post, pre], and states are [step, neuron].
"""

import itertools
import re
from collections.abc import Callable, Generator, Iterator
from typing import Annotated

import brian2
import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from spikeplast.arrays import Array, Floats, Rng, State
from spikeplast.backends.rule_compiler import Update, constants_of, require_finite
from spikeplast.data import Patterns
from spikeplast.errors import InputError
from spikeplast.families.recurrent import STABLE_OVERLAP, Circuit, Neurons, RecurrentRule, Window
from spikeplast.families.recurrent.rule import (
    as_states,
    checked_staircase,
    compile_update,
    errors_within,
)
from spikeplast.parameters import Positive
from ..base import Binding
from ..stored_state import stored_with_synapses
from ..wiring import PlasticSynapses, SharedOptions, own_array, whole_group
from .self_check import check_transitions

__all__ = ["RecurrentBinding"]

Inhibit = Callable[[Array, Array, Array], Array]
"""Takes each neuron's total weight, state and local field, and returns its inhibition."""


class RecurrentOptions(SharedOptions):
    """The options of `spikeplast.bind` for a recurrent rule."""

    state: str = "s"
    """The neurons' variable that holds their state."""
    field: str = "h_ext"
    """The neurons' variable into which the external field is written."""
    threshold: str = "theta"
    """The neurons' threshold, which the rule changes too."""
    beta: Positive = 2.0
    """The inverse temperature of the neurons' dynamics."""
    neurons: Neurons = "+-1"
    """The two values of the state."""
    n_hidden: Annotated[int, Field(ge=0)] = 0
    """How many neurons, at the end of the group, get no field."""
    excitatory: bool = False
    """Keep every weight at zero or above."""


class RecurrentBinding(Binding):
    """Drives the field and applies the rule; add it to the network, then call `learn`."""

    remembered = ("state", "epoch", "_n_windows")

    def __init__(
        self,
        rule: RecurrentRule,
        wiring: PlasticSynapses,
        options: RecurrentOptions,
        circuit: Circuit,
        state: State,
        rng: Rng,
        inhibit: Inhibit | None = None,
    ) -> None:
        super().__init__(wiring, _clock_of_updates(wiring.synapses.target, options.state), rng)
        self.rule = rule
        self.state = state
        """The rule's own arrays, without the weights and the thresholds."""
        self.epoch = 0
        self._n_windows = 0
        self._options = options
        self._circuit = circuit
        self._inhibit = inhibit
        self._staircase = checked_staircase(rule)
        pairs = wiring.post.astype(np.int64) * circuit.size + wiring.pre
        _, pair_of_synapse, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        self._n_parallel = counts[pair_of_synapse] if counts.max() > 1 else None
        """For each synapse, how many join its pair of neurons; None if each is alone."""
        field = wiring.synapses.target.variables[options.field]
        self._field_unit = 1.0 if field.dim.is_dimensionless else abs(wiring.unit)
        """What a field or a threshold of 1 stands for, in SI units."""
        self._training: Iterator[bool] | None = None

    def learn(self, network: brian2.Network, patterns: ArrayLike, n_epochs: int = 1) -> Floats:
        """Run the network through passes over the patterns, given as [pattern, visible neuron].

        Return, for each pass, the share of visible neurons whose local field has the wrong sign.
        """
        circuit = self._circuit
        staircase = self._staircase
        states = as_states(Patterns.from_array(patterns).values, circuit.off)
        if states.shape[1:] != (circuit.n_visible,):
            raise InputError(
                f"the patterns have shape {states.shape}; give each of them one value for each of "
                f"the {circuit.n_visible} visible neurons"
            )
        self.wiring.check_unchanged()
        if isinstance(network, brian2.MagicNetwork):
            if self not in brian2.collect(level=1):
                raise InputError(
                    "run() cannot find the binding; keep it in a variable where you call learn"
                )
        elif self not in network.sorted_objects:
            raise InputError("the binding is not in this network; call network.add(binding)")
        # One phase comes before the first window, and there is one window fewer than fields.
        n_phases = 2 * len(staircase.fields) - 1
        if staircase.probe is not None:  # The field of a last phase, which only tests.
            n_phases += 1
        most_steps = n_epochs * len(states) * n_phases * staircase.n_steps * staircase.max_repeats
        errors = np.zeros(n_epochs)
        self._running_network = network
        self._training = self._epochs(states, errors)
        try:
            self.run()  # Sets the first field.
            # With level=1, the equations see the variables of the function that called `learn`.
            network.run(most_steps * self.clock.dt, level=1)
        finally:
            self._training = None
            self._variable(self._options.field)[:] = 0
        return errors

    def run(self) -> None:
        if self._training is not None:
            needs_another_step = next(self._training, False)
            if not needs_another_step:
                self._running_network.stop()

    def _variable(self, name: str) -> Array:
        return own_array(self.wiring.synapses.target, name)

    def _epochs(self, patterns: Array, errors: Floats) -> Iterator[bool]:
        """Run one epoch for each entry of `errors`, and fill that in."""
        self._constants = constants_of(self.rule, self.rule.constants(self._circuit, patterns))
        self._update: Update | None = None
        for epoch in range(len(errors)):
            shuffled = patterns if self.rule.single_pass else self.rng.permutation(patterns)
            for pattern in shuffled:
                window = yield from self._present(pattern)
                errors[epoch] += np.mean((window.inputs[: len(pattern)] > 0) != (pattern > 0))
            errors[epoch] /= len(patterns)
            self.epoch += 1

    def _present(self, pattern: Array) -> Generator[bool, None, Window]:
        """Repeat the staircase until the network holds the pattern; return the last window."""
        staircase = self._staircase
        most_wrong_neurons = errors_within(STABLE_OVERLAP, self._circuit.n_visible)
        for repeat in range(staircase.max_repeats):
            window = yield from self._go_down_staircase(pattern, onset=repeat == 0)
            last_phase = window.weak  # The states under the second, weaker field.
            if staircase.probe is not None:
                last_phase = yield from self._phase(pattern, staircase.probe)
            if np.sum(last_phase[-1, : len(pattern)] != pattern) <= most_wrong_neurons:
                break
        return window

    def _go_down_staircase(self, pattern: Array, onset: bool) -> Generator[bool, None, Window]:
        """Learn from each window, and return the last. `onset` says that the pattern is new."""
        fields = self._staircase.fields
        yield from self._phase(pattern, fields[0])
        for strong_field, weak_field in itertools.pairwise(fields):
            strong = yield from self._phase(pattern, strong_field)
            weak = yield from self._phase(pattern, weak_field)
            weights = self._matrix()
            threshold = self._variable(self._options.threshold) / self._field_unit
            threshold = threshold.astype(np.float32)
            inputs = weights @ weak[-1] - threshold
            if self._inhibit is not None:
                inputs -= self._inhibit(weights.sum(axis=1), weak[-1], inputs)
            window = Window(
                strong=strong,
                weak=weak,
                strong_field=strong_field,
                weak_field=weak_field,
                pattern=pattern,
                inputs=inputs,
                gain=self._circuit.gain,  # The log-odds of firing per unit of field.
                off=self._circuit.off,  # The state of a silent neuron: -1 or 0.
                epoch=self.epoch,
                onset=onset,
            )
            self._n_windows += 1
            self._check(window, weights, threshold)
            if not (self._staircase.skips_still and _is_still(window)):
                self._apply(window, {"weights": weights, "threshold": threshold} | self.state)
            onset = False
        return window

    def _check(self, window: Window, weights: Array, threshold: Array) -> None:
        """Check the windows 1, 2, 4, 8 and so on: a fault in the weights shows as they grow."""
        is_power_of_two = self._n_windows.bit_count() == 1
        # An excitatory network has inhibition of its own, which the binding does not know.
        if self._options.check and not self._circuit.excitatory and is_power_of_two:
            misfit = check_transitions(window, weights, threshold, self._options.beta)
            if misfit is not None:
                self.note_once(misfit)

    def _matrix(self) -> Array:
        """Return the weights as [post, pre]; synapses between the same pair add up."""
        wiring = self.wiring
        size = self._circuit.size
        weights = np.zeros((size, size), np.float32, order="F")
        if self._n_parallel is None:
            weights[wiring.post, wiring.pre] = wiring.weights()
        else:
            np.add.at(weights, (wiring.post, wiring.pre), wiring.weights())
        return weights

    def _phase(self, pattern: Array, field: float) -> Generator[bool, None, Array]:
        """Set the field, and return the states: the present one, and one after each step."""
        off = self._circuit.off
        fields = self._field_unit * np.where(pattern > 0, field, -field)
        self._variable(self._options.field)[: len(pattern)] = fields
        activity = np.empty((self._staircase.n_steps + 1, self._circuit.size), np.int8)
        # The first state is not checked, since it is 0 in a network that has not run yet.
        activity[0] = np.where(self._variable(self._options.state) > 0, 1, off)
        for step in range(1, len(activity)):
            yield True
            state = self._variable(self._options.state)
            if not ((state == 1) | (state == off)).all():
                raise InputError(
                    f"{self._options.state!r} holds other values than {off} and 1; "
                    'give bind the kind of your neurons, "+-1" or "0/1"'
                )
            activity[step] = state
        return activity

    def _apply(self, window: Window, state: State) -> None:
        """Call the rule, and write the new weights and thresholds to the network."""
        wiring = self.wiring
        arrays = tuple(state.values())
        if self._update is None:
            self._update = compile_update(self.rule, self._constants, arrays)
        before = state["weights"][wiring.post, wiring.pre]
        self._update(self._constants, window, self.rng, *arrays)
        weights = state["weights"][wiring.post, wiring.pre]
        require_finite(state | {"weights": weights}, self.rule.name)
        if self._n_parallel is not None:
            # Synapses between the same pair share the change.
            weights = wiring.weights() + (weights - before) / self._n_parallel
        if self._circuit.excitatory:
            weights = np.maximum(weights, 0)
        wiring.set_weights(weights)
        threshold = state["threshold"].astype(np.float64) * self._field_unit
        self._variable(self._options.threshold)[:] = threshold


def _is_still(window: Window) -> bool:
    """Return whether no neuron changed its state during the window."""
    state = window.weak[0]
    return bool((window.strong == state).all() and (window.weak == state).all())


def _clock_of_updates(group: brian2.Group, state: str) -> brian2.Clock:
    """Return the clock of the code that assigns the states. It may be slower than the group's."""
    # Matches a statement such as "s = ..." or "s *= ...", but not "s == ...".
    assignment = re.compile(rf"(^|[;\n])\s*{state}\s*[-+*]?=(?!=)")
    clocks = []
    for operation in (*whole_group(group).contained_objects, *group.contained_objects):
        if assignment.search(getattr(operation, "abstract_code", "")):
            clocks.append(operation.clock)
    clock = min(clocks, key=lambda each: float(each.dt_), default=group.clock)
    if clock.dt_ < 0.999 * group.clock.dt_:  # 0.999 allows for rounding.
        raise InputError(
            f"{state!r} is updated more often than its group sums its inputs; give both one dt"
        )
    return clock


def bind(rule: RecurrentRule, synapses: brian2.Synapses, **given: object) -> RecurrentBinding:
    """Check a user's network, and attach the rule to it."""
    options = RecurrentOptions.parse(given, "bind")
    wiring = PlasticSynapses(synapses, options)
    group = synapses.target
    if not _are_same_neurons(synapses.source, group):
        raise InputError(
            f"{synapses.name} must connect one NeuronGroup, or one subgroup, to itself"
        )
    if options.n_hidden >= len(group):
        raise InputError(f"bind.n_hidden = {options.n_hidden} leaves no visible neuron; lower it")
    if wiring.driven and wiring.delays(group.clock.dt_).any():
        raise InputError(
            f"{synapses.name} has delays, but the rule pairs each state with the one just before "
            "it; remove the delays"
        )
    _check_variables(wiring, options)
    circuit = Circuit(
        n_visible=len(group) - options.n_hidden,
        n_hidden=options.n_hidden,
        beta=options.beta,
        neurons=options.neurons,
        excitatory=options.excitatory,
    )
    is_allowed = circuit.wiring()  # [post, pre]
    if not is_allowed[wiring.post, wiring.pre].all():
        raise InputError(
            f"{synapses.name} has synapses that the rule cannot train; connect with 'i != j', and "
            "hidden neurons with visible ones only"
        )
    rule = rule.resolve(circuit)
    rng = np.random.default_rng(options.seed)
    binding = RecurrentBinding(rule, wiring, options, circuit, rule.initial_state(circuit), rng)
    return stored_with_synapses(binding, rule, options)


def _are_same_neurons(first: brian2.Group, second: brian2.Group) -> bool:
    # A subgroup refers to its group through a proxy, so compare a variable that the group owns.
    if whole_group(first).variables["N"] is not whole_group(second).variables["N"]:
        return False
    return bool(first.start == second.start and first.stop == second.stop)


def _check_variables(wiring: PlasticSynapses, options: RecurrentOptions) -> None:
    """Refuse a state, field or threshold that is missing, shared, or has the wrong unit."""
    group = wiring.synapses.target
    for name in (options.state, options.field, options.threshold):
        own_array(group, name)
    if not group.variables[options.state].dim.is_dimensionless:
        raise InputError(f"{options.state!r} has a unit; write `{options.state} : 1`")
    field = group.variables[options.field].dim
    threshold = group.variables[options.threshold].dim
    if field != threshold or not (field.is_dimensionless or field == wiring.dimensions):
        raise InputError(
            f"give {options.field!r} and {options.threshold!r} the unit of {options.weight!r}, or "
            "none"
        )
