"""The base class of recurrent rules, and the event that they receive."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from spikeplast.arrays import Array, State
from spikeplast.backends.rule_compiler import Update
from spikeplast.contracts import Rule
from spikeplast.errors import InputError
from spikeplast.parameters import Count, auto

Neurons: TypeAlias = Literal["+-1", "0/1"]

CLAMP = 1e9
"""A field so strong that the visible neurons can only follow it."""
STABLE_OVERLAP = 0.99
"""A network that is this close to a pattern holds it."""


class Window(NamedTuple):
    """Two phases of activity, the second under a weaker field."""

    strong: Array
    """States as [step, neuron]: the one that the phase began in, then one for each step."""
    weak: Array
    """The same for the second phase, which begins where the first ended."""
    strong_field: float
    weak_field: float
    pattern: Array
    """The states that the field favours, one for each visible neuron; these come first."""
    inputs: Array
    """Each neuron's local field in the last state, without the external field."""
    gain: float
    """A neuron fires with probability 1 / (1 + exp(-gain * local field))."""
    off: int
    """The state of a silent neuron: -1 or 0."""
    epoch: int
    onset: bool
    """Whether this is the first window since the pattern changed."""


class Staircase(NamedTuple):
    """How a pattern is presented: a window for each step down from one field to the next."""

    fields: tuple[float, ...]
    n_steps: int
    """The length of each phase, and of the settling period before the first."""
    max_repeats: int = 1
    """Go down the stairs again, up to this often, until the network holds the pattern."""
    skips_still: bool = False
    """No update is due after a window in which no neuron changed state."""
    probe: float | None = None
    """Ask whether the pattern is held after a further phase at this field, without an update."""


CLAMPED = Staircase((CLAMP, CLAMP), 1)


@dataclass(frozen=True)
class Circuit:
    """The properties of a network from which a rule derives its defaults."""

    n_visible: int
    n_hidden: int
    beta: float
    neurons: Neurons
    excitatory: bool
    """Dale's principle holds: after each update, negative weights are raised to zero."""

    def __post_init__(self) -> None:
        if self.excitatory and self.neurons == "+-1":
            raise InputError(
                "Dale's principle needs 0/1 neurons: a neuron in state -1 would inhibit through "
                'its excitatory synapses; set neurons = "0/1"'
            )

    @property
    def size(self) -> int:
        """The number of neurons, visible and hidden."""
        return self.n_visible + self.n_hidden

    @property
    def off(self) -> int:
        """The state of a silent neuron."""
        return -1 if self.neurons == "+-1" else 0

    @property
    def gain(self) -> float:
        """The slope of the log-odds of firing, given that P(s) goes as exp(beta s h)."""
        return self.beta * (1 - self.off)

    @property
    def unit_rate(self) -> float:
        """The scale of a learning rate: a step of this size preserves other memories."""
        if self.n_hidden:
            return min(8 / self.size, 0.05) / (self.gain * (1 - self.off) ** 2)
        return (1 if self.off else 8) / (self.beta * self.n_visible)

    def wiring(self) -> Array:
        """Return which synapses exist, as [post, pre]."""
        if not self.n_hidden:
            return ~np.eye(self.size, dtype=bool)
        hidden = np.arange(self.size) >= self.n_visible
        return np.not_equal.outer(hidden, hidden)


class RecurrentRule(Rule):
    """A rule that updates a recurrent network at the end of each window.

    A subclass defines `staircase` and `update(rule, event, rng, weights, threshold, *state)`, a
    static method that numba compiles. `rule` holds the numeric parameters and `constants`, `event`
    is a `Window`, and `state` stands for the arrays of `initial_state`. `weights` is [post, pre]
    and fastest along post. Whatever it writes where there is no synapse is ignored.
    """

    update: ClassVar[Callable[..., None]]
    single_pass: ClassVar[bool] = False
    """The patterns are presented in their given order, and never again."""

    max_epochs: Count | None = auto(  # type: ignore[assignment]
        "Training stops after this many passes over the patterns: 500, or 10 with hidden neurons."
    )

    @abstractmethod
    def staircase(self) -> Staircase:
        """Return how each pattern is to be presented."""

    def resolve(self, circuit: Circuit) -> Self:
        """Fill in the defaults that depend on the network, or refuse it."""
        return self.fill(max_epochs=1 if self.single_pass else 10 if circuit.n_hidden else 500)

    def initial_state(self, circuit: Circuit) -> State:
        """Return the rule's own arrays."""
        return {}

    def constants(self, circuit: Circuit, patterns: Array) -> dict[str, float]:
        """Return derived constants, which `update` reads from `rule`."""
        return {}

    def require_visible(self, circuit: Circuit) -> None:
        """Refuse hidden neurons, for a rule that cannot train them."""
        if circuit.n_hidden:
            raise InputError(
                f"rule {self.name!r} cannot train hidden neurons; use dcm, or set n_hidden = 0"
            )


def checked_staircase(rule: RecurrentRule) -> Staircase:
    """Return the rule's staircase, checked: kernels check no bounds."""
    fields, n_steps, max_repeats, skips_still, probe = rule.staircase()
    is_finite = np.isfinite([*fields, probe or 0]).all()
    if len(fields) < 2 or not is_finite or min(n_steps, max_repeats) < 1:
        raise InputError(
            f"rule {rule.name!r}: its staircase needs two or more finite fields, and at least "
            "one step and one repeat"
        )
    numbers = tuple(map(float, fields)), int(n_steps), int(max_repeats), bool(skips_still)
    return Staircase(*numbers, None if probe is None else float(probe))


def compile_update(rule: RecurrentRule, constants: np.void, arrays: tuple[Array, ...]) -> Update:
    """Compile the rule's update for these arrays."""
    phase = np.empty((2, 2), np.int8)
    event = Window(phase, phase, 0.0, 0.0, phase[0], np.empty(0, np.float32), 0.0, 0, 0, False)
    return Update(rule, constants, event, np.random.default_rng(0), *arrays)


def as_states(values: Array, off: int) -> Array:
    """Check that patterns are binary, and write them in the neurons' own states."""
    active = values == 1
    silent = -1 if (values == -1).any() else 0
    strange = ~active & (values != silent)
    if strange.any():
        where = np.unravel_index(np.argmax(strange), values.shape)
        raise InputError(
            f"patterns{[int(index) for index in where]} is {values[where]}, so the patterns are "
            "not binary; give only 0 and 1, or only -1 and 1. Grey pictures can be read "
            'with data.type = "images"'
        )
    return np.where(active, np.int8(1), np.int8(off))


def errors_within(overlap: float, n_visible: int) -> int:
    """Return the most errors for which the overlap, 1 - 2 * errors / N, is at least this."""
    return int(n_visible * (1 - overlap) / 2 + 1e-9)
