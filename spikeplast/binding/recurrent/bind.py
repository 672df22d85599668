"""Attach a recurrent rule to the `Synapses` of a Brian2 network."""

import itertools
import re
from collections.abc import Callable, Generator, Iterator
from typing import Annotated, Any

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
from ..wiring import PlasticSynapses, SharedOptions, own_array
from .self_check import check_transitions

__all__ = ["RecurrentBinding"]

Inhibit = Callable[[Array, Array, Array], Array]
"""From each neuron's total weight, state and local field to the inhibition that it gets."""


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
        self.rule, self.state = rule, state
        self.epoch = self._n_windows = 0
        self._options, self._circuit = options, circuit
        self._inhibit, self._stairs = inhibit, checked_staircase(rule)
        self._places = wiring.post, wiring.pre
        pairs = wiring.post.astype(np.int64) * circuit.size + wiring.pre
        _, pair, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        self._n_parallel = counts[pair] if counts.max() > 1 else None
        """For each synapse, how many join its pair of neurons; None if each is alone."""
        field = wiring.synapses.target.variables[options.field]
        self._field_unit = 1.0 if field.dim.is_dimensionless else abs(wiring.unit)
        self._script: Iterator[None] | None = None

    def learn(self, network: Any, patterns: ArrayLike, n_epochs: int = 1) -> Floats:
        """Run the network through passes over the patterns, given as [pattern, visible neuron].

        Return, for each pass, the share of visible neurons whose field has the wrong sign.
        """
        circuit, stairs = self._circuit, self._stairs
        states = as_states(Patterns.from_array(patterns).values, circuit.off)
        if states.shape[1:] != (circuit.n_visible,):
            raise InputError(
                f"the patterns have shape {states.shape}; give each of them one value for each of "
                f"the {circuit.n_visible} visible neurons"
            )
        self.wiring.check_unchanged()
        is_magic = isinstance(network, brian2.MagicNetwork)
        if is_magic and self not in brian2.collect(level=1):
            raise InputError(
                "run() cannot find the binding; keep it in a variable where you call learn"
            )
        if not is_magic and self not in network.sorted_objects:
            raise InputError("the binding is not in this network; call network.add(binding)")
        errors = np.zeros(n_epochs)
        n_phases = 2 * len(stairs.fields) - (stairs.probe is None)
        n_steps = n_phases * stairs.n_steps * stairs.max_repeats
        self._running, self._script = network, self._epochs(states, errors)
        try:
            self.run()
            # Looking for names one level further up finds those of whoever called us.
            network.run(n_epochs * len(states) * n_steps * self.clock.dt, level=1)
        finally:
            self._script = None
            self._neurons("field")[:] = 0
        return errors

    def run(self) -> None:
        if self._script is not None and next(self._script, True):
            self._running.stop()

    def _neurons(self, role: str) -> Array:
        return own_array(self.wiring.synapses.target, getattr(self._options, role))

    def _epochs(self, patterns: Array, errors: Floats) -> Iterator[None]:
        """The whole training, as a generator that yields to Brian2 for each time step."""
        circuit, stairs = self._circuit, self._stairs
        self._constants = constants_of(self.rule, self.rule.constants(circuit, patterns))
        self._update: Update | None = None
        tolerance = errors_within(STABLE_OVERLAP, circuit.n_visible)
        for epoch in range(len(errors)):
            shuffled = patterns if self.rule.single_pass else self.rng.permutation(patterns)
            for pattern in shuffled:
                for repeat in range(stairs.max_repeats):
                    window = yield from self._descend(pattern, onset=repeat == 0)
                    last = window.weak
                    if stairs.probe is not None:
                        last = yield from self._phase(pattern, stairs.probe)
                    if np.sum(last[-1, : len(pattern)] != pattern) <= tolerance:
                        break
                errors[epoch] += np.mean((window.inputs[: len(pattern)] > 0) != (pattern > 0))
            errors[epoch] /= len(patterns)
            self.epoch += 1

    def _descend(self, pattern: Array, onset: bool) -> Generator[None, None, Window]:
        circuit, fields = self._circuit, self._stairs.fields
        yield from self._phase(pattern, fields[0])
        for upper, lower in itertools.pairwise(fields):
            strong = yield from self._phase(pattern, upper)
            weak = yield from self._phase(pattern, lower)
            weights = self._matrix()
            threshold = (self._neurons("threshold") / self._field_unit).astype(np.float32)
            inputs = weights @ weak[-1] - threshold
            if self._inhibit is not None:
                inputs -= self._inhibit(weights.sum(axis=1), weak[-1], inputs)
            facts = circuit.gain, circuit.off, self.epoch, onset
            window = Window(strong, weak, upper, lower, pattern, inputs, *facts)
            self._n_windows += 1
            # The weights grow, and with them what a window can show.
            if self._options.check and not circuit.excitatory and self._n_windows.bit_count() == 1:
                check_transitions(window, weights, threshold, self._options.beta)
            if not (
                self._stairs.skips_still and (strong == weak[0]).all() and (weak == weak[0]).all()
            ):
                self._apply(window, {"weights": weights, "threshold": threshold} | self.state)
            onset = False
        return window

    def _matrix(self) -> Array:
        """Return the weights as [post, pre]; synapses between the same pair add up."""
        weights = np.zeros((self._circuit.size,) * 2, np.float32, order="F")
        if self._n_parallel is None:
            weights[self._places] = self.wiring.weights()
        else:
            np.add.at(weights, self._places, self.wiring.weights())
        return weights

    def _phase(self, pattern: Array, field: float) -> Generator[None, None, Array]:
        self._neurons("field")[: len(pattern)] = self._field_unit * np.where(
            pattern > 0, field, -field
        )
        activity = np.empty((self._stairs.n_steps + 1, self._circuit.size), np.int8)
        for step in range(len(activity)):
            if step:
                yield
            state = self._neurons("state")
            if step and not ((state == 1) | (state == self._circuit.off)).all():
                raise InputError(
                    f"{self._options.state!r} holds other values than {self._circuit.off} and 1; "
                    'give bind the kind of your neurons, "+-1" or "0/1"'
                )
            activity[step] = np.where(state > 0, 1, self._circuit.off)
        return activity

    def _apply(self, window: Window, state: State) -> None:
        arrays = tuple(state.values())
        self._update = self._update or compile_update(self.rule, self._constants, arrays)
        before = state["weights"][self._places]
        self._update(self._constants, window, self.rng, *arrays)
        weights = state["weights"][self._places]
        require_finite(state | {"weights": weights}, self.rule.name)
        if self._n_parallel is not None:
            weights = self.wiring.weights() + (weights - before) / self._n_parallel
        self.wiring.set_weights(np.maximum(weights, 0) if self._circuit.excitatory else weights)
        self._neurons("threshold")[:] = state["threshold"].astype(np.float64) * self._field_unit


