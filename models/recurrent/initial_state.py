"""The weights and thresholds that a network starts with."""

import math
from typing import Any

import numpy as np

from spikeplast.arrays import Array, Rng, State
from spikeplast.errors import InputError
from spikeplast.families.recurrent import Circuit
from spikeplast.io.read.weights import read_weights

_LARGEST = 1e6


def fresh(circuit: Circuit, patterns: Array, rng: Rng) -> State:
    """Return initial weights: zeros, unless learning could not start from them."""
    size, n_visible = circuit.size, circuit.n_visible
    weights, threshold = np.zeros((size, size), np.float32), np.zeros(size, np.float32)
    if circuit.excitatory:
        # Room to fall: weights that start at zero could only grow.
        weights[circuit.wiring()] = 28 / (circuit.gain * math.sqrt(size))
    if circuit.n_hidden:
        wiring = circuit.wiring()
        weights[wiring] = rng.normal(0, 0.02 / circuit.gain, wiring.sum())
        level = np.clip((patterns > 0).mean(axis=0), 0.01, 0.99)
        threshold[:n_visible] = np.log(1 / level - 1) / circuit.gain
    return {"weights": weights, "threshold": threshold}


def given(weights: Any, circuit: Circuit) -> State:
    """Read the user's weights, with the thresholds saved beside them or else zeros."""
    if isinstance(weights, tuple) and len(set(map(len, weights))) > 1:
        raise InputError("model.weights is ragged; give rows of one length")
    state = {"threshold": np.zeros(circuit.size)} | read_weights(weights)
    check(state, circuit, "model.weights")
    return {key: state[key].astype(np.float32) for key in ("weights", "threshold")}


def check(state: State, circuit: Circuit, name: str) -> None:
    """Refuse weights that this network cannot have."""
    weights, threshold, size = state["weights"], state["threshold"], circuit.size
    if weights.shape != (size, size) or threshold.shape != (size,):
        raise InputError(
            f"{name} has weights of shape {weights.shape} and thresholds of shape "
            f"{threshold.shape}; give a row, a column and a threshold for each of {size} neurons"
        )
    if not (np.abs(weights).max() <= _LARGEST and np.abs(threshold).max() <= _LARGEST):
        raise InputError(f"{name} must be numbers within +-{_LARGEST:g}; scale them down")
    if weights[~circuit.wiring()].any():
        raise InputError(
            f"{name} connects a neuron to itself or, with hidden neurons, to its own layer; set "
            "those weights to 0"
        )
    if circuit.excitatory and weights.min() < 0:
        raise InputError(f"{name} has negative weights, against Dale's principle; set them to 0")
