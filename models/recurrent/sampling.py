"""Kernels that draw the next state of binary neurons.

Neuron i fires (state 1) with probability 1 / (1 + exp(-gain * h_i)), and is otherwise silent
(state `off`: -1 or 0). Its field h_i is `inputs[i] + external[i]`.

Two methods give this distribution. `draw_all` draws a number for every neuron, in vectors.
`flip_few` is faster when hardly any neuron will change its state, which is called a flip.

The random numbers are hashes of a 64-bit `key`, so the caller gives a new key for each step.
"""

import math

import numpy as np

from spikeplast.arrays import Array
from spikeplast.backends.float32 import VECTOR_MATH, bits_of, from_bits, rough_exp2
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.backends.random import RANDOM_RANGE, random_number

_inline = kernel_without_allocation(forceinline=True, fastmath=VECTOR_MATH)

RARE = 0.01
"""If `flip_bound` is below this, `flip_few` is faster than `draw_all`."""


@_inline
def scramble(counter: np.uint64) -> np.uint64:
    """Hash a counter to 64 random bits, with SplitMix64."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@_inline
def _uniform(counter: np.uint64) -> float:
    """Hash a counter to a number above 0 and at most 1."""
    return float(np.int64(scramble(counter) >> np.uint64(11)) + 1) * 2.0**-53


@_inline
def draw_all(
    state: Array, inputs: Array, external: Array, gain: float, off: int, key: np.uint64
) -> None:
    """Overwrite `state` with a new draw for every neuron."""
    slope = np.float32(-gain / math.log(2))
    for i in range(len(state)):
        odds_against = rough_exp2(slope * (inputs[i] + external[i]))  # exp(-gain * h)
        # A whole number below RANDOM_RANGE, moved to the middle of its interval.
        draw = random_number(key, i) + np.float32(0.5)
        # This is draw / RANDOM_RANGE < 1 / (1 + odds_against), without a division.
        fires = draw * (np.float32(1) + odds_against) < np.float32(RANDOM_RANGE)
        state[i] = np.int8(1) if fires else np.int8(off)


@_inline
def flip_bound(state: Array, inputs: Array, external: Array, gain: float) -> float:
    """Return an upper bound on the probability that any given neuron flips.

    A neuron's *margin* is h if it is active, and -h if it is silent. It flips with probability
    1 / (1 + exp(gain * margin)), which is below exp(-gain * margin).
    """
    # A minimum of integers vectorises, so compare the floats' bits. Positive floats have the same
    # order as their bits, and negative ones come before them. The start keeps the bound above 0:
    # it is at least exp(-50).
    smallest_margin = bits_of(np.float32(50 / gain))
    for i in range(len(state)):
        field = inputs[i] + external[i]
        margin = field if state[i] > 0 else -field
        smallest_margin = min(smallest_margin, bits_of(margin))
    return math.exp(-gain * max(float(from_bits(smallest_margin)), 0.0))


@_inline
def flip_few(
    state: Array,
    inputs: Array,
    external: Array,
    gain: float,
    off: int,
    key: np.uint64,
    bound: float,
) -> None:
    """Advance `state` in place, by thinning. `bound` is the result of `flip_bound`.

    Each neuron becomes a candidate with probability `bound`. A candidate then flips with its true
    probability divided by `bound`. The loop visits only the candidates.
    """
    position = 0.0
    while True:
        key += np.uint64(2)  # each round takes two random numbers
        draw = _uniform(key)
        # Such a draw would jump past the last neuron; this test saves the logarithms.
        if draw < 1 - bound * len(state):
            return
        # The number of neurons before the next candidate has a geometric distribution.
        position += np.floor(math.log(draw) / math.log1p(-bound))
        if position >= len(state):
            return
        i = np.uint64(position)
        margin = (inputs[i] + external[i]) * (1 if state[i] > 0 else -1)
        if _uniform(key + np.uint64(1)) * bound * (1 + math.exp(gain * margin)) < 1:
            state[i] = 1 + off - state[i]  # exchanges 1 and off
        position += 1
