"""The exponential for vector code; a call to the C library's keeps a loop scalar."""

import math
from typing import Any

from llvmlite import ir

from .jit import kernel_with
from .lanes import is_single
from .llvm import INT, WORD, Builder, Value, instruction
from .parts import part

_ROUNDER, _SINGLE_ROUNDER = 1.5 * 2.0**52, 1.5 * 2.0**23
"""Adding this rounds to a whole number, and leaves that in the lowest bits."""
_LOG2_E = 1 / math.log(2)
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13))


@part
def exp_and_expm1_of_minus(x: Any) -> tuple[Any, Any]:
    """Return exp(-x) and exp(-x) - 1 to about 1e-15, for a float or lanes from 0 to 700.

    Lanes in single precision get their own precision, from 0 to 80.
    """
    rounder = _SINGLE_ROUNDER if is_single(x) else _ROUNDER
    rounded = rounder - x * _LOG2_E
    power = rounder - rounded
    r = power * _LN2_LOW + (power * _LN2_HIGH - x)
    # Estrin's scheme: its short chains of operations overlap, where Horner's one long chain waits.
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = (r * c[5] + c[4]) * r2 + (r * c[3] + c[2])
    rest = r * c[7] + c[6]
    if not is_single(x):
        rest = (r2 * c[12] + (r * c[11] + c[10])) * r4 + ((r * c[9] + c[8]) * r2 + rest)
    small = (rest * r4 + low) * r2 + r
    scale = _two_to_the(rounded)
    return scale * small + scale, scale * small + (scale - 1.0)


@kernel_with(inline="always")
def exp_near_zero(x: float) -> float:
    """Return the first terms of the same series: exp(x) to 1e-13, for |x| < 0.14 only."""
    x2 = x * x
    x4 = x2 * x2
    tail = (1 / 24 + x / 120) + x2 * (1 / 720 + x / 5040) + x4 / 40320
    return (1 + x) + x2 * (1 / 2 + x / 6) + x4 * tail


@instruction()
def _two_to_the(builder: Builder, rounded: Value) -> Value:
    """Move the whole number in the lowest bits into the exponent."""
    is_narrow = getattr(rounded.type, "element", None) == ir.FloatType()
    words, bias, n_digits = (INT, 127, 23) if is_narrow else (WORD, 1023, 52)
    if isinstance(rounded.type, ir.VectorType):
        words = ir.VectorType(words, rounded.type.count)
    biased = builder.add(builder.bitcast(rounded, words), words(bias))
    return builder.bitcast(builder.shl(biased, words(n_digits)), rounded.type)