def _clock_of_updates(group: Any, state: str) -> Any:
    """A step of the rule is one update of the states, which may be rarer than the group's steps."""
    parent = getattr(group, "source", group)
    operations = [*parent.contained_objects, *group.contained_objects]
    assigns = re.compile(rf"(^|[;\n])\s*{state}\s*[-+*]?=(?!=)")
    clocks = [
        each.clock for each in operations if assigns.search(getattr(each, "abstract_code", ""))
    ]
    clock = min(clocks or [group.clock], key=lambda each: float(each.dt_))
    if clock.dt_ < 0.999 * group.clock.dt_:
        raise InputError(
            f"{state!r} is updated more often than its group sums its inputs; give both one dt"
        )
    return clock


def bind(rule: RecurrentRule, synapses: Any, **given: Any) -> RecurrentBinding:
    """Check a user's network, and attach the rule to it."""
    options = RecurrentOptions.parse(given, "bind")
    wiring, group = PlasticSynapses(synapses, options), synapses.target
    ends = [
        (id(getattr(g, "source", g).variables["N"]), g.start, g.stop)
        for g in (synapses.source, group)
    ]
    if ends[0] != ends[1]:
        raise InputError(
            f"{synapses.name} must connect one NeuronGroup, or one subgroup, to itself"
        )
    if options.n_hidden >= len(group):
        raise InputError(f"bind.n_hidden = {options.n_hidden} leaves no visible neuron; lower it")
    if wiring.driven and wiring.delays(group.clock.dt_).any():
        raise InputError(
            f"{synapses.name} has delays, but the rule pairs each state with the one just before "
            "it; leave them out"
        )
    for name in (options.state, options.field, options.threshold):
        own_array(group, name)
    variables = group.variables
    if not variables[options.state].dim.is_dimensionless:
        raise InputError(f"{options.state!r} has a unit; write `{options.state} : 1`")
    field, threshold = variables[options.field].dim, variables[options.threshold].dim
    if field != threshold or not (field.is_dimensionless or field == wiring.dimensions):
        raise InputError(
            f"give {options.field!r} and {options.threshold!r} the unit of {options.weight!r}, or "
            "none"
        )
    n_visible = len(group) - options.n_hidden
    circuit = Circuit(
        n_visible, options.n_hidden, options.beta, options.neurons, options.excitatory
    )
    if not circuit.wiring()[wiring.post, wiring.pre].all():
        raise InputError(
            f"{synapses.name} has synapses that the rule cannot train; connect with 'i != j', and "
            "hidden neurons with visible ones only"
        )
    rule = rule.resolve(circuit)
    rng = np.random.default_rng(options.seed)
    binding = RecurrentBinding(rule, wiring, options, circuit, rule.initial_state(circuit), rng)
    return stored_with_synapses(binding, rule, options)
