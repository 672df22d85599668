"""An exponential that loops can vectorise, as they cannot the C library's."""

import math
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from .jit import kernel_with

_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, and leaves that in the lowest bits."""
_LOG2_E = 1 / math.log(2)
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13))


@kernel_with(forceinline=True)
def decay(x: Any) -> tuple[Any, Any]:
    """Return exp(-x) and exp(-x) - 1, each to about 1e-15 of its value.

    `x` is a float or lanes, from 0 to 700.
    """
    rounded = _ROUNDER - x * _LOG2_E
    power = _ROUNDER - rounded
    r = power * _LN2_LOW + (power * _LN2_HIGH - x)
    # Estrin's scheme: its short chains of operations overlap, where Horner's one long chain waits.
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = (r * c[5] + c[4]) * r2 + (r * c[3] + c[2])
    middle = (r * c[9] + c[8]) * r2 + (r * c[7] + c[6])
    high = r2 * c[12] + (r * c[11] + c[10])
    small = ((high * r4 + middle) * r4 + low) * r2 + r
    scale = _two_to_the(rounded)
    return scale * small + scale, scale * small + (scale - 1.0)


def _exponent_bits(typing: Any, rounded: Any) -> Any:
    """Move the whole number in the lowest bits into the exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, words = arguments[0].type, ir.IntType(64)
        if isinstance(floats, ir.VectorType):
            words = ir.VectorType(words, floats.count)
        biased = builder.add(builder.bitcast(arguments[0], words), ir.Constant(words, 1023))
        return builder.bitcast(builder.shl(biased, ir.Constant(words, 52)), floats)

    return rounded(rounded), generate


_two_to_the = intrinsic(_exponent_bits)
