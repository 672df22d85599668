"""Stochastic gradient descent with non-negative weights (Lauditi et al., Algorithm 1).

The neuron sums its inputs xi on branches. Branch l gets the input lambda_l and gives the output
g(lambda_l). The outputs add up to the somatic input Delta. With eta = +1 if the neuron should fire
and -1 if not, the loss is the cross-entropy (eq. 117):

    L    = log(1 + exp(-2 gamma_ce eta Delta)) / (2 gamma_ce)
    w_li = max(w_li - zeta * dL/dw_li, 0)

By the chain rule, -dL/dw_li = error * g'(lambda_l) * gain_l * xi_li, where error is -dL/dDelta and
gain_l normalises the two sums. The `leak` that is added to g' is not in the paper.

numba compiles `update`, and passes the parameters and the values of `constants` as `rule`.
`event.soma` is Delta, and `event.annealing` is a factor on the rate that falls from epoch to epoch.
"""

import math
from typing import Any, ClassVar, Self

from spikeplast.arrays import Array, Rng
from spikeplast.errors import InputError
from spikeplast.families.dendritic import DendriticNeuron, DendriticPresentation, DendriticRule
from spikeplast.families.dendritic.transfer import Step
from spikeplast.parameters import NonNegative, Positive


class SGD(DendriticRule):
    """Descend the cross-entropy: error signal times branch slope times presynaptic activity."""

    name = "sgd"
    axis_labels: ClassVar = {
        "zeta": r"learning rate $\zeta$",
        "sharpness": r"sharpness of the loss $\gamma_\mathrm{ce}$",
    }

    rate: Positive = 0.08
    """How far a full error moves the soma at slope 1, in units of a branch's initial spread."""
    zeta: Positive | None = None
    """The paper's learning rate, which is not scaled; it takes the place of `rate`."""
    sharpness: Positive = 300.0
    """The paper's gamma_ce. The higher it is, the less a correct answer changes."""
    leak: NonNegative = 0.5
    """Added to each slope, so that branches on a flat part learn too; 0 for the exact gradient."""

    @staticmethod
    def update(rule: Any, event: DendriticPresentation, rng: Rng, weights: Array) -> None:
        error = event.sign / (1 + math.exp(2 * rule.sharpness * event.sign * event.soma))  # eq. 118
        scale = rule.step * event.annealing * error  # zeta * error
        pattern = event.pattern  # xi, as [branch, input] like the weights
        for branch in range(len(weights)):
            step = scale * (event.slopes[branch] + rule.leak) * event.gains[branch]
            for i in range(weights.shape[1]):
                weights[branch, i] = max(weights[branch, i] + step * pattern[branch, i], 0.0)

    def resolve(self, neuron: DendriticNeuron) -> Self:
        if isinstance(neuron.transfer, Step):
            raise InputError("rule 'sgd' needs a slope, and the step transfer has none; use 'lal'")
        return self

    def constants(self, neuron: DendriticNeuron) -> dict[str, float]:
        if self.zeta is not None:
            return {"step": self.zeta}
        return {"step": self.rate * neuron.spread / neuron.input_level}

    def reach(self) -> float:
        # `update` also runs for right answers with eta * Delta below this. Beyond it, the error
        # is below exp(-20).
        return 10 / self.sharpness
