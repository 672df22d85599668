"""Branch-free single-precision functions that LLVM turns into vector code inside a loop.

The C library's exp, log and erfc are calls, which would keep a sweep scalar.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import float32 as f32

from .jit import kernel_with

ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)
LN2 = f32(np.log(2))

# exp(-60) is far above the subnormal numbers, which are slow.
_LOWEST_EXPONENT = f32(-60)
_EXPM1_SERIES = tuple(f32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1))
_ATANH_SERIES = tuple(f32(1 / odd) for odd in (9, 7, 5, 3, 1))
# Least-squares fit of exp(z**2 / 2) P(Z > z) / t in t = 1 / (1 + z / 4), good to 2e-6 for z >= 0.
_TAIL_FIT = tuple(map(f32, [
    -0.040078374, 0.0886378376, 0.00305511356, 0.0763054036,
    0.0789588021, 0.0936528967, 0.0997320636, 0.0997355781,
]))  # fmt: skip

# Promising that there is no NaN lets min and max become single instructions.
VECTOR_MATH = {"contract", "nnan", "nsz"}
_INLINED = {"forceinline": True, "fastmath": VECTOR_MATH}


def _reinterpret(source: Any, target: Any) -> Any:
    """Return a compiled function that reads the bits of one type as another."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing, value: (target(source), generate))


_bits = _reinterpret(types.float32, types.int32)
_from_bits = _reinterpret(types.int32, types.float32)


@kernel_with(**_INLINED)
def _polynomial(coefficients: tuple[f32, ...], x: f32) -> f32:
    value = coefficients[0]
    for index in range(1, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@kernel_with(**_INLINED)
def decay(x: f32) -> tuple[f32, f32]:
    """Return exp(-x) and 1 - exp(-x) for x >= 0, each to its own relative precision."""
    x = max(-x, _LOWEST_EXPONENT)
    power = np.floor(x * (ONE / LN2) + HALF)
    rest = x - power * LN2
    scale = _from_bits(np.int32((np.int32(power) + 127) << 23))
    excess = scale * rest * _polynomial(_EXPM1_SERIES, rest)
    return scale + excess, (ONE - scale) - excess


@kernel_with(**_INLINED)
def log(x: f32, x_minus_one: f32) -> f32:
    """Return the logarithm of x > 0; near 1 it keeps the precision of `x_minus_one`."""
    power = np.int32(_bits(x) - 0x3F3504F3) >> 23  # the mantissa lands in [sqrt(1/2), sqrt(2))
    mantissa = _from_bits(np.int32(_bits(x) - (power << 23)))
    ratio: f32 = (x_minus_one if power == 0 else mantissa - ONE) / (mantissa + ONE)
    return f32(np.int32(power)) * LN2 + TWO * ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@kernel_with(**_INLINED)
def tanh(x: f32) -> f32:
    """Return the hyperbolic tangent."""
    small, rest = decay(TWO * abs(x))
    magnitude = rest / (ONE + small)
    return magnitude if x > ZERO else -magnitude


@kernel_with(**_INLINED)
def hazard(z: f32) -> f32:
    """Return -ln P(Z < z) for a unit Gaussian Z, which is finite for every z."""
    t = ONE / (ONE + f32(0.25) * abs(z))
    exponent = HALF * z * z
    scaled_tail = t * _polynomial(_TAIL_FIT, t)
    tail = scaled_tail * decay(exponent)[0]
    above = z > ZERO
    logarithm = log(ONE - tail if above else scaled_tail, -tail if above else scaled_tail - ONE)
    return (ZERO if above else exponent) - logarithm
