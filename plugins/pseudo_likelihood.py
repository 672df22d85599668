"""DCM's clamped limit: gradient ascent on the log-pseudo-likelihood (eqs. 2.8 and 2.10)."""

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
    # The bound keeps tiny means from becoming denormal numbers, which are slow.
    return event.off + (1 - event.off) / (1 + math.exp(min(-event.gain * local_field, 40.0)))


@kernel
def _train_hidden(rate: float, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
    """Compare the hidden neurons' answers to the pattern and to its reconstruction (CD-1)."""
    size, n_visible = len(weights), len(event.pattern)
    freed, inputs = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for j in range(n_visible):
        fires = event.off + (1 - event.off) * rng.random() < _mean_state(event.inputs[j], event)
        freed[j] = 1 if fires else event.off
        for i in range(np.uint64(n_visible), np.uint64(size)):
            inputs[i] += weights[i, j] * freed[j]
    gain, loss = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for i in range(n_visible, size):
        gain[i] = rate * _mean_state(event.inputs[i], event)
        loss[i] = -rate * _mean_state(inputs[i] - threshold[i], event)
        threshold[i] -= gain[i] + loss[i]
    add_outer(weights, gain, event.weak[-1], n_visible)
    add_outer(weights, loss, freed, n_visible)


class PseudoLikelihood(RecurrentRule):
    """Clamp the pattern, and correct each visible neuron by what it would have done if freed."""

    name = "pseudo-likelihood"

    rate: Positive | None = auto("The learning rate; by default it falls as 1 / (beta N).")

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        n_visible, state = len(event.pattern), event.weak[-1]
        correction = np.zeros(len(weights), np.float32)
        for i in range(n_visible):
            correction[i] = rule.rate * (state[i] - _mean_state(event.inputs[i], event))
            threshold[i] -= correction[i]
        if n_visible < len(weights):
            _train_hidden(rule.rate, event, rng, weights, threshold)
        add_outer(weights, correction, state, n_visible)

    def staircase(self) -> Staircase:
        return CLAMPED

    def resolve(self, circuit: Circuit) -> Self:
        return super().resolve(circuit).fill(rate=circuit.unit_rate)
