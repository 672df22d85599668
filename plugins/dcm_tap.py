"""Delayed-correlations matching (DCM) with mean-field (TAP) equations instead of sampled states.

The update is eq. 2.6 of Saglietti et al. (2018), as in `dcm.py`: J_ij grows by the average of
<s_i(t + 1) s_j(t)> under a stronger external field, minus the same under a weaker one. The paper
leaves the TAP equations to its supplement, so these are our own. For +-1 neurons, with the means m
at step t and m' at step t + 1:

    m_i' = tanh(beta (field_i + sum_j J_ij m_j - theta_i - beta m_i' sum_j J_ij^2 (1 - m_j^2)))
    <s_i' s_j> = m_i' m_j + beta (1 - m_i'^2) J_ij (1 - m_j^2)

The code covers 0/1 neurons too. So it has a state's variance for 1 - m^2, and the probability of
firing for m. `mean` and `variance` are [step, neuron], and `weights` is [post, pre]. A silent
state is `off` (-1 or 0), and `gain` is beta (1 - off). The parameters are those of `DCM`.
"""

import math
from typing import Any, Self

import numpy as np

from spikeplast.arrays import Array, Rng
from spikeplast.backends.jit import kernel
from spikeplast.errors import InputError
from spikeplast.families.recurrent import Circuit, Window
from spikeplast.families.recurrent.correlations import targets
from .dcm import DCM

_NEWTON_STEPS = 4


@kernel
def _mean_field_step(
    weights: Array,
    threshold: Array,
    event: Window,
    field: float,
    mean: Array,
    variance: Array,
    t: int,
) -> None:
    """Fill in row t + 1 of `mean` and `variance`, under an external field of this strength."""
    size = len(weights)
    n_visible = len(event.pattern)
    off = event.off
    input_mean = np.zeros(size, np.float32)
    input_variance = np.zeros(size, np.float32)
    for j in range(size):
        mean_j = mean[t, j]
        variance_j = variance[t, j]
        start, stop = targets(j, n_visible, size)  # the neurons that j sends to
        for i in range(start, stop):
            input_mean[i] += weights[i, j] * mean_j
            input_variance[i] += weights[i, j] * weights[i, j] * variance_j
    for i in range(size):
        external = 0.0
        if i < n_visible:
            external = field if event.pattern[i] > 0 else -field
        # Solve log_odds = naive_log_odds - reaction * (firing - 1/2) by Newton's method.
        naive_log_odds = event.gain * (input_mean[i] - threshold[i] + external)
        reaction = event.gain**2 * input_variance[i]
        log_odds = 0.0
        firing = 0.5
        for _ in range(_NEWTON_STEPS):
            residual = log_odds + reaction * (firing - 0.5) - naive_log_odds
            log_odds -= residual / (1 + reaction * firing * (1 - firing))
            # The bounds keep tiny means from becoming denormal numbers, which are slow.
            firing = 1 / (1 + math.exp(-min(max(log_odds, -20.0), 20.0)))
        mean[t + 1, i] = off + (1 - off) * firing
        variance[t + 1, i] = (1 - off) ** 2 * firing * (1 - firing)


class MeanFieldDCM(DCM):
    """DCM's update without its sampling noise, from the state in which each window began."""

    name = "dcm-tap"

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        size = len(weights)
        n_visible = len(event.pattern)
        n_steps = len(event.strong) - 1  # in each of the two phases

        # Follow the means through both phases, from the state in which the window began.
        mean = np.empty((2 * n_steps + 1, size), np.float32)
        variance = np.zeros_like(mean)
        for i in range(size):
            mean[0, i] = event.strong[0, i]
        for t in range(2 * n_steps):
            field = event.strong_field if t < n_steps else event.weak_field
            _mean_field_step(weights, threshold, event, field, mean, variance, t)

        change = np.empty(size, np.float32)
        for j in range(size):
            start, stop = targets(j, n_visible, size)
            change[:] = 0
            for t in range(2 * n_steps):
                # The strong phase's average is added, and the weak phase's is subtracted.
                share = (1 if t < n_steps else -1) / n_steps
                rate = share * rule.rate
                threshold[j] -= share * rule.threshold_rate * mean[t + 1, j]
                # The two terms of <s_i' s_j>, without their factors that depend on i.
                mean_term = np.float32(rate * mean[t, j])
                variance_term = np.float32(rate * variance[t, j] * event.gain / (1 - event.off))
                for i in range(start, stop):
                    change[i] += mean_term * mean[t + 1, i]
                    change[i] += variance_term * variance[t + 1, i] * weights[i, j]
            for i in range(start, stop):
                weights[i, j] += change[i]

    def resolve(self, circuit: Circuit) -> Self:
        if circuit.excitatory:
            raise InputError(
                "rule 'dcm-tap' has no equations for inhibition; use dcm, or leave inhibition out"
            )
        # There is no sampling noise to average out, so short phases are enough.
        return DCM.resolve(self.fill(n_steps=3), circuit)
