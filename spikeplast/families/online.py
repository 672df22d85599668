"""A check that several families share for their online rules, which learn after each pattern.

Such a rule keeps a state: named arrays with one value for each synapse. The rule's `update`
receives the arrays in the order of that dictionary, so `weights` must come first.
"""

import numpy as np

from spikeplast.arrays import State
from spikeplast.errors import InputError


def checked_state(initial: State, shape: tuple[int, ...], rule_name: str) -> State:
    """Copy a rule's initial state and check its shape, since kernels check no bounds."""
    state = {key: np.array(values, order="C") for key, values in initial.items()}
    shapes = {key: values.shape for key, values in state.items()}
    first_key = next(iter(state), None)
    if first_key != "weights" or set(shapes.values()) != {shape}:
        raise InputError(
            f"rule {rule_name!r}: initial_state returned {shapes}; return weights first, and "
            f"give every array the shape {shape}"
        )
    return state
