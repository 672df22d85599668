"""Least-action learning, LAL, with non-negative weights (Lauditi et al., Algorithm 2).

The neuron sums its inputs xi on branches, and branch l gets the input lambda_l. The rule runs after
a wrong answer, with eta = +1 if the neuron should have fired and -1 if not:

    stability    delta_l = eta * (lambda_l - pivot); a branch is wrong if this is negative
    choice       l = the wrong branch whose delta_l is nearest to 0
    change       w_li = max(w_li + zeta * eta * xi_li, 0)

Algorithm 2 as printed chooses each wrong branch with probability p = 0.5 instead. That is
`fraction = 0.5` with `pivot = 0`. docs/dendritic.md says why it is not the default.

numba compiles `update`, and passes the parameters and the values of `constants` as `rule`. The
*transfer* is the function from a branch's input to its output; it *saturates* if it is bounded.
"""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng
from spikeplast.families.dendritic import DendriticNeuron, DendriticPresentation, DendriticRule
from spikeplast.parameters import Positive, Probability, auto


class LAL(DendriticRule):
    """On an error, apply the perceptron rule to the wrong branch that is easiest to correct."""

    name = "lal"
    spread = 16.0  # the standard deviation that the branches' inputs start with by default
    axis_labels: ClassVar = {
        "zeta": r"learning rate $\zeta$",
    }

    rate: Positive = 2.0
    """The size of a step. The rule scales it to the threshold and the number of inputs."""
    zeta: Positive | None = None
    """The paper's learning rate, which is not scaled; it takes the place of `rate`."""
    fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    """Instead of the easiest, change each wrong branch with this probability."""
    exploration: Probability = 0.05
    """The probability of changing a random wrong branch, not the easiest; this ends cycles."""
    pivot: float | None = auto("A branch counts as on above this input: the transfer's midpoint.")

    @staticmethod
    def update(rule: Any, event: DendriticPresentation, rng: Rng, weights: Array) -> None:
        sign = event.sign  # eta
        inputs = event.branch_inputs  # lambda
        pattern = event.pattern  # xi, as [branch, input] like the weights
        step = sign * rule.step * event.annealing  # zeta * eta, times a factor that falls by epoch

        def change(branch: int) -> None:
            for i in range(weights.shape[1]):
                weights[branch, i] = max(weights[branch, i] + step * pattern[branch, i], 0.0)

        if rule.probability > 0:
            # Algorithm 2 as printed.
            for branch in range(len(inputs)):
                stability = sign * (inputs[branch] - rule.pivot)
                if stability < 0 and rng.random() < rule.probability:
                    change(branch)
        elif not rule.saturates:
            # Such a branch is never simply on or off. Use the perceptron rule on all with a slope.
            for branch in range(len(inputs)):
                if event.slopes[branch] > 0:
                    change(branch)
        else:
            exploring = rule.exploration > 0 and rng.random() < rule.exploration
            chosen = -1
            least_cost = np.inf
            for branch in range(len(inputs)):
                stability = sign * (inputs[branch] - rule.pivot)
                if stability > 0:
                    continue
                cost = rng.random() if exploring else -stability
                # The weights of a branch without an active input would not change.
                if cost < least_cost and pattern[branch].any():
                    chosen = branch
                    least_cost = cost
            if chosen < 0:
                # With a graded transfer, the answer can be wrong although no branch is. Change the
                # least stable branch.
                chosen = int(inputs.argmin() if sign > 0 else inputs.argmax())
            change(chosen)

    def resolve(self, neuron: DendriticNeuron) -> Self:
        return self.fill(pivot=round(neuron.transfer.midpoint, 4))

    def constants(self, neuron: DendriticNeuron) -> dict[str, float]:
        _, highest_output = neuron.transfer.limits
        saturates = math.isfinite(highest_output)
        zeta = self.zeta
        if zeta is None:
            n_inputs = neuron.sizes.sum()
            zeta = self.rate * neuron.spread / (neuron.input_level * math.sqrt(n_inputs))
            if not saturates:
                zeta /= 10  # since many branches change at once
        return {
            "step": zeta,
            "saturates": saturates,
            "probability": 0.0 if self.fraction is None else self.fraction,
        }
