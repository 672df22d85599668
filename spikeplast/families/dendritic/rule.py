"""The base class of dendritic rules, and the event that they receive.

The neuron is that of Lauditi et al., and equation numbers are theirs. N inputs xi of 0 or 1 reach
K branches through weights W >= 0. For a branch l with n synapses, and a transfer function g:

    branch input    lambda_l = sum_i W_li xi_li / sqrt(n) - sqrt(n) theta_d    (eq. 2c)
    somatic input   Delta = sum_l g(lambda_l) / sqrt(K) - sqrt(K) theta_s      (eq. 2b)

The neuron fires if Delta > 0. A rule sees weights and patterns as [branch, input]. Each row is
padded with zeros to a multiple of eight values, the width of a SIMD vector (`LANES`).
"""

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
    """The event of a dendritic rule: a pattern, and the neuron's response to it."""

    sign: int
    """+1 if the neuron should have fired, -1 if it should have stayed silent."""
    soma: float
    """The somatic input (eq. 2b); the neuron fired if it is positive."""
    annealing: float
    """The factor on the learning rate in this epoch; it falls from 1."""
    branch_inputs: Floats
    """Each branch's input (eq. 2c)."""
    slopes: Floats
    """The slope of the transfer at each branch's input."""
    gains: Floats
    """1 / sqrt(K n) for each branch. For an active synapse, d(soma) / d(weight) = gain * slope."""
    pattern: Array
    """1 for each active synapse, as [branch, input]. Padding at the end of a row is 0."""


@dataclass(frozen=True, eq=False)
class DendriticNeuron:
    """The sizes and magnitudes by which a rule scales its steps."""

    sizes: Ints
    """The number of synapses on each branch."""
    transfer: Transfer
    theta_d: float
    """The dendritic threshold."""
    input_level: float
    """The fraction of active inputs."""

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the weights as a rule sees them: rows are padded to whole vectors."""
        n_vectors = math.ceil(int(self.sizes.max()) / LANES)
        return len(self.sizes), n_vectors * LANES

    @property
    def present(self) -> Array:
        """A mask that is true for synapses and false for padding."""
        _, width = self.shape
        return np.arange(width) < self.sizes[:, np.newaxis]

    @property
    def gains(self) -> Floats:
        """1 / sqrt(K n) for each branch, as in `DendriticPresentation.gains`."""
        return np.asarray((len(self.sizes) * self.sizes) ** -0.5)

    @property
    def spread(self) -> float:
        """The standard deviation of a branch's input under the initial weights."""
        return self.theta_d * spread_per_threshold(self.input_level)


def spread_per_threshold(input_level: float) -> float:
    """Return the initial standard deviation of a branch's input, divided by theta_d (eq. 104)."""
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
    """The standard deviation of branch inputs that suits the rule; it sets the default theta_d."""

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
        # With this mean, theta_d / input_level, a branch's input is 0 on average.
        return {"weights": rng.uniform(0, 2 * neuron.theta_d / neuron.input_level, neuron.shape)}

    def constants(self, neuron: DendriticNeuron) -> dict[str, float]:
        """Return derived constants, which `update` reads from `rule`."""
        return {}

    def reach(self) -> float:
        """Return the margin, sign * soma, below which `update` also runs for a right answer."""
        return 0.0

    def annealing(self, epochs: Ints) -> Floats:
        """Return the factor on the rate in each of these epochs."""
        epochs_left = np.maximum(self.max_epochs - epochs, 1)
        cooldown_epochs = max(self.cooldown * self.max_epochs, 1)
        cooldown_factor = np.minimum(epochs_left / cooldown_epochs, 1)
        return np.asarray((1 - self.decay) ** epochs * cooldown_factor)


def starting_state(rule: DendriticRule, neuron: DendriticNeuron, rng: Rng) -> State:
    """Return the rule's initial state, checked, with float weights that are 0 in the padding."""
    state = checked_state(rule.initial_state(neuron, rng), neuron.shape, rule.name)
    state["weights"] = np.where(neuron.present, state["weights"].astype(float), 0.0)
    return state


def example_event() -> DendriticPresentation:
    """Return an event of the types that an update is compiled for."""
    return DendriticPresentation(
        sign=1,
        soma=0.0,
        annealing=1.0,
        branch_inputs=np.empty(0),
        slopes=np.empty(0),
        gains=np.empty(0),
        pattern=np.empty((0, 0), np.uint8),
    )
