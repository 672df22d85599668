"""DCM with the correlations worked out by mean-field (TAP) equations instead of sampled."""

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
def _step(
    weights: Array,
    threshold: Array,
    event: Window,
    field: float,
    mean: Array,
    variance: Array,
    t: int,
) -> None:
    """Fill in step t + 1. For +-1 neurons, m = tanh(beta (<h> - beta m var(h)))."""
    size, n_visible, off = len(weights), len(event.pattern), event.off
    local, spread = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for j in range(size):
        m, v = mean[t, j], variance[t, j]
        first, last = targets(j, n_visible, size)
        for i in range(first, last):
            local[i] += weights[i, j] * m
            spread[i] += weights[i, j] * weights[i, j] * v
    for i in range(size):
        external = 0.0 if i >= n_visible else field if event.pattern[i] > 0 else -field
        naive = event.gain * (local[i] - threshold[i] + external)
        reaction = event.gain**2 * spread[i]
        log_odds, firing = 0.0, 0.5
        for _ in range(_NEWTON_STEPS):
            excess = log_odds + reaction * (firing - 0.5) - naive
            log_odds -= excess / (1 + reaction * firing * (1 - firing))
            # The bounds keep tiny means from becoming denormal numbers, which are slow.
            firing = 1 / (1 + math.exp(-min(max(log_odds, -20.0), 20.0)))
        mean[t + 1, i] = off + (1 - off) * firing
        variance[t + 1, i] = (1 - off) ** 2 * firing * (1 - firing)


class MeanFieldDCM(DCM):
    """DCM's update without its sampling noise, from the state in which each window began."""

    name = "dcm-tap"

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        size, n_visible, n_steps = len(weights), len(event.pattern), len(event.strong) - 1
        mean = np.empty((2 * n_steps + 1, size), np.float32)
        variance = np.zeros_like(mean)
        for i in range(size):
            mean[0, i] = event.strong[0, i]
        for t in range(2 * n_steps):
            field = event.strong_field if t < n_steps else event.weak_field
            _step(weights, threshold, event, field, mean, variance, t)
        change = np.empty(size, np.float32)
        for j in range(size):
            first, last = targets(j, n_visible, size)
            change[:] = 0
            for t in range(2 * n_steps):
                share = (1 if t < n_steps else -1) / n_steps
                rate = share * rule.rate
                threshold[j] -= share * rule.threshold_rate * mean[t + 1, j]
                # For +-1 neurons, <s_i' s_j> = m_i' m_j + beta (1 - m_i'^2) J_ij (1 - m_j^2).
                product = np.float32(rate * mean[t, j])
                linked = np.float32(rate * variance[t, j] * event.gain / (1 - event.off))
                for i in range(first, last):
                    change[i] += product * mean[t + 1, i]
                    change[i] += linked * variance[t + 1, i] * weights[i, j]
            for i in range(first, last):
                weights[i, j] += change[i]

    def resolve(self, circuit: Circuit) -> Self:
        if circuit.excitatory:
            raise InputError(
                "rule 'dcm-tap' has no equations for inhibition; use dcm, or leave inhibition out"
            )
        # With no noise to average away, short phases do.
        return DCM.resolve(self.fill(n_steps=3), circuit)
