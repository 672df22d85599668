"""Kernels for the dynamics of the recurrent network (Saglietti et al. 2018, eq. 2.1).

A *state* has one int8 for each neuron: 1 (active) or `off` (silent: -1 or 0). In each step, all
neurons draw a new state from their local field

    h_i = sum_j J_ij s_j - theta_i - inhibition_i

plus an external field. The sum over j is the *recurrent input*. To save time, it is not computed
in full at each step. It is known for two states: the present one, and the *anchor*, which is
usually the pattern that is being learned or tested. For a new state, the kernels start from the
nearer of the two, and add only the weights of the neurons that differ.

The kernels read whole SIMD vectors, so all arrays must come from `aligned_zeros`, which pads them.
"""

from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Array
from spikeplast.backends.bits import differences, popcount, trailing_zeros
from spikeplast.backends.float32 import NARROW, VECTOR_MATH, WIDE, add_rows_narrow, add_rows_wide
from spikeplast.backends.jit import kernel_without_allocation, signed
from .sampling import RARE, draw_all, flip_bound, flip_few, scramble

# The kinds of inhibition.
NO_INHIBITION = 0
GLOBAL_UNIT = 1
"""All neurons get the number of active neurons times the mean of all weights."""
WINNERS = 2
"""All neurons get the level that leaves a given number of them with a positive local field."""
ADAPTIVE = 3
"""A neuron gets the number of active neurons times the mean of its own incoming weights."""

NO_GOAL = np.int64(-1)
"""Tells `simulate` to run all steps. For a plain -1, numba would compile it a second time."""

_kernel = kernel_without_allocation(fastmath=VECTOR_MATH)
_HUGE = 1e30
_BISECTIONS = 24  # one for each significant bit of a float32


class NetworkArrays(NamedTuple):
    """A network's parameters, and the working memory of its simulation."""

    outgoing: Array
    """The weights as [pre, post]."""
    threshold: Array
    n_visible: int
    """The visible neurons come first. If there are others, only the two layers are connected."""
    off: int
    gain: float
    """A neuron fires with probability 1 / (1 + exp(-gain * field))."""
    inhibition: int
    """NO_INHIBITION, GLOBAL_UNIT, WINNERS or ADAPTIVE."""
    fewest_winners: int
    most_winners: int
    """The fewest and the most neurons that WINNERS should leave active."""
    feedback: Array
    """The inhibition that each neuron gets for every active neuron."""
    state: Array
    recurrent: Array
    """The recurrent input in `state`."""
    anchor: Array
    anchor_recurrent: Array
    """The recurrent input in `anchor`."""
    inputs: Array
    """The local fields in `state`, without the external field."""
    zeros: Array
    """A state of zeros, which is never written."""
    changed: Array
    changes: Array
    """Room to list the neurons that differ between two states, and their differences."""


@_kernel
def distance(first: Array, second: Array, size: int) -> int:
    """Count the differences among the first `size` neurons of two states."""
    count = np.int64(0)
    for start in range(0, size, 64):
        count += np.int64(popcount(differences(first, second, start, size)))
    return int(count)


@_kernel
def _update_recurrent(
    new_input: Array,
    old_input: Array,
    old_state: Array,
    new_state: Array,
    outgoing: Array,
    n_visible: int,
    changed: Array,
    changes: Array,
) -> None:
    """Fill in `new_input`, the recurrent input in `new_state`, from that in `old_state`."""
    size = len(new_input)
    has_hidden = n_visible != size
    for layer in range(2 if has_hidden else 1):
        # Layer 0 is visible, and layer 1 hidden. With two layers, each sends to the other.
        pre_start = 0 if layer == 0 else n_visible
        pre_stop = n_visible if layer == 0 else size
        sends_to_hidden = has_hidden and layer == 0
        post = n_visible if sends_to_hidden else 0
        post_stop = size if sends_to_hidden else n_visible

        # List the neurons that differ. One bit stands for each of 64 neurons.
        count = np.uint64(0)
        for start in range(pre_start, pre_stop, 64):
            bits = differences(old_state, new_state, start, pre_stop)
            while bits:
                pre = np.uint64(start + signed(trailing_zeros(bits)))
                bits &= bits - np.uint64(1)  # clears the lowest set bit
                changed[count] = pre
                changes[count] = new_state[pre] - old_state[pre]
                count += np.uint64(1)

        # new_input[i] = old_input[i] + the sum of changes[k] * outgoing[changed[k], i], for a
        # block of neurons i at a time: WIDE (several vectors), then NARROW (one) for the rest.
        while post + WIDE <= post_stop:
            bounds = (size, signed(count), post, post_stop)
            add_rows_wide(new_input, old_input, outgoing, changed, changes, bounds)
            post += WIDE
        while post < post_stop:
            bounds = (size, signed(count), post, post_stop)
            add_rows_narrow(new_input, old_input, outgoing, changed, changes, bounds)
            post += NARROW


