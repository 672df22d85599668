"""The base class of rules that train the neurons of all classes together, such as `softmax`.

Each class has several tempotrons. The model simulates them, and gives the rule a `ClassNeurons`.
The rule turns the neurons' answers into errors, and gets back the gradient of the weights.

- A trace is the sum of one input's postsynaptic potentials (PSPs), for a weight of 1.
- The moments are evenly spaced times in a trial, at which the potentials V are evaluated.
- A neuron fires at random, at a rate that grows as exp(V / T). This rate is its hazard, and T is
  the temperature. The field calls this escape noise.
- A neuron's soft peak is T log(mean of exp(V / T) over the moments). It is the mean potential for a
  large T, and the peak for a small T.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar, Self, TypeAlias

from pydantic import Field

from spikeplast.arrays import Floats, Ints, Rng, State
from spikeplast.contracts import Trainer
from spikeplast.parameters import auto
from .rule import Neuron, TempotronLearner

_FEWEST_MOMENTS = 10
_MOST_MOMENTS = 10_000

Teach: TypeAlias = Callable[[Floats, Ints], Floats]
"""Takes soft peaks as [trial, class, neuron] and the labels. Returns errors as [trial, class]."""


class ClassNeurons(ABC):
    """The neurons of all classes, and the training trials."""

    shape: tuple[int, int, int]
    """The shape of the weights: [class, neuron, input]."""
    labels: Ints
    """The class of each trial."""
    mean: Floats
    """The mean of each input's trace, over all trials and moments."""
    spread: Floats
    """The standard deviation of each input's trace."""
    selectivity: Floats
    """For each input, the variance between classes divided by the variance within classes.

    Both are of its spike counts in the four quarters of a trial.
    """

    @abstractmethod
    def present(self, weights: Floats, teach: Teach) -> Floats:
        """Simulate every trial, and call `teach` for one batch of trials at a time.

        Return, for each weight, the sum over the trials of its class's error times its eligibility.
        The eligibility is the hazard-weighted mean of the synapse's trace, which is the derivative
        of the neuron's soft peak by that weight.
        """

    @abstractmethod
    def state(self, weights: Floats, bias: Floats) -> State:
        """Return the arrays that the model stores for these weights and a bias for each class.

        The evidence for a class is its bias plus the sum of its neurons' soft peaks.
        """


class PopulationRule(TempotronLearner):
    """A rule that sees the neurons of all classes, and all trials, at once."""

    trains_all_classes = True
    neurons_per_class: ClassVar[int] = 4
    """The default of `model.neurons_per_class`."""
    tau_m_per_window: ClassVar[float] = 0.1
    """The default of `model.tau_m`, as a share of a trial's length."""

    temperature: Annotated[float, Field(ge=1e-3, le=1e3)] | None = auto(
        "The width of the escape noise. With a large one the neurons respond to spike counts, and "
        "with a small one to spike timing. For n training trials it is sqrt(400 / n), within 0.3 "
        "to 2."
    )
    n_moments: Annotated[int, Field(ge=1, le=_MOST_MOMENTS)] | None = auto(
        "The number of evenly spaced times at which the potentials are evaluated: two in the width "
        "of a PSP."
    )

    def resolve(self, neuron: Neuron) -> Self:
        return self.fill(
            n_moments=min(max(round(2 * neuron.n_bins), _FEWEST_MOMENTS), _MOST_MOMENTS)
        )

    def temperature_for(self, n_trials: int) -> float:
        """Return the temperature. The default is high if there are too few trials for timing."""
        if self.temperature is not None:
            return self.temperature
        return min(max(math.sqrt(400 / n_trials), 0.3), 2.0)

    @abstractmethod
    def trainer(self, population: ClassNeurons, rng: Rng) -> Trainer:
        """Start a training, whose `learned` returns `population.state(weights, bias)`."""
