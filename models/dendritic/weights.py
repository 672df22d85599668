"""Weights as given and stored: [branch, input], as wide as the largest branch."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import Floats, Ints, State
from spikeplast.errors import InputError
from spikeplast.families.dendritic import DendriticNeuron
from spikeplast.io.read.npz import read_arrays
from spikeplast.io.read.weights import read_weights

_SAVED = {"threshold": "theta_s", "dendritic_threshold": "theta_d", "branch_sizes": "n_inputs"}


def branch_sizes(n_inputs: int, n_branches: int) -> Ints:
    """Divide the inputs among the branches; the first ones take any remainder."""
    return n_inputs // n_branches + (np.arange(n_branches) < n_inputs % n_branches)


def stored_state(neuron: DendriticNeuron, theta_s: float, state: State) -> State:
    """Return a rule's arrays without their padding, together with the thresholds."""
    width = neuron.sizes.max()
    trimmed = {key: (values * neuron.present)[:, :width].copy() for key, values in state.items()}
    return trimmed | {
        "threshold": np.array(theta_s),
        "dendritic_threshold": np.array(neuron.theta_d),
        "branch_sizes": neuron.sizes,
    }


def read_saved(given: Any) -> tuple[Floats, dict[str, Any]]:
    """Return `model.weights` as an array, and the model's keys that follow from them."""
    implied: dict[str, Any] = {}
    if not isinstance(given, Path) and given and isinstance(given[0], tuple):
        width = max(map(len, given))
        implied["n_inputs"] = sum(map(len, given))
        given = [row + (0.0,) * (width - len(row)) for row in given]
    weights = read_weights(given)["weights"]
    if weights.ndim not in (1, 2) or not weights.size:
        raise InputError(f"model.weights has shape {weights.shape}; give one row for each branch")
    if weights.min() < 0:
        raise InputError(f"model.weights holds {weights.min():g}; give none below 0")
    implied.setdefault("n_inputs", weights.size)
    if weights.ndim == 2:
        implied["n_branches"] = len(weights)
    if isinstance(given, Path) and given.suffix.lower() == ".npz":
        arrays = read_arrays(given)
        numbers = {key for key, values in arrays.items() if values.dtype.kind in "iuf"}
        implied |= {
            name: arrays[key].sum().item() for key, name in _SAVED.items() if key in numbers
        }
    return weights, implied


def padded(weights: Floats, neuron: DendriticNeuron) -> Floats:
    """Return weights, by branch or in one flat list, in the shape that a rule sees."""
    sizes, rows = neuron.sizes, np.zeros(neuron.shape)
    if weights.shape == (sizes.sum(),):
        rows[neuron.present] = weights
        return rows
    if weights.shape == (len(sizes), sizes.max()):
        rows[:, : sizes.max()] = weights
        if not rows[~neuron.present].any():
            return rows
    n_short = np.sum(sizes < sizes.max())
    padding = f", where the last {n_short} rows end in a 0 for their missing synapse"
    raise InputError(
        f"weights of shape {weights.shape} do not fit {sizes.sum()} inputs on {len(sizes)} "
        f"branches; give shape ({len(sizes)}, {sizes.max()}){padding if n_short else ''}"
    )
