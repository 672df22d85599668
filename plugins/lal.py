"""Least-action learning with non-negative weights (Lauditi et al., Algorithm 2)."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng
from spikeplast.families.dendritic import DendriticNeuron, DendriticPresentation, DendriticRule
from spikeplast.parameters import Positive, Probability, auto


class LAL(DendriticRule):
    """On an error, apply the perceptron rule to the wrong branch that is easiest to put right."""

    name = "lal"
    spread = 16.0
    axis_labels: ClassVar = {
        "zeta": r"learning rate $\zeta$",
    }

    rate: Positive = 2.0
    """The size of a step, which is scaled by itself to the threshold and the number of inputs."""
    zeta: Positive | None = None
    """The paper's learning rate, which is not scaled; it takes the place of `rate`."""
    fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    """Instead of the easiest, change each wrong branch with this probability."""
    exploration: Probability = 0.05
    """How often a random wrong branch stands in for the easiest, which breaks endless cycles."""
    pivot: float | None = auto("A branch counts as on above this input: the transfer's midpoint.")

    @staticmethod
    def update(rule: Any, event: DendriticPresentation, rng: Rng, weights: Array) -> None:
        sign, inputs, pattern = event.sign, event.branch_inputs, event.pattern
        step = sign * rule.step * event.annealing

        def change(branch: Any) -> None:
            for i in range(weights.shape[1]):
                weights[branch, i] = max(weights[branch, i] + step * pattern[branch, i], 0.0)

        if rule.probability > 0:
            for branch in range(len(inputs)):
                if sign * (inputs[branch] - rule.pivot) < 0 and rng.random() < rule.probability:
                    change(branch)
        elif not rule.saturates:
            # No branch is on or off: this is the perceptron rule, on the branches with a slope.
            for branch in range(len(inputs)):
                if event.slopes[branch] > 0:
                    change(branch)
        else:
            easiest, least = -1, np.inf
            exploring = rule.exploration > 0 and rng.random() < rule.exploration
            for branch in range(len(inputs)):
                stability = sign * (inputs[branch] - rule.pivot)
                action = np.inf if stability > 0 else rng.random() if exploring else -stability
                if action < least and pattern[branch].any():
                    easiest, least = branch, action
            # A graded transfer can err with every branch on the right side: help the weakest.
            change(easiest if easiest >= 0 else inputs.argmin() if sign > 0 else inputs.argmax())

    def resolve(self, neuron: DendriticNeuron) -> Self:
        return self.fill(pivot=round(neuron.transfer.midpoint, 4))

    def constants(self, neuron: DendriticNeuron) -> dict[str, float]:
        saturates = math.isfinite(neuron.transfer.limits[1])
        step = self.rate * neuron.spread / (neuron.input_level * math.sqrt(neuron.sizes.sum()))
        return {
            "step": self.zeta or (step if saturates else step / 10),
            "saturates": saturates,
            "probability": self.fraction or 0.0,
        }
