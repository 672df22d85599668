"""The Hebb rule of the Hopfield model, for a recurrent network of N neurons.

Each pattern xi of +-1 states is seen once, and adds

    J_ij += (xi_i - a) (xi_j - a) / (N (1 - a^2))

The plain rule has a = 0. With `centered`, a is the mean state in all patterns, and the thresholds
change too. For 0/1 neurons, the constants are scaled so that the network has the same dynamics.

numba compiles `update`, and passes the values of `constants` as `rule`; `center` is a.
"""

from typing import Any, Self

import numpy as np

from spikeplast.arrays import Array, Rng
from spikeplast.errors import InputError
from spikeplast.families.recurrent import CLAMPED, Circuit, RecurrentRule, Staircase, Window
from spikeplast.families.recurrent.correlations import add_outer


class Hebb(RecurrentRule):
    """Add each pattern's outer product to the weights, once."""

    name = "hebb"
    single_pass = True

    centered: bool = False
    """Measure activity from the mean of all patterns, which adapts the rule to biased ones."""

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        size = len(weights)
        pre = np.empty(size, np.float32)
        post = np.empty(size, np.float32)
        for i in range(size):
            pre[i] = event.pattern[i] - rule.center
            post[i] = rule.rate * pre[i]
        add_outer(weights, post, pre, size)  # `size`: all neurons are visible
        # The first term is a * sum_j of the change in J_ij, so neuron i sees s_j - a, not s_j.
        # The offset puts the threshold halfway between the inputs of active and silent neurons.
        total = pre.sum()
        for i in range(size):
            threshold[i] += rule.center * post[i] * (total - pre[i]) + rule.offset

    def staircase(self) -> Staircase:
        return CLAMPED  # how a pattern is presented: neurons fixed to it, with one update

    def resolve(self, circuit: Circuit) -> Self:
        self.require_visible(circuit)
        return super().resolve(circuit)

    def constants(self, circuit: Circuit, patterns: Array) -> dict[str, float]:
        halfway = (1 + circuit.off) / 2  # between the two states
        center = float(patterns.mean()) if self.centered else halfway
        variance = (1 - center) * (center - circuit.off)  # 1 - a^2 for +-1 neurons
        if variance == 0:
            raise InputError("centered = true needs both active and silent inputs; give some")
        # With this scale, one stored pattern gives log-odds of +-2 beta in either kind of neuron.
        scale = 4 / (1 - circuit.off) ** 2
        return {
            "center": center,
            "rate": scale / (circuit.size * variance),
            "offset": scale * (halfway - center) / len(patterns),
        }
