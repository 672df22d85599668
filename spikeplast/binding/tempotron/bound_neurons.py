"""Apply a tempotron rule to the synapses of each neuron of a population."""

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
from .options import LinearNeuron, TempotronOptions

_USUAL_DURATION_MS = 500.0


@dataclass(frozen=True)
class BoundNeuron:
    """One neuron's synapses, and the rule as it is resolved for that many."""

    synapses: Ints
    rule: TempotronRule
    constants: np.void


def _synapse_kind(
    rule: TempotronRule, options: TempotronOptions, wiring: PlasticSynapses
) -> SynapseKind:
    """Choose the kind of weights; binary ones must lie within the bounds."""
    low, high = wiring.bounds
    kinds = (
        [rule.choose_synapses(options.synapse_kind)] if options.synapse_kind else rule.synapse_kinds
    )
    for kind in kinds:
        if all(low - 1e-9 <= value <= high + 1e-9 for value in WEIGHT_VALUES.get(kind, ())):
            return kind
    raise InputError(
        f"{kinds[0]!r} synapses do not fit between w_min and w_max, which are {low:g} and "
        f"{high:g} times weight_unit; change those, or synapse_kind"
    )


def start(
    rule: TempotronRule,
    wiring: PlasticSynapses,
    options: TempotronOptions,
    membrane: LinearNeuron,
    threshold: float,
    rng: Rng,
) -> "BoundNeurons":
    """Resolve the rule for each neuron that has synapses, and give all their first state."""
    kind, duration = _synapse_kind(rule, options, wiring), options.duration or _USUAL_DURATION_MS
    n_bins = duration / np.sqrt(membrane.tau_m * (membrane.tau_s or membrane.tau_m / 4))
    weights = rounded(wiring.weights(), kind)
    neurons: dict[int, BoundNeuron] = {}
    state: State = {}
    for index, synapses in _by_neuron(wiring.post):
        neuron = Neuron(len(synapses), float(n_bins), kind, True)
        norm = options.trace_norm or membrane.psp.trace_norm(np.full(len(synapses), 1 / duration))
        own, scale = rule.resolve(neuron), Scale(threshold, norm)
        first = starting_state(
            own, neuron, scale, rng, weights[synapses] if weights.any() else None
        )
        for key, values in first.items():
            state.setdefault(key, np.zeros(len(weights), values.dtype))[synapses] = values
        neurons[index] = BoundNeuron(synapses, own, constants_of(own, own.constants(neuron, scale)))
    return BoundNeurons(wiring, neurons, kind, state)


def _by_neuron(post: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(post, kind="stable")
    neurons, firsts = np.unique(post[order], return_index=True)
    return zip(neurons.tolist(), np.split(order, firsts[1:]), strict=True)


def rounded(weights: Floats, kind: SynapseKind) -> Floats:
    """Take the rounding of their unit off binary weights."""
    is_whole = kind in WEIGHT_VALUES and np.allclose(weights, weights.round(), atol=1e-5)
    return weights.round() if is_whole else weights


class BoundNeurons:
    """The rule's arrays for all synapses: in the Synapses where they declare them, else here."""

    def __init__(
        self,
        wiring: PlasticSynapses,
        neurons: dict[int, BoundNeuron],
        kind: SynapseKind,
        state: State,
    ) -> None:
        self._wiring, self.neurons, self._kind = wiring, neurons, kind
        self._types = {key: values.dtype for key, values in state.items()}
        if kind not in WEIGHT_VALUES:
            self._types["weights"] = np.dtype(np.float64)
        self.own = {key: values.copy() for key, values in state.items() if key != "weights"}
        self.write(state)
        first = next(iter(neurons.values()))
        example = tuple(np.empty(0, kind) for kind in self._types.values())
        self._update: Update = compile_update(first.rule, first.constants, example)

    def read(self) -> State:
        """Return the weights, and the rule's other arrays themselves."""
        declared = {key: self._wiring.declared(key) for key in self.own}
        arrays = {key: self.own[key] if each is None else each for key, each in declared.items()}
        return {"weights": rounded(self._wiring.weights(), self._kind)} | arrays

    def write(self, state: State) -> None:
        """Set all arrays."""
        self._wiring.set_weights(state["weights"])
        for key, values in self.read().items():
            if key != "weights":
                values[:] = state[key]

    def update(self, events: dict[int, Presentation], rng: Rng) -> None:
        """Apply the rule to some neurons; if it diverges, nothing is changed."""
        if not events:
            return
        state = self.read()
        require_kind(state["weights"], self._kind, self._wiring.synapses.name)
        state = {key: values.astype(self._types[key]) for key, values in state.items()}
        for index, event in events.items():
            neuron = self.neurons[index]
            arrays = [values[neuron.synapses] for values in state.values()]
            self._update(neuron.constants, event, rng, *arrays)
            for whole, part in zip(state.values(), arrays, strict=True):
                whole[neuron.synapses] = part
        require_finite(state, neuron.rule.name)
        self.write(state)
