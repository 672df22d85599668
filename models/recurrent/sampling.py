"""Draw every neuron's next state: all at once in vectors, or only the rare ones that flip."""

import math
from typing import Any

import numpy as np

from spikeplast.arrays import Array
from spikeplast.backends.float32 import VECTOR_MATH, bits_of, from_bits, rough_exp2
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.backends.random import RANDOM_RANGE, random_number

_inline = kernel_without_allocation(forceinline=True, fastmath=VECTOR_MATH)

RARE = 0.01
"""Below this chance of a flip, jumping from one candidate to the next beats the vectors."""


@_inline
def scramble(counter: Any) -> Any:
    """SplitMix64: turn a counter into a random key."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@_inline
def _uniform(counter: Any) -> float:
    """Return a number above 0 and at most 1."""
    return float(np.int64(scramble(counter) >> np.uint64(11)) + 1) * 2.0**-53


@_inline
def draw_all(out: Array, inputs: Array, external: Array, gain: float, off: int, key: Any) -> None:
    """Make each neuron fire with probability 1 / (1 + exp(-gain * (inputs + external)))."""
    slope = np.float32(-gain / math.log(2))
    for i in range(len(out)):
        odds_against = rough_exp2(slope * (inputs[i] + external[i]))
        draw = random_number(key, i) + np.float32(0.5)
        fires = draw * (np.float32(1) + odds_against) < np.float32(RANDOM_RANGE)
        out[i] = np.int8(1) if fires else np.int8(off)


@_inline
def flip_bound(state: Array, inputs: Array, external: Array, gain: float) -> float:
    """Return a number that no neuron's probability of changing its state exceeds."""
    # Positive floats are ordered like their bits, and a minimum of integers vectorises.
    least = bits_of(np.float32(50 / gain))
    for i in range(len(state)):
        local = inputs[i] + external[i]
        least = min(least, bits_of(local if state[i] > 0 else -local))
    return math.exp(-gain * max(float(from_bits(least)), 0.0))


@_inline
def flip_few(
    state: Array, inputs: Array, external: Array, gain: float, off: int, key: Any, bound: float
) -> None:
    """The same draw, in place, by thinning: each neuron is a candidate with probability `bound`."""
    position = 0.0
    while True:
        key += np.uint64(2)
        draw = _uniform(key)
        if draw < 1 - bound * len(state):
            return
        position += np.floor(math.log(draw) / math.log1p(-bound))
        if position >= len(state):
            return
        i = np.uint64(position)
        margin = (inputs[i] + external[i]) * (1 if state[i] > 0 else -1)
        if _uniform(key + np.uint64(1)) * bound * (1 + math.exp(gain * margin)) < 1:
            state[i] = 1 + off - state[i]
        position += 1
