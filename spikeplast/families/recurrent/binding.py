"""Attach a recurrent rule to the `Synapses` of a Brian2 network."""

import itertools
from collections.abc import Callable, Generator, Iterator
from typing import Annotated, Any

import brian2
import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from spikeplast.arrays import Array, Floats, Rng, State
from spikeplast.backends.brian import array_of
from spikeplast.backends.rule_compiler import constants_of, require_finite
from spikeplast.data import Patterns
from spikeplast.errors import InputError
from spikeplast.parameters import Parameters, Positive
from . import STABLE_OVERLAP, Circuit, Neurons, RecurrentRule, Window
from .rule import as_states, checked_staircase, compile_update, errors_within

Inhibit = Callable[[Array, Array, Array], Array]
"""From each neuron's total weight, state and local field to the inhibition that it gets."""


class BindOptions(Parameters):
    """The options of `spikeplast.bind` for a recurrent rule."""

    weight: str = "w"
    """The variable of the Synapses that the rule changes."""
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
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the order of the patterns and the rule's own random numbers."""


class RecurrentBinding(brian2.NetworkOperation):  # type: ignore[misc]
    """Drives the field and applies the rule; add it to the network, then call `learn`."""

    def __init__(
        self,
        rule: RecurrentRule,
        synapses: Any,
        options: BindOptions,
        circuit: Circuit,
        state: State,
        rng: Rng,
        inhibit: Inhibit | None = None,
    ) -> None:
        super().__init__(
            self._tick, clock=synapses.target.clock, when="end", name=f"{synapses.name}_rule"
        )
        self.rule, self.state, self.rng = rule, state, rng
        self.epoch = 0
        self._synapses, self._options, self._circuit = synapses, options, circuit
        self._inhibit, self._stairs = inhibit, checked_staircase(rule)
        self._places = array_of(synapses, "_synaptic_post"), array_of(synapses, "_synaptic_pre")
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
        if self not in network.sorted_objects:
            raise InputError("the binding is not in this network; call network.add(binding)")
        errors = np.zeros(n_epochs)
        n_steps = (2 * len(stairs.fields) - 1) * stairs.n_steps * stairs.max_repeats
        self._running, self._script = network, self._epochs(states, errors)
        try:
            self._tick()
            # Looking for names one level further up finds those of whoever called us.
            network.run(n_epochs * len(states) * n_steps * self.clock.dt, level=1)
        finally:
            self._script = None
            self._neurons("field")[:] = 0
        return errors

    def _tick(self) -> None:
        if self._script is not None and next(self._script, True):
            self._running.stop()

    def _neurons(self, role: str) -> Array:
        return array_of(self._synapses.target, getattr(self._options, role))

    def _epochs(self, patterns: Array, errors: Floats) -> Iterator[None]:
        """The whole training, as a generator that yields to Brian2 for each time step."""
        circuit, stairs = self._circuit, self._stairs
        self._constants = constants_of(self.rule, self.rule.constants(circuit, patterns))
        tolerance = errors_within(STABLE_OVERLAP, circuit.n_visible)
        for epoch in range(len(errors)):
            shuffled = patterns if self.rule.single_pass else self.rng.permutation(patterns)
            for pattern in shuffled:
                for repeat in range(stairs.max_repeats):
                    window = yield from self._descend(pattern, onset=repeat == 0)
                    if np.sum(window.weak[-1, : len(pattern)] != pattern) <= tolerance:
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
            weights = np.zeros((circuit.size, circuit.size), np.float32, order="F")
            weights[self._places] = array_of(self._synapses, self._options.weight)
            threshold = self._neurons("threshold").astype(np.float32)
            inputs = weights @ weak[-1] - threshold
            if self._inhibit is not None:
                inputs -= self._inhibit(weights.sum(axis=1), weak[-1], inputs)
            facts = circuit.gain, circuit.off, self.epoch, onset
            window = Window(strong, weak, upper, lower, pattern, inputs, *facts)
            if not (
                self._stairs.skips_still and (strong == weak[0]).all() and (weak == weak[0]).all()
            ):
                self._apply(window, {"weights": weights, "threshold": threshold} | self.state)
            onset = False
        return window

    def _phase(self, pattern: Array, field: float) -> Generator[None, None, Array]:
        self._neurons("field")[: len(pattern)] = np.where(pattern > 0, field, -field)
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
        update = compile_update(self.rule, self._constants, arrays)
        update(self._constants, window, self.rng, *arrays)
        weights = state["weights"][self._places]
        require_finite(state | {"weights": weights}, self.rule.name)
        if self._circuit.excitatory:
            weights = np.maximum(weights, 0)
        array_of(self._synapses, self._options.weight)[:] = weights
        self._neurons("threshold")[:] = state["threshold"]


def bind(rule: RecurrentRule, synapses: Any, **given: Any) -> RecurrentBinding:
    """Check a user's network, and attach the rule to it."""
    options, group = BindOptions.parse(given, "bind"), synapses.target
    if synapses.source is not group or not isinstance(group, brian2.NeuronGroup):
        raise InputError(f"{synapses.name} must connect one whole NeuronGroup to itself")
    pre, post = array_of(synapses, "_synaptic_pre"), array_of(synapses, "_synaptic_post")
    if not len(pre):
        raise InputError(f"{synapses.name} has no synapses yet; call connect() before bind")
    if options.n_hidden >= len(group):
        raise InputError(f"bind.n_hidden = {options.n_hidden} leaves no visible neuron; lower it")
    variables = [(group, name) for name in (options.state, options.field, options.threshold)]
    for owner, name in [(synapses, options.weight), *variables]:
        is_shared = len(array_of(owner, name)) != len(owner)
        if is_shared or not owner.variables[name].dim.is_dimensionless:
            raise InputError(f"{name!r} must be neither shared nor have a unit; write `{name} : 1`")
    n_visible = len(group) - options.n_hidden
    circuit = Circuit(
        n_visible, options.n_hidden, options.beta, options.neurons, options.excitatory
    )
    is_repeated = len(np.unique(pre.astype(np.int64) * len(group) + post)) < len(pre)
    if is_repeated or not circuit.wiring()[post, pre].all():
        raise InputError(
            f"{synapses.name} has synapses that the rule cannot train; connect a pair at most "
            "once, with 'i != j', and hidden neurons with visible ones only"
        )
    rule = rule.resolve(circuit)
    rng = np.random.default_rng(options.seed)
    return RecurrentBinding(rule, synapses, options, circuit, rule.initial_state(circuit), rng)
