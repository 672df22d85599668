"""Synchronous Glauber dynamics (eq. 2.1), with the inputs updated from the flips alone.

The recurrent input is known for the present state and for an anchor, usually the pattern at
hand. A new state's input starts from whichever of the two is nearer, so a step near an
attractor reads only a few neurons' weights.
"""

from typing import Any, NamedTuple

import numpy as np

from spikeplast.arrays import Array
from spikeplast.backends.bits import differences, popcount, trailing_zeros
from spikeplast.backends.float32 import NARROW, VECTOR_MATH, WIDE, add_rows_narrow, add_rows_wide
from spikeplast.backends.jit import kernel_without_allocation, signed
from .sampling import RARE, draw_all, flip_bound, flip_few, scramble

NO_INHIBITION, GLOBAL_UNIT, WINNERS, ADAPTIVE = range(4)
# A NumPy number, since numba would compile a second time for a literal.
NO_GOAL: Any = np.int64(-1)

_kernel = kernel_without_allocation(fastmath=VECTOR_MATH)
_FAR = 1e30
_BISECTIONS = 24


class Network(NamedTuple):
    """A network's parameters, and the working memory of its simulation."""

    outgoing: Array
    """The weights as [pre, post]."""
    threshold: Array
    n_visible: int
    off: int
    gain: float
    inhibition: int
    winners: tuple[int, int]
    """The fewest and the most neurons that winner-takes-all leaves active."""
    feedback: Array
    """The inhibition that each neuron gets for every active one."""
    state: Array
    recurrent: Array
    anchor: Array
    anchor_recurrent: Array
    inputs: Array
    """The local fields in `state`, without the external field."""
    zeros: Array
    changed: Array
    changes: Array


@_kernel
def distance(first: Array, second: Array, size: int) -> int:
    """Count the differences among the first `size` neurons of two states."""
    count = np.int64(0)
    for start in range(0, size, 64):
        count += np.int64(popcount(differences(first, second, start, size)))
    return int(count)


@_kernel
def _shift(
    out: Array,
    base: Array,
    old: Array,
    new: Array,
    outgoing: Array,
    n_visible: int,
    changed: Array,
    changes: Array,
) -> None:
    """Compute the recurrent input in state `new`, given that it is `base` in state `old`."""
    size = len(out)
    for layer in range(1 if n_visible == size else 2):
        first, last = (n_visible, size) if layer else (0, n_visible)
        count = np.uint64(0)
        for start in range(first, last, 64):
            bits = differences(old, new, start, last)
            while bits:
                pre = np.uint64(start + signed(trailing_zeros(bits)))
                bits &= bits - np.uint64(1)
                changed[count], changes[count] = pre, new[pre] - old[pre]
                count += np.uint64(1)
        post, stop = (0, n_visible) if layer or n_visible == size else (n_visible, size)
        while post + WIDE <= stop:
            add_rows_wide(out, base, outgoing, changed, changes, (size, signed(count), post, stop))
            post += WIDE
        while post < stop:
            add_rows_narrow(
                out, base, outgoing, changed, changes, (size, signed(count), post, stop)
            )
            post += NARROW


@_kernel
def _ranked(values: Array, rank: int) -> float:
    """Return the rank-th largest value, by bisection: counting vectorises, sorting does not."""
    low, high = np.float32(_FAR), np.float32(-_FAR)
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    for _ in range(_BISECTIONS):
        middle = np.float32(0.5) * (low + high)
        count = np.int32(0)
        for i in range(len(values)):
            count = np.int32(count + (values[i] >= middle))
        low, high = (middle, high) if count >= rank else (low, middle)
        if count == rank:
            break
    least = np.float32(_FAR)
    for i in range(len(values)):
        least = min(least, values[i] if values[i] >= low else np.float32(_FAR))
    return float(least)


@_kernel
def constrain(network: Network) -> None:
    """After an update: remove self-connections, keep Dale's principle, retune the inhibition."""
    outgoing, feedback, size = network.outgoing, network.feedback, len(network.outgoing)
    for j in range(size):
        outgoing[j, j] = 0
    if network.inhibition == NO_INHIBITION:
        return
    for i in range(size):
        feedback[i] = 0
    for j in range(size):
        for i in range(size):
            weight = max(outgoing[j, i], np.float32(0))
            outgoing[j, i] = weight
            feedback[i] += weight
    total = 0.0
    for i in range(size):
        total += feedback[i]
    for i in range(size):
        own = total / size if network.inhibition == GLOBAL_UNIT else feedback[i]
        feedback[i] = own / (size - 1)


@_kernel
def set_anchor(network: Network, visible: Array) -> None:
    """Compute the input in full, with the visible neurons in this state.

    This is due whenever the weights have changed. It overwrites `network.state`.
    """
    anchor, known, state = network.anchor, network.anchor_recurrent, network.state
    for i in range(len(anchor)):
        anchor[i], known[i] = 0, 0
    for i in range(len(visible)):
        anchor[i] = visible[i]
    outgoing, changed, changes = network.outgoing, network.changed, network.changes
    _shift(known, known, network.zeros, anchor, outgoing, network.n_visible, changed, changes)
    for i in range(len(anchor)):
        state[i], network.recurrent[i] = anchor[i], known[i]


@_kernel
def simulate(network: Network, external: Array, activity: Array, seed: float, goal: int) -> bool:
    """Fill in `activity`, as [step, neuron], from its first row on.

    `seed` is uniform between 0 and 1. Stop, and return True, after a step that leaves at most
    `goal` visible neurons off the anchor.
    """
    state, anchor, recurrent = network.state, network.anchor, network.recurrent
    inputs, threshold, feedback = network.inputs, network.threshold, network.feedback
    size, n_visible, gain, off = len(state), network.n_visible, network.gain, network.off
    counter, bound = scramble(np.uint64(seed * 2.0**53)), 1.0
    for t in range(len(activity)):
        new = activity[t]
        n_flips = distance(new, state, size)
        if n_flips:
            near_anchor = distance(new, anchor, size) <= n_flips
            base, old = (network.anchor_recurrent, anchor) if near_anchor else (recurrent, state)
            changed, changes = network.changed, network.changes
            _shift(recurrent, base, old, new, network.outgoing, n_visible, changed, changes)
            for i in range(size):
                state[i] = new[i]
        if t and goal != NO_GOAL and distance(new, anchor, n_visible) <= goal:
            return True
        if n_flips or t == 0:
            n_active = np.float32(0)
            if network.inhibition in (GLOBAL_UNIT, ADAPTIVE):
                n_active = np.float32(distance(state, network.zeros, size))
            for i in range(size):
                inputs[i] = recurrent[i] - threshold[i] - feedback[i] * n_active
            if network.inhibition == WINNERS:
                fewest, most = network.winners
                level = np.float32(0.5 * (_ranked(inputs, fewest) + _ranked(inputs, most + 1)))
                for i in range(size):
                    inputs[i] -= level
            bound = flip_bound(state, inputs, external, gain)
        if t + 1 == len(activity):
            break
        key, following = scramble(counter + np.uint64(t)), activity[t + 1]
        if bound < RARE:
            for i in range(size):
                following[i] = state[i]
            flip_few(following, inputs, external, gain, off, key, bound)
        else:
            draw_all(following, inputs, external, gain, off, key)
    return False
