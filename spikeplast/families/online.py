"""Labels, epochs and state arrays, for the rules that learn after each pattern."""

from typing import Any

import numpy as np

from spikeplast.arrays import State
from spikeplast.data.base import name_of
from spikeplast.errors import InputError


def sign_of(label: Any, was_seen: bool) -> int:
    """Return +1 for a pattern that should fire and -1 for one that should not."""
    if name_of(label) not in ("0", "1"):
        raise InputError(f"label = {label!r}: give 1 or True to fire, 0 or False for silence")
    if not was_seen:
        raise InputError("no pattern was seen: add the binding to the network, and run it")
    return 1 if name_of(label) == "1" else -1


def epoch_of(n_presented: int, n_patterns: int | None) -> int:
    """Return the current epoch; it stays 0 if the user did not say how long one is."""
    return 0 if n_patterns is None else n_presented // n_patterns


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
