"""Compile a rule's functions behind one signature, so that a loop compiles once for all rules."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Floats, Rng, State
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.backends.llvm import record_like
from spikeplast.backends.rule_compiler import (
    Typed,
    constants_of,
    explained,
    inlined,
    require_finite,
)
from spikeplast.errors import InputError
from .membrane import Membrane
from .rule import Arrival, Spike, SpikingRule, SpikingScale, Trial

# Rules with up to this many arrays and words of parameters have the same signature.
_ARRAYS_AT_ONCE, _WORDS_AT_ONCE = 4, 16
_NONE, _NO_INDICES = np.empty(0), np.empty(0, np.int64)
_MEMBRANE = Membrane.of(1, 1, 1, 0, 0)
_SPIKES = _NO_INDICES, _NONE, _NO_INDICES, _NONE, _NONE, _NONE, _NONE
EVENTS = {
    "on_pre": Arrival(0, 0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "on_post": Spike(0, 0.0, _NO_INDICES, _NONE, 0.0, 0.0),
    "update": Trial(0, 0, 0.0, 0.0, 0.0, *_SPIKES, 0, 0.0, False, False, _MEMBRANE),
}


class Plasticity(NamedTuple):
    """A rule's parameters and state, as compiled code takes them."""

    constants: tuple[int, ...]
    """The record `rule` as 64-bit words, filled up with zeros."""
    rng: Rng
    arrays: tuple[Floats, ...]
    """The weights and the state, filled up with empty arrays."""
    pre_rate: float
    """Per ms."""
    post_rate: float
    keep: float
    """How much of a trace a spike leaves before it adds 1."""
    has_traces: bool
    has_update: bool


def _words(record: bytes) -> tuple[int, ...]:
    filled = record + bytes(-len(record) % (8 * _WORDS_AT_ONCE))
    return tuple(np.frombuffer(filled, np.int64).tolist())


def _filled(arrays: list[Floats]) -> tuple[Floats, ...]:
    return *arrays, *[_NONE] * (-len(arrays) % _ARRAYS_AT_ONCE)


def initial_state(rule: SpikingRule, weights: Floats, n_neurons: int) -> State:
    """Return flat weights and the rule's own arrays, in the order in which it takes them."""
    names = ["weights", *rule.per_synapse, *rule.per_neuron, "threshold", "teacher"]
    if len(set(names)) < len(names):
        raise InputError(
            f"rule {rule.name!r}: give each array of per_synapse and per_neuron a name of its "
            "own, other than weights, threshold and teacher"
        )
    require_within_bounds(weights, rule)
    sizes = (rule.per_synapse, len(weights)), (rule.per_neuron, n_neurons)
    own = {name: np.full(size, float(v)) for values, size in sizes for name, v in values.items()}
    return {"weights": padded(weights)} | own


def require_within_bounds(weights: Floats, rule: SpikingRule) -> None:
    """Refuse weights that the first spike would clip."""
    low, high = rule.bounds()
    # A weight that was set to a bound in other units may have been rounded past it.
    slack = 1e-6 * np.abs(weights)
    if len(strays := weights[(weights + slack < low) | (weights - slack > high)]):
        raise InputError(
            f"a weight starts at {strays[0]:g}, but rule {rule.name!r} keeps them from {low:g} to "
            f"{high:g}; change the weights, or rule.w_min and rule.w_max"
        )


def padded(weights: Floats) -> Floats:
    """Return a copy beyond whose end a vector may be read."""
    copy = aligned_zeros(len(weights))
    copy[:] = weights
    return copy


def drawn_weights(rule: SpikingRule, scale: SpikingScale, rng: Rng) -> Floats:
    """Return the rule's initial weights for one neuron, checked: kernels check no bounds."""
    weights = np.asarray(rule.initial_weights(scale, rng), np.float64)
    if weights.shape != (scale.n_inputs,):
        raise InputError(
            f"rule {rule.name!r}: initial_weights returned the shape {weights.shape}; return "
            f"one weight for each of the {scale.n_inputs} inputs"
        )
    return weights


@kernel_without_allocation(forceinline=True)
def _idle(plasticity: Plasticity, event: Any) -> None:
    pass


@dataclass(frozen=True, eq=False)
class CompiledRule:
    """A rule, or none, with its arrays. Its functions are called as `(plasticity, event)`."""

    rule: SpikingRule | None
    state: State
    constants: np.void
    plasticity: Plasticity

    @classmethod
    def of(cls, rule: SpikingRule, state: State, scale: SpikingScale, rng: Rng) -> Self:
        """Attach a rule to the arrays of `initial_state`."""
        has = {name: _defines(rule, name) for name in EVENTS}
        if not any(has.values()):
            raise InputError(
                f"rule {rule.name!r} has none of on_pre, on_post and update; define one, as in "
                "on_pre(rule, event, rng, weights)"
            )
        constants = constants_of(rule, rule.constants(scale))
        traces = rule.traces()
        if not min(traces.tau_pre, traces.tau_post) > 0:
            raise InputError(f"rule {rule.name!r}: give its traces time constants above 0 ms")
        plasticity = Plasticity(
            _words(constants.tobytes()),
            rng,
            _filled(list(state.values())),
            1 / traces.tau_pre,
            1 / traces.tau_post,
            float(not traces.nearest),
            has["on_pre"] or has["on_post"],
            has["update"],
        )
        return cls(rule, state, constants, plasticity)

    @classmethod
    def none(cls, weights: Floats) -> Self:
        """Leave these weights as they are."""
        fixed = _words(bytes(1)), np.random.default_rng(0), _filled([weights])
        plasticity = Plasticity(*fixed, 0.0, 0.0, 0.0, False, False)
        return cls(None, {"weights": weights}, np.void(0), plasticity)

    def typed(self, name: str) -> Typed:
        """Return one of the functions, to pass to a kernel."""
        return self.inside(lambda call: call.py_func, name, self.plasticity, EVENTS[name])

    def inside(self, make: Callable[[Any], Any], name: str, *example: Any) -> Typed:
        """Compile the kernel `make(function)`, into which one of the functions is inlined."""
        if not _defines(self.rule, name):
            return Typed(make(_idle), *example)
        given = self.constants, EVENTS[name], self.plasticity.rng, *self.state.values()
        with explained(self.rule, name, given) as function:
            call = _caller(inlined(function), np.zeros(1, self.constants.dtype), len(self.state))
            return Typed(make(inlined(call)), *example)

    def require_finite(self) -> None:
        """Refuse a state that has diverged."""
        if self.rule is not None:
            require_finite(self.state, self.rule.name)


def _defines(rule: SpikingRule | None, name: str) -> bool:
    return callable(getattr(rule, name, None))


def _caller(function: Any, record: Array, n_arrays: int) -> Any:
    def call(plasticity: Plasticity, event: Any) -> None:
        rule = record_like(record, plasticity.constants)
        function(rule, event, plasticity.rng, *plasticity.arrays[:n_arrays])

    return call
