"""Exponential functions for kernels that use vector instructions.

A call to the C library's `exp` handles one number at a time, so it keeps a loop from being
vectorised. These functions use only arithmetic. "Lanes" are several floats that a kernel treats
as one number; see `lanes.py`. Keep the order of the operations: any other rounding changes the
results of seeded runs.
"""

import math

from llvmlite import ir

from .float32 import EXP2_FIT, EXPONENT_BIAS, MANTISSA_BITS
from .inline_helpers import inline_helper
from .jit import kernel_with
from .lanes import FloatOrLanes, is_single, on_each_vector
from .llvm import FLOAT, INT, WORD, Builder, Value, instruction, larger_of

# Adding one of these rounds a float to a whole number, which is then in the lowest bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_SINGLE_ROUNDER = 1.5 * 2.0**23
_LOG2_E = 1 / math.log(2)
# ln 2 in two parts. The first is short, so its product with a whole number is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13))
# The square of 2**-40 is still far above the subnormal numbers, which are slow.
_LEAST_EXPONENT = -40.0


@inline_helper
def exp_and_expm1_of_minus(x: FloatOrLanes) -> tuple[FloatOrLanes, FloatOrLanes]:
    """Return exp(-x) and exp(-x) - 1 to about 1e-15, for x from 0 to 700. For kernels only.

    Lanes of float32 get single precision, for x from 0 to 80.
    """
    # Write -x as r - power * ln 2, with a whole `power` and a small r.
    rounder = _SINGLE_ROUNDER if is_single(x) else _ROUNDER
    rounded = rounder - x * _LOG2_E
    power = rounder - rounded
    r = power * _LN2_LOW + (power * _LN2_HIGH - x)
    # Sum the Taylor series by Estrin's scheme, whose short chains of operations run in parallel.
    c = _TAYLOR
    r2 = r * r
    r4 = r2 * r2
    low_terms = (r * c[5] + c[4]) * r2 + (r * c[3] + c[2])
    high_terms = r * c[7] + c[6]
    if not is_single(x):
        highest_terms = r2 * c[12] + (r * c[11] + c[10])
        high_terms = highest_terms * r4 + ((r * c[9] + c[8]) * r2 + high_terms)
    expm1_of_r = (high_terms * r4 + low_terms) * r2 + r
    scale = _power_of_two(rounded)
    return scale * expm1_of_r + scale, scale * expm1_of_r + (scale - 1.0)


@instruction()
def _power_of_two(builder: Builder, rounded: Value) -> Value:
    """Return 2**n, where n is the whole number in the lowest bits of a float or a vector."""

    def emit(value: Value) -> Value:
        if getattr(value.type, "element", None) == FLOAT:
            integer = INT
            bias = EXPONENT_BIAS
            mantissa_bits = MANTISSA_BITS
        else:
            integer = WORD
            # The same two numbers for a float64.
            bias = 1023
            mantissa_bits = 52
        if isinstance(value.type, ir.VectorType):
            integer = ir.VectorType(integer, value.type.count)
        exponent = builder.add(builder.bitcast(value, integer), integer(bias))
        return builder.bitcast(builder.shl(exponent, integer(mantissa_bits)), value.type)

    if isinstance(rounded.type, ir.ArrayType):
        return on_each_vector(builder, emit, rounded)
    return emit(rounded)


@kernel_with(inline="always")
def exp_near_zero(x: float) -> float:
    """Return exp(x) to 1e-13, for |x| < 0.14 only, from the first terms of its Taylor series."""
    x2 = x * x
    x4 = x2 * x2
    tail = (1 / 24 + x / 120) + x2 * (1 / 720 + x / 5040) + x4 / 40320
    return (1 + x) + x2 * (1 / 2 + x / 6) + x4 * tail


@instruction()
def exp2(builder: Builder, values: Value) -> Value:
    """Return 2**x to 3e-6, for lanes of float32 with x <= 0. An x below -40 counts as -40.

    It has the polynomial of `float32.rough_exp2`, but rounds x differently.
    """

    def emit(x: Value) -> Value:
        floats = x.type
        integers = ir.VectorType(INT, floats.count)
        bias = floats(float(EXPONENT_BIAS))
        x = larger_of(builder, x, floats(_LEAST_EXPONENT))
        # The sum is positive, so truncation rounds it down. It gives the exponent's bits.
        exponent = builder.fptosi(builder.fadd(x, bias), integers)
        fraction = builder.fsub(x, builder.fsub(builder.sitofp(exponent, floats), bias))
        value = floats(float(EXP2_FIT[0]))
        for coefficient in EXP2_FIT[1:]:
            product = builder.fmul(value, fraction, flags=["contract"])
            value = builder.fadd(product, floats(float(coefficient)), flags=["contract"])
        scale = builder.bitcast(builder.shl(exponent, integers(MANTISSA_BITS)), floats)
        return builder.fmul(value, scale)

    return on_each_vector(builder, emit, values)
