"""Convert a dendritic neuron's weights between their three layouts.

    flat     [input]          all inputs in order; a user may give this
    stored   [branch, input]  as wide as the largest branch; in results, and a user may give it
    padded   [branch, input]  as wide as a whole number of vectors; rules and kernels see this

Where a row is longer than its branch, it ends in zeros; `neuron.present` is false there. A SIMD
vector holds eight values.
"""

from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from spikeplast.arrays import Floats, Ints, State
from spikeplast.errors import InputError
from spikeplast.families.dendritic import DendriticNeuron
from spikeplast.io.read.npz import read_arrays
from spikeplast.io.read.weights import read_weights
from spikeplast.parameters import NumberArray

GivenWeights: TypeAlias = NumberArray | tuple[tuple[float, ...], ...] | tuple[float, ...] | Path
"""What `model.weights` may be: a row for each branch, a flat list, or a file."""

# Arrays of a stored state, and the model's key that each one's sum gives. A threshold is one value.
_KEY_OF_ARRAY = {
    "threshold": "theta_s",
    "dendritic_threshold": "theta_d",
    "branch_sizes": "n_inputs",
}


class SavedWeights(NamedTuple):
    """The contents of `model.weights`."""

    weights: Floats
    """In the flat or the stored layout."""
    implied_keys: dict[str, float]
    """The keys of the model that follow from them, such as `n_inputs`."""


def branch_sizes(n_inputs: int, n_branches: int) -> Ints:
    """Divide the inputs among the branches; the first ones take any remainder."""
    size, remainder = divmod(n_inputs, n_branches)
    sizes = np.full(n_branches, size)
    sizes[:remainder] += 1
    return sizes


def stored_state(neuron: DendriticNeuron, theta_s: float, state: State) -> State:
    """Return a rule's padded arrays in the stored layout, with the thresholds and the sizes."""
    width = neuron.sizes.max()
    trimmed = {key: (values * neuron.present)[:, :width].copy() for key, values in state.items()}
    return trimmed | {
        "threshold": np.array(theta_s),
        "dendritic_threshold": np.array(neuron.theta_d),
        "branch_sizes": neuron.sizes,
    }


def read_saved(given: GivenWeights) -> SavedWeights:
    """Read and check `model.weights`."""
    rows = [row for row in given if isinstance(row, tuple)] if isinstance(given, tuple) else []
    if rows:
        # The branches may differ in size.
        weights = np.zeros((len(rows), max(len(row) for row in rows)))
        for branch, row in enumerate(rows):
            weights[branch, : len(row)] = row
        n_inputs = sum(len(row) for row in rows)
    else:
        weights = read_weights(given)["weights"]
        n_inputs = weights.size
    if weights.ndim not in (1, 2) or not weights.size:
        raise InputError(f"model.weights has shape {weights.shape}; give one row for each branch")
    if weights.min() < 0:
        raise InputError(f"model.weights holds {weights.min():g}; give none below 0")

    implied: dict[str, float] = {"n_inputs": n_inputs}
    if weights.ndim == 2:
        implied["n_branches"] = len(weights)
    if isinstance(given, Path) and given.suffix.lower() == ".npz":
        arrays = read_arrays(given)
        for name, key in _KEY_OF_ARRAY.items():
            if name in arrays and arrays[name].dtype.kind in "iuf":
                implied[key] = arrays[name].sum().item()
    return SavedWeights(weights=weights, implied_keys=implied)


def padded(weights: Floats, neuron: DendriticNeuron) -> Floats:
    """Convert flat or stored weights to the padded layout."""
    sizes = neuron.sizes
    rows = np.zeros(neuron.shape)
    if weights.shape == (sizes.sum(),):
        rows[neuron.present] = weights
        return rows
    if weights.shape == (len(sizes), sizes.max()):
        rows[:, : sizes.max()] = weights
        if not rows[~neuron.present].any():
            return rows
    message = (
        f"weights of shape {weights.shape} do not fit {sizes.sum()} inputs on {len(sizes)} "
        f"branches; give shape ({len(sizes)}, {sizes.max()})"
    )
    n_short = np.sum(sizes < sizes.max())
    if n_short > 0:
        message += f", where the last {n_short} rows end in a 0 for their missing synapse"
    raise InputError(message)
