"""The weights and thresholds that a recurrent network starts with: the defaults, or the user's.

A state holds `weights` as [post, pre] and one `threshold` for each neuron, both in float32. The
visible neurons come before the hidden ones. A `Circuit` gives their numbers and which synapses
exist. Its `gain` is the log-odds of firing per unit of input, so the defaults are divided by it.
"""

import math
from pathlib import Path

import numpy as np

from spikeplast.arrays import Array, Rng, State
from spikeplast.errors import InputError
from spikeplast.families.recurrent import Circuit
from spikeplast.io.read.weights import read_weights

_LARGEST_VALUE = 1e6


def fresh(circuit: Circuit, patterns: Array, rng: Rng) -> State:
    """Return the default state: zeros, except where learning could not start from them."""
    size = circuit.size
    weights = np.zeros((size, size), np.float32)
    threshold = np.zeros(size, np.float32)
    if circuit.excitatory:
        # These weights cannot be negative, so from zero they could only grow.
        weights[circuit.wiring()] = 28 / (circuit.gain * math.sqrt(size))
    if circuit.n_hidden:
        # Random weights make the hidden neurons differ from each other.
        wiring = circuit.wiring()
        weights[wiring] = rng.normal(0, 0.02 / circuit.gain, wiring.sum())
        # Each visible neuron then fires as often as it does in the patterns.
        level = np.clip((patterns > 0).mean(axis=0), 0.01, 0.99)
        threshold[: circuit.n_visible] = np.log(1 / level - 1) / circuit.gain
    return {"weights": weights, "threshold": threshold}


def given(weights: tuple[tuple[float, ...], ...] | Path | Array, circuit: Circuit) -> State:
    """Read `model.weights`. The thresholds are zero, unless the same file has them."""
    if isinstance(weights, tuple) and len({len(row) for row in weights}) > 1:
        raise InputError("model.weights is ragged; give rows of one length")
    state = {"threshold": np.zeros(circuit.size)} | read_weights(weights)
    check(state, circuit, "model.weights")
    return {key: state[key].astype(np.float32) for key in ("weights", "threshold")}


def check(state: State, circuit: Circuit, name: str) -> None:
    """Raise if the network cannot have this state. The error calls the state `name`."""
    weights = state["weights"]
    threshold = state["threshold"]
    size = circuit.size
    if weights.shape != (size, size) or threshold.shape != (size,):
        raise InputError(
            f"{name} has weights of shape {weights.shape} and thresholds of shape "
            f"{threshold.shape}; give a row, a column and a threshold for each of {size} neurons"
        )
    # This is false for NaN too.
    is_in_range = all(np.abs(values).max() <= _LARGEST_VALUE for values in (weights, threshold))
    if not is_in_range:
        raise InputError(f"{name} must be numbers within +-{_LARGEST_VALUE:g}; scale them down")
    if weights[~circuit.wiring()].any():
        raise InputError(
            f"{name} connects a neuron to itself or, with hidden neurons, to its own layer; set "
            "those weights to 0"
        )
    if circuit.excitatory and weights.min() < 0:
        raise InputError(f"{name} has negative weights, against Dale's principle; set them to 0")
