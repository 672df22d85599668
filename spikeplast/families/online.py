"""The state arrays of the rules that learn after each pattern."""

import numpy as np

from spikeplast.arrays import State
from spikeplast.errors import InputError


def checked_state(initial: State, shape: tuple[int, ...], rule_name: str) -> State:
    """Copy a rule's initial state and check its shape, since kernels check no bounds."""
    state = {key: np.array(values, order="C") for key, values in initial.items()}
    shapes = {key: values.shape for key, values in state.items()}
    if next(iter(state), None) != "weights" or set(shapes.values()) != {shape}:
        raise InputError(
            f"rule {rule_name!r}: initial_state returned {shapes}; return weights first, and "
            f"give every array the shape {shape}"
        )
    return state
