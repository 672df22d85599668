"""Check that weights, field and threshold explain how a user's neurons change their states."""

import itertools

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from spikeplast.families.recurrent.rule import Window

# A true model is beaten by this many nats about once in 1e10 tries.
_EVIDENCE = 25.0
_SUREST = 12.0
_GAINS = (1.0, 0.3, 0.1, 0.0, -1.0)


def check_transitions(window: Window, weights: Array, threshold: Array, beta: float) -> None:
    """Raise `InputError` if weaker or opposite inputs make the window's steps far more likely."""
    phases = (window.strong, window.strong_field), (window.weak, window.weak_field)
    favoured = np.zeros(len(threshold))
    favoured[: len(window.pattern)] = np.where(window.pattern > 0, 1, -1)
    external = np.concatenate([np.tile(field * favoured, (len(s) - 1, 1)) for s, field in phases])
    recurrent = np.concatenate([states[:-1] @ weights.T - threshold for states, _ in phases])
    signs = np.concatenate([np.where(states[1:] > 0, 1, -1) for states, _ in phases])

    def likelihood(gains: tuple[float, float]) -> float:
        odds = window.gain * signs * (gains[0] * external + gains[1] * recurrent)
        return -float(np.logaddexp(0, -odds.clip(-_SUREST, _SUREST)).sum())

    best = max(itertools.product(_GAINS, _GAINS), key=likelihood)
    if likelihood(best) < likelihood((1, 1)) + _EVIDENCE:
        return
    if best[0] <= 0:
        cause = (
            "The states do not follow the external field: add it to each neuron's input, and name "
            "it as field"
        )
    elif best[0] == 1:
        cause = (
            "The states do not follow the weights: add weight times presynaptic state, and "
            "subtract the threshold"
        )
    else:
        cause = (
            f"The neurons are noisier than beta={beta:g} says: give bind their own, perhaps "
            f"{best[0] * beta:.1g}"
        )
    raise InputError(
        f"the field and the weights do not explain the states, so this window changed no weight. "
        f"{cause}. For other dynamics than Glauber's, set check=False"
    )
