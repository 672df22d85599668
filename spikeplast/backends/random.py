"""Random numbers in compiled code."""

import numpy as np
from llvmlite import ir
from numba import types

from spikeplast.arrays import Ints, Rng
from .jit import kernel
from .llvm import INT, WORD, Builder, Value, instruction

RANDOM_RANGE = 2**23


@kernel
def shuffle(order: Ints, rng: Rng) -> None:
    """Fisher-Yates, in place; several times faster than numba's own."""
    for last in range(len(order) - 1, 0, -1):
        other = np.uint64(rng.random() * (last + 1))
        order[last], order[other] = order[other], order[last]


@instruction(types.float32)
def random_number(builder: Builder, key: Value, index: Value) -> Value:
    """Hash a random key and an index to a whole number below `RANDOM_RANGE`.

    It carries no state from one index to the next and works in 32 bits, so a loop vectorises.
    """
    low, high = builder.trunc(key, INT), builder.trunc(builder.lshr(key, WORD(32)), INT)
    bits = builder.add(builder.mul(builder.trunc(index, INT), INT(0x9E3779B9)), low)
    bits = builder.mul(builder.xor(bits, builder.lshr(bits, INT(16))), INT(0x21F0AAAD))
    bits = builder.xor(bits, high)
    bits = builder.mul(builder.xor(bits, builder.lshr(bits, INT(15))), INT(0x735A2D97))
    return builder.sitofp(builder.lshr(bits, INT(9)), ir.FloatType())
