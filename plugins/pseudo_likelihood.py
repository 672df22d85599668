"""Gradient ascent on the log-pseudo-likelihood (Saglietti et al. 2018, eqs. 2.8 and 2.10).

This is the limit of delayed-correlations matching (`dcm.py`) for an infinite external field. The
visible neurons of a recurrent network are clamped (fixed) to the pattern xi. For each of them,

    J_ij    += rate * (xi_i - <s_i>) * s_j
    theta_i -= rate * (xi_i - <s_i>)

<s_i> is the mean state that the neuron would take in the next step if it were free. s_j is xi_j
(eq. 2.8), or the state of a hidden neuron (eq. 2.10). The paper has no such equation for the
weights onto hidden neurons; here they learn by one step of contrastive divergence (CD-1).

numba compiles `update`, so it is static and gets the parameters as the record `rule`. Its `event`,
a `Window`, describes the clamped steps. `event.inputs[i]` is the local field sum_j J_ij s_j -
theta_i. `weights` is [post, pre]. The model keeps J_ii at 0. If there are hidden neurons, synapses
run only between the two layers. The default rate is constant in time; N is the number of neurons.
"""

import math
from typing import Any, Self

import numpy as np

from spikeplast.arrays import Array, Rng
from spikeplast.backends.jit import kernel
from spikeplast.families.recurrent import CLAMPED, Circuit, RecurrentRule, Staircase, Window
from spikeplast.families.recurrent.correlations import add_outer
from spikeplast.parameters import Positive, auto


@kernel
def _mean_state(local_field: float, event: Window) -> float:
    """Return <s> of a free neuron, whose states are 1 and `event.off` (-1 or 0)."""
    # `gain` is 2 beta for +-1 neurons, and beta for 0/1 neurons.
    # The bound keeps tiny means from becoming denormal numbers, which are slow.
    return event.off + (1 - event.off) / (1 + math.exp(min(-event.gain * local_field, 40.0)))


@kernel
def _train_hidden(rate: float, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
    """CD-1: J_ij += rate * (<s_i> s_j for the pattern - the same for its reconstruction)."""
    size = len(weights)
    n_visible = len(event.pattern)
    # Free the visible neurons for one step, and sum what they then send to the hidden ones.
    reconstruction = np.zeros(size, np.float32)
    hidden_inputs = np.zeros(size, np.float32)
    for j in range(n_visible):
        draw = event.off + (1 - event.off) * rng.random()  # uniform between the two states
        reconstruction[j] = 1 if draw < _mean_state(event.inputs[j], event) else event.off
        for i in range(np.uint64(n_visible), np.uint64(size)):  # unsigned, so that it vectorises
            hidden_inputs[i] += weights[i, j] * reconstruction[j]
    positive_term = np.zeros(size, np.float32)
    negative_term = np.zeros(size, np.float32)
    for i in range(n_visible, size):
        positive_term[i] = rate * _mean_state(event.inputs[i], event)
        negative_term[i] = -rate * _mean_state(hidden_inputs[i] - threshold[i], event)
        threshold[i] -= positive_term[i] + negative_term[i]
    # Both terms are 0 for visible i, so only the weights onto hidden neurons change.
    add_outer(weights, positive_term, event.weak[-1], n_visible)  # the last clamped state
    add_outer(weights, negative_term, reconstruction, n_visible)


class PseudoLikelihood(RecurrentRule):
    """Clamp the pattern, and correct each visible neuron by what it would have done if freed."""

    name = "pseudo-likelihood"

    rate: Positive | None = auto("The learning rate; by default in proportion to 1 / (beta N).")

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        n_visible = len(event.pattern)
        # The last row of `weak` is the latest state: the pattern, then any hidden neurons.
        state = event.weak[-1]
        correction = np.zeros(len(weights), np.float32)
        for i in range(n_visible):
            correction[i] = rule.rate * (state[i] - _mean_state(event.inputs[i], event))
            threshold[i] -= correction[i]
        if n_visible < len(weights):
            _train_hidden(rule.rate, event, rng, weights, threshold)
        # J_ij += correction[i] * state[j]: eq. 2.8, or eq. 2.10 if j is hidden. The correction is
        # 0 for hidden i. `n_visible` only says where the hidden layer begins.
        add_outer(weights, correction, state, n_visible)

    def staircase(self) -> Staircase:
        return CLAMPED  # how a pattern is presented: clamped, with one update

    def resolve(self, circuit: Circuit) -> Self:
        return super().resolve(circuit).fill(rate=circuit.unit_rate)
