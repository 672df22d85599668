"""Random numbers for kernels (functions that numba compiles)."""

import numpy as np
from numba import types

from spikeplast.arrays import Ints, Rng
from .jit import kernel
from .llvm import FLOAT, INT, WORD, Builder, Value, instruction

RANDOM_RANGE = 2**23
"""A float32 holds every whole number below this exactly."""


@kernel
def shuffle(order: Ints, rng: Rng) -> None:
    """Shuffle in place (Fisher-Yates). This is several times faster than numba's `shuffle`."""
    for last in range(len(order) - 1, 0, -1):
        other = np.uint64(rng.random() * (last + 1))
        order[last], order[other] = order[other], order[last]


@instruction(types.float32)
def random_number(builder: Builder, key: Value, index: Value) -> Value:
    """Hash a random 64-bit key and an index to a whole number below `RANDOM_RANGE`, as a float32.

    A kernel calls it as `random_number(key, index)`. It keeps no state between calls and works
    in 32 bits, so a loop over the index can be vectorised.
    """
    low = builder.trunc(key, INT)
    high = builder.trunc(builder.lshr(key, WORD(32)), INT)
    # Each multiplication by a large odd number mixes the low bits into the high ones, and each
    # shift with xor mixes the high bits back into the low ones.
    bits = builder.add(builder.mul(builder.trunc(index, INT), INT(0x9E3779B9)), low)
    bits = builder.mul(builder.xor(bits, builder.lshr(bits, INT(16))), INT(0x21F0AAAD))
    bits = builder.xor(bits, high)
    bits = builder.mul(builder.xor(bits, builder.lshr(bits, INT(15))), INT(0x735A2D97))
    # Keep the highest 23 bits.
    return builder.sitofp(builder.lshr(bits, INT(9)), FLOAT)
