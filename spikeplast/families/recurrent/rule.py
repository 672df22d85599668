"""The base class of recurrent rules, and the event that they receive.

The network is that of Saglietti et al. (2018). Its neurons are binary: active (1) or silent (-1 or
0). The visible neurons come first and carry the pattern; hidden neurons may follow. The local
field of neuron i is h_i = sum_j J_ij s_j - theta_i, and an external field is added to it.

A pattern is presented as in the paper's figure 1:

- The external field is +lambda on the pattern's active neurons, and -lambda on its silent ones.
- A *phase* is a number of time steps at one value of lambda.
- A *window* is two phases, between which lambda drops. The rule updates after each window.
- The *staircase* is the list of the values that lambda takes.
"""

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
"""An external field so strong that it fixes the states of the visible neurons."""
STABLE_OVERLAP = 0.99
"""The network holds a pattern if their overlap, 1 - 2 * errors / N, is at least this."""


class Window(NamedTuple):
    """The event of a recurrent rule: two phases of activity, the second under a weaker field."""

    strong: Array
    """The first phase's states as [step, neuron]. Row 0 is the state before its first step."""
    weak: Array
    """The same for the second phase. Its row 0 is the last row of `strong`."""
    strong_field: float
    """The strength of the external field in the first phase."""
    weak_field: float
    """The strength of the external field in the second phase."""
    pattern: Array
    """The presented pattern: one state for each visible neuron. Visible neurons come first."""
    inputs: Array
    """The local fields in `weak[-1]`: less threshold and inhibition, without the external field."""
    gain: float
    """A neuron fires with probability 1 / (1 + exp(-gain * field)); gain is beta * (1 - off)."""
    off: int
    """The state of a silent neuron: -1 or 0."""
    epoch: int
    onset: bool
    """Whether this is the first window of this pattern's presentation."""


class Staircase(NamedTuple):
    """How a pattern is presented. Each drop from one field to the next is one window."""

    fields: tuple[float, ...]
    """The strengths of the external field, in order."""
    n_steps: int
    """The time steps in each phase. An initial phase of this length precedes the first window."""
    max_repeats: int = 1
    """Repeat the staircase until the network holds the pattern, at most this many times."""
    skips_still: bool = False
    """Skip the update after a window in which no neuron changed its state."""
    probe: float | None = None
    """The field of one more phase, without an update, that tests if the pattern is held."""


CLAMPED = Staircase(fields=(CLAMP, CLAMP), n_steps=1)
"""One window in which the visible neurons are fixed to the pattern."""


@dataclass(frozen=True)
class Circuit:
    """The properties of a network from which a rule derives its defaults."""

    n_visible: int
    n_hidden: int
    beta: float
    """The inverse temperature."""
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
        """The log-odds of firing per unit of field: 2 beta for +-1 neurons, and beta for 0/1."""
        return self.beta * (1 - self.off)

    @property
    def unit_rate(self) -> float:
        """The default learning rate. A much larger one makes each update harm other memories."""
        if self.n_hidden:
            return min(8 / self.size, 0.05) / (self.gain * (1 - self.off) ** 2)
        if self.neurons == "+-1":
            return 1 / (self.beta * self.n_visible)
        return 8 / (self.beta * self.n_visible)

    def wiring(self) -> Array:
        """Return which synapses exist, as [post, pre].

        Without hidden neurons, each neuron reaches all others. With them, synapses run only
        between a visible and a hidden neuron.
        """
        if not self.n_hidden:
            return ~np.eye(self.size, dtype=bool)
        is_hidden = np.arange(self.size) >= self.n_visible
        return np.not_equal.outer(is_hidden, is_hidden)


