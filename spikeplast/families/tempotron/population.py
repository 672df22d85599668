"""The base class of rules that train the neurons of all classes together."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar, Self, TypeAlias

from pydantic import Field

from spikeplast.arrays import Floats, Ints, Rng, State
from spikeplast.contracts import Trainer
from spikeplast.parameters import auto
from .rule import Neuron, TempotronLearner

_FEWEST_MOMENTS, _MOST_MOMENTS = 10, 10_000

Teach: TypeAlias = Callable[[Floats, Ints], Floats]
"""From soft peaks as [trial, class, neuron], and the labels, to errors as [trial, class]."""


class ClassNeurons(ABC):
    """Several tempotrons with escape noise for each class, and the trials that they learn from.

    A neuron's hazard of firing grows as exp(V / T). Its soft peak is T log mean exp(V / T) over the
    moments of a trial: the mean potential for a large temperature T, and the peak for a small one.
    """

    shape: tuple[int, int, int]
    """That of the weights: [class, neuron, input]."""
    labels: Ints
    mean: Floats
    """Of each input's trace, over these trials and their moments."""
    spread: Floats
    """Its standard deviation."""
    selectivity: Floats
    """For each input's counts in the quarters of a trial: variance between classes, over within."""

    @abstractmethod
    def present(self, weights: Floats, teach: Teach) -> Floats:
        """Show every trial, calling `teach` on a batch of them at a time.

        Return the sum over the trials of a class's error times each of its synapses' eligibility:
        the synapse's trace, averaged over the moments by its neuron's hazard.
        """

    @abstractmethod
    def state(self, weights: Floats, bias: Floats) -> State:
        """Return the state in which a class's evidence is its bias plus its neurons' soft peaks."""


class PopulationRule(TempotronLearner):
    """A rule that sees the neurons of all classes, and all trials, at once."""

    trains_all_classes = True
    neurons_per_class: ClassVar[int] = 4
    """The default of the model's key."""
    tau_m_per_window: ClassVar[float] = 0.1
    """The default of `model.tau_m`, as a share of a trial's length."""

    temperature: Annotated[float, Field(ge=1e-3, le=1e3)] | None = auto(
        "The width of the escape noise: large reads spike counts, and small timing. For n "
        "training trials it is sqrt(400 / n), within 0.3 to 2."
    )
    n_moments: Annotated[int, Field(ge=1, le=_MOST_MOMENTS)] | None = auto(
        "The evenly spaced moments at which the hazard is taken: two within the width of a PSP."
    )

    def resolve(self, neuron: Neuron) -> Self:
        return self.fill(
            n_moments=min(max(round(2 * neuron.n_bins), _FEWEST_MOMENTS), _MOST_MOMENTS)
        )

    def temperature_for(self, n_trials: int) -> float:
        """Return the temperature; few trials cannot pin down a sharp dependence on timing."""
        return self.temperature or min(max(math.sqrt(400 / n_trials), 0.3), 2.0)

    @abstractmethod
    def trainer(self, population: ClassNeurons, rng: Rng) -> Trainer:
        """Start a training, whose `learned` returns `population.state(weights, bias)`."""
