"""Apply a tempotron rule to each neuron that a user's Brian2 `Synapses` end on.

A rule updates one neuron at a time, and Brian2 keeps the synapses of all neurons in one array. The
*state* is the weights and the rule's other arrays, each with one value per synapse, in the order of
the Synapses. This module takes one neuron's part of the state, calls the rule, and puts it back.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spikeplast.arrays import Floats, Ints, Rng, State
from spikeplast.backends.rule_compiler import Update, constants_of, require_finite
from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import (
    WEIGHT_VALUES,
    Neuron,
    Presentation,
    Scale,
    SynapseKind,
    TempotronRule,
    require_kind,
)
from spikeplast.families.tempotron.training import compile_update, starting_state
from ..wiring import PlasticSynapses
from .linear_neuron import LinearNeuron
from .options import TempotronOptions

_DEFAULT_DURATION_MS = 500.0


@dataclass(frozen=True)
class BoundNeuron:
    """One neuron's synapses, and the rule with its defaults filled in for that many."""

    synapses: Ints
    rule: TempotronRule
    constants: np.void
    """The record that the compiled `update` gets as its argument `rule`."""


class BoundNeurons:
    """Holds the state. An array lives in the Synapses if they declare it, and else here."""

    def __init__(
        self,
        wiring: PlasticSynapses,
        neurons: dict[int, BoundNeuron],
        kind: SynapseKind,
        state: State,
    ) -> None:
        self._wiring = wiring
        self.neurons = neurons
        """The neurons that have synapses, by their index in the target group."""
        self._kind = kind
        self._dtypes = {key: values.dtype for key, values in state.items()}
        if kind not in WEIGHT_VALUES:  # The weights are not binary.
            self._dtypes["weights"] = np.dtype(np.float64)
        self.own = {key: values.copy() for key, values in state.items() if key != "weights"}
        """The rule's arrays. Those that the Synapses declare are not used."""
        self.write(state)
        first = next(iter(neurons.values()))
        example = tuple(np.empty(0, dtype) for dtype in self._dtypes.values())
        self._update: Update = compile_update(first.rule, first.constants, example)

    def read(self) -> State:
        """Return a copy of the weights, and the rule's other arrays without copying them."""
        state = {"weights": _rounded(self._wiring.weights(), self._kind)}
        for key, values in self.own.items():
            declared = self._wiring.declared(key)
            state[key] = values if declared is None else declared
        return state

    def write(self, state: State) -> None:
        """Set all arrays."""
        self._wiring.set_weights(state["weights"])
        for key, values in self.read().items():
            if key != "weights":
                values[:] = state[key]

    def update(self, events: dict[int, Presentation], rng: Rng) -> None:
        """Apply the rule to the neurons that have an event. If it diverges, nothing is changed."""
        if not events:
            return
        state = self.read()
        require_kind(state["weights"], self._kind, self._wiring.synapses.name)
        state = {key: values.astype(self._dtypes[key]) for key, values in state.items()}
        for index, event in events.items():
            neuron = self.neurons[index]
            parts = [values[neuron.synapses] for values in state.values()]
            self._update(neuron.constants, event, rng, *parts)
            for values, part in zip(state.values(), parts, strict=True):
                values[neuron.synapses] = part
        require_finite(state, neuron.rule.name)
        self.write(state)


def start(
    rule: TempotronRule,
    wiring: PlasticSynapses,
    options: TempotronOptions,
    membrane: LinearNeuron,
    threshold: float,
    rng: Rng,
) -> BoundNeurons:
    """Fill in the rule's defaults for each neuron, and set the initial state.

    If all weights are 0, the rule draws them. `threshold` is above rest, in PSPs of weight 1.
    """
    kind = _synapse_kind(rule, options, wiring)
    duration = _DEFAULT_DURATION_MS if options.duration is None else options.duration
    tau_s = membrane.tau_m / 4 if membrane.jumps else membrane.tau_s
    # The number of independent moments in a pattern: its duration over the width of a PSP.
    n_moments = float(duration / np.sqrt(membrane.tau_m * tau_s))
    weights = _rounded(wiring.weights(), kind)
    has_weights = weights.any()
    neurons: dict[int, BoundNeuron] = {}
    state: State = {}
    for index, synapses in _synapses_by_neuron(wiring.post):
        neuron = Neuron(n_inputs=len(synapses), n_bins=n_moments, synapses=kind, continuous=True)
        trace_norm = options.trace_norm
        if trace_norm is None:
            # The typical length of the vector of PSPs, if each input spikes once on average.
            trace_norm = membrane.psp.trace_norm(np.full(len(synapses), 1 / duration))
        scale = Scale(threshold=threshold, trace_norm=trace_norm)
        resolved = rule.resolve(neuron)
        given_weights = weights[synapses] if has_weights else None
        for key, values in starting_state(resolved, neuron, scale, rng, given_weights).items():
            if key not in state:
                state[key] = np.zeros(len(weights), values.dtype)
            state[key][synapses] = values
        constants = constants_of(resolved, resolved.constants(neuron, scale))
        neurons[index] = BoundNeuron(synapses=synapses, rule=resolved, constants=constants)
    return BoundNeurons(wiring, neurons, kind, state)


def _synapse_kind(
    rule: TempotronRule, options: TempotronOptions, wiring: PlasticSynapses
) -> SynapseKind:
    """Choose the kind of weights. Binary values must lie within the bounds, up to rounding."""
    low, high = wiring.bounds
    kinds = rule.synapse_kinds
    if options.synapse_kind is not None:
        kinds = (rule.choose_synapses(options.synapse_kind),)
    for kind in kinds:
        if all(low - 1e-9 <= value <= high + 1e-9 for value in WEIGHT_VALUES.get(kind, ())):
            return kind
    raise InputError(
        f"{kinds[0]!r} synapses do not fit between w_min and w_max, which are {low:g} and "
        f"{high:g} times weight_unit; change those, or synapse_kind"
    )


def _synapses_by_neuron(post: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(post, kind="stable")
    neurons, firsts = np.unique(post[order], return_index=True)
    return zip(neurons.tolist(), np.split(order, firsts[1:]), strict=True)


def _rounded(weights: Floats, kind: SynapseKind) -> Floats:
    """Make binary weights whole numbers again: dividing by their unit leaves a rounding error."""
    if kind in WEIGHT_VALUES and np.allclose(weights, weights.round(), atol=1e-5):
        return weights.round()
    return weights