class RecurrentRule(Rule):
    """A rule that updates a recurrent network at the end of each window.

    A subclass defines `staircase` and `update(rule, event, rng, weights, threshold, *state)`, a
    static method that numba compiles. `rule` holds the numeric parameters and `constants`, `event`
    is a `Window`, and `state` stands for the arrays of `initial_state`.

    `weights` is [post, pre]; an inner loop over post is fastest. The model ignores what `update`
    writes where there is no synapse.
    """

    update: ClassVar[Callable[..., None]]
    single_pass: ClassVar[bool] = False
    """Each pattern is presented once, in the given order."""

    max_epochs: Count | None = auto(  # type: ignore[assignment]
        "Training stops after this many passes over the patterns: 500, or 10 with hidden neurons."
    )

    @abstractmethod
    def staircase(self) -> Staircase:
        """Return how each pattern is to be presented."""

    def resolve(self, circuit: Circuit) -> Self:
        """Fill in the defaults that depend on the network, or raise if the rule cannot train it."""
        if self.single_pass:
            return self.fill(max_epochs=1)
        return self.fill(max_epochs=10 if circuit.n_hidden else 500)

    def initial_state(self, circuit: Circuit) -> State:
        """Return the rule's own arrays, which `update` receives after `threshold`."""
        return {}

    def constants(self, circuit: Circuit, patterns: Array) -> dict[str, float]:
        """Return derived constants, which `update` reads from `rule`."""
        return {}

    def require_visible(self, circuit: Circuit) -> None:
        """Raise if the network has hidden neurons; for rules that cannot train them."""
        if circuit.n_hidden:
            raise InputError(
                f"rule {self.name!r} cannot train hidden neurons; use dcm, or set n_hidden = 0"
            )


def checked_staircase(rule: RecurrentRule) -> Staircase:
    """Check the rule's staircase, and return it with the number types that kernels expect."""
    fields, n_steps, max_repeats, skips_still, probe = rule.staircase()
    is_finite = np.isfinite(fields).all() and (probe is None or np.isfinite(probe))
    if len(fields) < 2 or not is_finite or n_steps < 1 or max_repeats < 1:
        raise InputError(
            f"rule {rule.name!r}: its staircase needs two or more finite fields, and at least "
            "one step and one repeat"
        )
    return Staircase(
        fields=tuple(float(field) for field in fields),
        n_steps=int(n_steps),
        max_repeats=int(max_repeats),
        skips_still=bool(skips_still),
        probe=None if probe is None else float(probe),
    )


def compile_update(rule: RecurrentRule, constants: np.void, arrays: tuple[Array, ...]) -> Update:
    """Compile the rule's update. `arrays` are the weights, the thresholds and the rule's own."""
    # Only the types of the example's values matter.
    phase = np.empty((2, 2), np.int8)
    example = Window(
        strong=phase,
        weak=phase,
        strong_field=0.0,
        weak_field=0.0,
        pattern=np.empty(0, np.int8),
        inputs=np.empty(0, np.float32),
        gain=0.0,
        off=0,
        epoch=0,
        onset=False,
    )
    return Update(rule, constants, example, np.random.default_rng(0), *arrays)


def as_states(values: Array, off: int) -> Array:
    """Convert patterns of 0 and 1, or of -1 and 1, to the states `off` and 1."""
    silent_value = -1 if (values == -1).any() else 0
    is_active = values == 1
    is_invalid = ~is_active & (values != silent_value)
    if is_invalid.any():
        where = np.unravel_index(np.argmax(is_invalid), values.shape)
        raise InputError(
            f"patterns{[int(index) for index in where]} is {values[where]}, so the patterns are "
            "not binary; give only 0 and 1, or only -1 and 1. Grey pictures can be read "
            'with data.type = "images"'
        )
    return np.where(is_active, np.int8(1), np.int8(off))


def errors_within(overlap: float, n_visible: int) -> int:
    """Return the most wrong neurons for which the overlap, 1 - 2 * wrong / N, is at least this."""
    # The small term keeps a whole number from being rounded down to the one below.
    return int(n_visible * (1 - overlap) / 2 + 1e-9)
