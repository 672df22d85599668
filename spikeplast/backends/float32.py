"""Vector arithmetic in single precision.

The functions have no branch and call no C library, so LLVM can vectorise a loop over them.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy import float32 as f32

from spikeplast.arrays import LANES
from .jit import kernel_with
from .llvm import INT, WORD, Builder, Value, broadcast, instruction, load_at, store_at

NARROW, WIDE = 2 * LANES, 16 * LANES
"""The values in one vector, and in as many vectors as stay in registers."""
_FLOAT = ir.FloatType()
_FLOATS = ir.VectorType(_FLOAT, NARROW)

ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)
LN2 = f32(np.log(2))

# exp(-60) is far above the subnormal numbers, which are slow.
_LARGEST_EXPONENT = f32(60)
EXP2_FIT = tuple(map(f32, (0.01353417, 0.05201146, 0.24144276, 0.69300383, 1.0000026)))
_EXPM1_SERIES = tuple(f32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1))
_ATANH_SERIES = tuple(f32(1 / odd) for odd in (9, 7, 5, 3, 1))
# Promising that there is no NaN lets min and max become single instructions.
VECTOR_MATH = {"contract", "nnan", "nsz"}
inlined = kernel_with(forceinline=True, fastmath=VECTOR_MATH)

bits_of = instruction(types.int32)(lambda builder, value: builder.bitcast(value, INT))
from_bits = instruction(types.float32, widen=False)(lambda build, x: build.bitcast(x, _FLOAT))


@inlined
def polynomial(coefficients: tuple[f32, ...], x: f32) -> f32:
    """Evaluate a polynomial whose coefficients run from the highest power down."""
    value = coefficients[0]
    for index in range(1, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@inlined
def _two_to_the(power: f32) -> Any:
    return from_bits(np.int32((np.int32(power) + 127) << 23))


@inlined
def exp_of_minus_and_complement(x: f32) -> tuple[f32, f32]:
    """Return exp(-x) and 1 - exp(-x) for x >= 0, each to its own relative precision."""
    x = max(-x, -_LARGEST_EXPONENT)
    power = np.floor(x * (ONE / LN2) + HALF)
    rest, scale = x - power * LN2, _two_to_the(power)
    excess = scale * rest * polynomial(_EXPM1_SERIES, rest)
    return scale + excess, (ONE - scale) - excess


@inlined
def rough_exp2(x: f32) -> Any:
    """Return 2**x to 3e-6. Seeded runs that draw against it depend on its every bit."""
    x = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    return _two_to_the(np.floor(x)) * polynomial(EXP2_FIT, x - np.floor(x))


@inlined
def log(x: f32, x_minus_one: f32) -> f32:
    """Return the logarithm of x > 0; near 1 it keeps the precision of `x_minus_one`."""
    power = np.int32(bits_of(x) - 0x3F3504F3) >> 23  # the mantissa lands in [sqrt(1/2), sqrt(2))
    mantissa = from_bits(np.int32(bits_of(x) - (power << 23)))
    ratio: f32 = (x_minus_one if power == 0 else mantissa - ONE) / (mantissa + ONE)
    return f32(np.int32(power)) * LN2 + TWO * ratio * polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def tanh(x: f32) -> f32:
    """Return the hyperbolic tangent."""
    small, rest = exp_of_minus_and_complement(TWO * abs(x))
    magnitude = rest / (ONE + small)
    return magnitude if x > ZERO else -magnitude


def _row_adder(width: int) -> Any:
    """Make `out[i] = base[i] + sum(factors[k] * matrix[rows[k], i] for k in range(count))`.

    It covers `width` values of i from `start` on, and leaves those from `stop` on as they were.
    `numbers` are the matrix's width, `count`, `start` and `stop`. Whole vectors are read, so the
    arrays must come from `aligned_zeros`.
    """

    def emit(
        builder: Builder,
        out: Value,
        base: Value,
        matrix: Value,
        rows: Value,
        factors: Value,
        numbers: Value,
    ) -> None:
        size, count, start, stop = cgutils.unpack_tuple(builder, numbers, 4)
        places = [builder.add(start, WORD(offset)) for offset in range(0, width, NARROW)]
        sums = [
            cgutils.alloca_once_value(builder, load_at(builder, base, at, _FLOATS)) for at in places
        ]
        with cgutils.for_range(builder, count) as loop:
            row, factor = (builder.load(builder.gep(a, [loop.index])) for a in (rows, factors))
            data = builder.gep(matrix, [builder.mul(row, size)])
            factor = broadcast(builder, factor, NARROW)
            for total, place in zip(sums, places, strict=True):
                term = builder.fmul(
                    factor, load_at(builder, data, place, _FLOATS), flags=["contract"]
                )
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for total, place in zip(sums, places, strict=True):
            value = builder.load(total)
            if width == NARROW:
                left = broadcast(builder, builder.trunc(builder.sub(stop, place), INT), NARROW)
                inside = builder.icmp_signed(">", left, left.type(list(range(NARROW))))
                value = builder.select(inside, value, load_at(builder, out, place, _FLOATS))
            store_at(builder, out, place, value)

    return instruction(types.void)(emit)


add_rows_wide, add_rows_narrow = _row_adder(WIDE), _row_adder(NARROW)
