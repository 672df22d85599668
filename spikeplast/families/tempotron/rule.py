"""The base classes of tempotron rules, and the values that a rule receives.

A tempotron fires for a pattern if the peak of its potential is above a threshold. The peak is a sum
of weights times traces: a synapse's trace is what it adds to the peak for a weight of 1. An epoch
presents every training pattern once.

A `TempotronRule` learns online, from one `Presentation` at a time; `plugins/gradient.py` is a short
example. A `TempotronSolver` gets all patterns at once.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Floats, Ints, Rng, State
from spikeplast.contracts import Rule, Trainer
from spikeplast.data import Bins
from spikeplast.errors import InputError, listing

SynapseKind: TypeAlias = Literal["+-1", "0/1", "real"]
WEIGHT_VALUES: dict[SynapseKind, tuple[int, int]] = {"+-1": (-1, 1), "0/1": (0, 1)}
"""The low and the high weight of each kind of binary synapse."""


def require_kind(weights: Array, synapses: SynapseKind | None, owner: str) -> None:
    """Refuse weights that binary synapses cannot have. `owner` starts the error message."""
    if synapses in WEIGHT_VALUES:
        invalid = weights[~np.isin(weights, WEIGHT_VALUES[synapses])]
        if len(invalid):
            raise InputError(
                f"{owner}: a weight is {invalid[0]:g}, but the synapses are {synapses!r}; "
                "use only those two values, or real synapses"
            )


class Presentation(NamedTuple):
    """What the neuron did for the pattern that was just presented."""

    sign: int
    """+1 if the neuron should have fired, -1 if it should have stayed silent."""
    peak: float
    threshold: float
    margin: float
    """sign * (peak - threshold), minus the margin that `robustness` asks for. An error if <= 0."""
    epoch: int
    inputs: Ints
    """The synapses that were active at the peak, each once."""
    traces: Floats
    """What each of them added to the peak, per unit of weight."""


@dataclass(frozen=True)
class Neuron:
    """The sizes from which a rule derives its defaults."""

    n_inputs: int
    n_bins: float
    """K: a pattern's time bins, or its duration over the width of a postsynaptic potential."""
    synapses: SynapseKind
    continuous: bool
    """Whether the neuron works in continuous time, and not in time bins."""


@dataclass(frozen=True)
class Scale:
    """Magnitudes found in the training data, by which a rule scales its steps."""

    threshold: float
    trace_norm: float
    """The typical length of the vector of traces."""


class TempotronLearner(Rule):
    """The base class of online rules and batch solvers."""

    synapse_kinds: ClassVar[tuple[SynapseKind, ...]] = ("real",)
    """The weights that the rule can learn; the first is the default."""

    @classmethod
    def choose_synapses(cls, asked: SynapseKind | None) -> SynapseKind:
        """Return the kind of synapses to train, given the model's setting."""
        if asked is not None and asked not in cls.synapse_kinds:
            raise InputError(
                f"rule {cls.name!r} does not fit model.synapses = {asked!r}; it learns: "
                f"{listing(cls.synapse_kinds)}"
            )
        return asked or cls.synapse_kinds[0]

    def resolve(self, neuron: Neuron) -> Self:
        """Fill in the defaults that depend on the neuron."""
        return self


class TempotronRule(TempotronLearner):
    """An online rule: one update at the end of a pattern.

    A subclass defines `update(rule, event, rng, weights, *state)` as a static method, which numba
    compiles. `rule` holds the numeric parameters and `constants`, `event` is a `Presentation`,
    and `state` stands for the arrays of `initial_state` that follow the weights. `update` changes
    these arrays in place. It is called only when the margin is at most `reach()`.
    """

    update: ClassVar[Callable[..., None]]

    def initial_state(self, neuron: Neuron, scale: Scale, rng: Rng) -> State:
        """Return `weights`, then any other array that has one value per synapse."""
        # These random weights give peaks of about 1% of the threshold.
        spread = 0.01 * abs(scale.threshold or 1.0) / scale.trace_norm
        return {"weights": rng.normal(0, spread, neuron.n_inputs)}

    def adopt(self, state: State, weights: Floats) -> None:
        """Put the weights that the user gave into the initial state."""
        state["weights"][:] = weights

    def constants(self, neuron: Neuron, scale: Scale) -> dict[str, float]:
        """Return derived constants, which `update` reads from `rule`."""
        return {}

    def reach(self) -> float:
        """Return the largest margin at which `update` is called; 0 means on errors only."""
        return 0.0

    def robustness(self, epochs: Ints) -> Floats:
        """Return the margin asked for in each epoch, as a fraction of the threshold."""
        return np.zeros(len(epochs))

    def shunts(self) -> bool:
        """Whether the neuron ignores its inputs once it has fired."""
        return False

    def time_bins(self) -> int | None:
        """Return the number of bins through which to learn a continuous-time task, if any."""
        return None


class TempotronSolver(TempotronLearner):
    """A batch rule for the discrete tempotron, which sees all patterns at once."""

    synapse_kinds: ClassVar[tuple[SynapseKind, ...]] = ("+-1", "0/1")

    @abstractmethod
    def trainer(self, bins: Bins, threshold: float, synapses: SynapseKind, rng: Rng) -> Trainer:
        """Return a trainer that seeks weights with a peak above `threshold` for label 1 only."""