@_kernel
def _nth_largest(values: Array, rank: int) -> float:
    """Return the largest value for rank 1, the second largest for rank 2, and so on.

    This bisects for a level that `rank` values reach, since counting vectorises and sorting
    does not.
    """
    low = np.float32(_HUGE)
    high = np.float32(-_HUGE)
    for i in range(len(values)):
        low = min(low, values[i])
        high = max(high, values[i])
    for _ in range(_BISECTIONS):
        middle = np.float32(0.5) * (low + high)
        count = np.int32(0)
        for i in range(len(values)):
            count = np.int32(count + (values[i] >= middle))
        if count >= rank:
            low = middle
        else:
            high = middle
        if count == rank:
            break
    # The answer is the smallest value that reaches the level.
    smallest = np.float32(_HUGE)
    for i in range(len(values)):
        smallest = min(smallest, values[i] if values[i] >= low else np.float32(_HUGE))
    return float(smallest)


@_kernel
def constrain(network: NetworkArrays) -> None:
    """Make the weights valid after a rule has changed them.

    Self-connections become zero. With inhibition, negative weights become zero too (Dale's
    principle), and `feedback` is computed from the new weights.
    """
    outgoing = network.outgoing
    feedback = network.feedback
    size = len(outgoing)
    for j in range(size):
        outgoing[j, j] = 0
    if network.inhibition == NO_INHIBITION:
        return
    # First, `feedback` collects the sum of each neuron's incoming weights.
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
        incoming = total / size if network.inhibition == GLOBAL_UNIT else feedback[i]
        feedback[i] = incoming / (size - 1)


@_kernel
def set_anchor(network: NetworkArrays, visible: Array) -> None:
    """Make this state of the visible neurons the anchor, and compute its input in full.

    Call this before `simulate` whenever the weights have changed. Hidden neurons are 0 in the
    anchor. The anchor also becomes `network.state`.
    """
    anchor = network.anchor
    anchor_recurrent = network.anchor_recurrent
    for i in range(len(anchor)):
        anchor[i] = 0
        anchor_recurrent[i] = 0
    for i in range(len(visible)):
        anchor[i] = visible[i]
    _update_recurrent(
        new_input=anchor_recurrent,
        old_input=anchor_recurrent,
        old_state=network.zeros,
        new_state=anchor,
        outgoing=network.outgoing,
        n_visible=network.n_visible,
        changed=network.changed,
        changes=network.changes,
    )
    for i in range(len(anchor)):
        network.state[i] = anchor[i]
        network.recurrent[i] = anchor_recurrent[i]


@_kernel
def simulate(
    network: NetworkArrays, external: Array, activity: Array, seed: float, goal: np.int64
) -> bool:
    """Fill in `activity`, as [step, neuron], starting from the state in its row 0.

    `external` is each neuron's external field, and `seed` a random number between 0 and 1.
    As soon as a step leaves at most `goal` visible neurons different from the anchor, stop and
    return True. Otherwise return False, with the last state's local fields in `network.inputs`.
    """
    state = network.state
    anchor = network.anchor
    recurrent = network.recurrent
    inputs = network.inputs
    threshold = network.threshold
    feedback = network.feedback
    size = len(state)
    counter = scramble(np.uint64(seed * 2.0**53))  # a hash of the seed's 53 random bits
    max_flip_probability = 1.0
    for t in range(len(activity)):
        # Bring `state` and `recurrent` up to step t.
        new_state = activity[t]
        n_flips = distance(new_state, state, size)
        if n_flips > 0:
            anchor_is_nearer = distance(new_state, anchor, size) <= n_flips
            _update_recurrent(
                new_input=recurrent,
                old_input=network.anchor_recurrent if anchor_is_nearer else recurrent,
                old_state=anchor if anchor_is_nearer else state,
                new_state=new_state,
                outgoing=network.outgoing,
                n_visible=network.n_visible,
                changed=network.changed,
                changes=network.changes,
            )
            for i in range(size):
                state[i] = new_state[i]
        if t > 0 and goal != NO_GOAL and distance(new_state, anchor, network.n_visible) <= goal:
            return True

        # Compute the local fields, unless they are those of the step before.
        if n_flips > 0 or t == 0:
            n_active = np.float32(0)
            if network.inhibition in (GLOBAL_UNIT, ADAPTIVE):
                n_active = np.float32(distance(state, network.zeros, size))
            for i in range(size):
                inputs[i] = recurrent[i] - threshold[i] - feedback[i] * n_active
            if network.inhibition == WINNERS:
                last_winner = _nth_largest(inputs, network.fewest_winners)
                first_loser = _nth_largest(inputs, network.most_winners + 1)
                level = np.float32(0.5 * (last_winner + first_loser))
                for i in range(size):
                    inputs[i] -= level
            max_flip_probability = flip_bound(state, inputs, external, network.gain)
        if t + 1 == len(activity):
            break

        # Draw step t + 1.
        key = scramble(counter + np.uint64(t))
        next_state = activity[t + 1]
        if max_flip_probability < RARE:  # both branches draw from the same distribution
            for i in range(size):
                next_state[i] = state[i]
            flip_few(
                next_state, inputs, external, network.gain, network.off, key, max_flip_probability
            )
        else:
            draw_all(next_state, inputs, external, network.gain, network.off, key)
    return False
