"""The base class of dendritic rules, and the event that they receive."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import LANES, Array, Floats, Ints, Rng, State
from spikeplast.contracts import Rule
from spikeplast.parameters import Count, Probability
from ..online import checked_state
from .transfer import Transfer


class DendriticPresentation(NamedTuple):
    """One pattern, just presented."""

    sign: int
    """+1 if the neuron should have fired, -1 if it should have stayed silent."""
    soma: float
    """The somatic input (eq. 2b); the neuron fired if it is positive."""
    annealing: float
    """The factor by which the rate has fallen in this epoch."""
    branch_inputs: Floats
    """Each branch's input (eq. 2c)."""
    slopes: Floats
    """The slope of the transfer there."""
    gains: Floats
    """1 / sqrt(branches * synapses on this branch): times the slope, d(soma) / d(active weight)."""
    pattern: Array
    """1 for each active synapse, as [branch, input]. Padding at the end of a row is 0."""


@dataclass(frozen=True, eq=False)
class DendriticNeuron:
    """The sizes and magnitudes by which a rule scales its steps."""

    sizes: Ints
    """The number of synapses on each branch."""
    transfer: Transfer
    theta_d: float
    input_level: float

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the weights as a rule sees them: rows are padded to whole vectors."""
        return len(self.sizes), -(-int(self.sizes.max()) // LANES) * LANES

    @property
    def present(self) -> Array:
        """A mask that is true for synapses and false for padding."""
        return np.arange(self.shape[1]) < self.sizes[:, None]

    @property
    def gains(self) -> Floats:
        """See `Presentation.gains`."""
        return np.asarray((len(self.sizes) * self.sizes) ** -0.5)

    @property
    def spread(self) -> float:
        """The standard deviation of a branch's input under the initial weights."""
        return self.theta_d * spread_per_threshold(self.input_level)


def spread_per_threshold(input_level: float) -> float:
    """Return the initial spread of a branch's input, per unit of dendritic threshold (eq. 104)."""
    return math.sqrt((4 - 3 * input_level) / (3 * input_level))


class DendriticRule(Rule):
    """An online rule: one update at the end of a pattern.

    A subclass defines `update(rule, event, rng, weights, *state)` as a static method, which numba
    compiles. `rule` holds the numeric parameters and `constants`, `event` is a
    `DendriticPresentation`, and `state` stands for the arrays of `initial_state` that follow the
    weights.
    """

    update: ClassVar[Callable[..., None]]
    spread: ClassVar[float] = 1.0
    """The spread of branch inputs that suits the rule; it sets the default dendritic threshold."""

    max_epochs: Count = 20_000
    """Training stops after this many passes over the patterns."""
    decay: Annotated[float, Field(ge=0, lt=1)] = 2e-4
    """The fraction by which the rate falls in each epoch."""
    cooldown: Probability = 0.5
    """Over this last fraction of `max_epochs`, the rate also falls linearly to zero."""

    def resolve(self, neuron: DendriticNeuron) -> Self:
        """Fill in the defaults that depend on the neuron."""
        return self

    def initial_state(self, neuron: DendriticNeuron, rng: Rng) -> State:
        """Return `weights` (eq. 102), then any other array that has one value per synapse."""
        return {"weights": rng.uniform(0, 2 * neuron.theta_d / neuron.input_level, neuron.shape)}

    def constants(self, neuron: DendriticNeuron) -> dict[str, float]:
        """Return derived constants, which `update` reads from `rule`."""
        return {}

    def reach(self) -> float:
        """Return the margin below which a correct answer is also updated."""
        return 0.0

    def annealing(self, epochs: Ints) -> Floats:
        """Return the factor on the rate in each of these epochs."""
        left = np.maximum(self.max_epochs - epochs, 1) / max(self.cooldown * self.max_epochs, 1)
        return np.asarray((1 - self.decay) ** epochs * np.minimum(left, 1))


def starting_state(rule: DendriticRule, neuron: DendriticNeuron, rng: Rng) -> State:
    """Return the rule's initial state, checked."""
    state = checked_state(rule.initial_state(neuron, rng), neuron.shape, rule.name)
    return state | {"weights": np.where(neuron.present, state["weights"].astype(float), 0.0)}


def example_event() -> DendriticPresentation:
    """Return an event of the types that an update is compiled for."""
    values = np.empty(0)
    return DendriticPresentation(1, 0.0, 1.0, values, values, values, np.empty((0, 0), np.uint8))
