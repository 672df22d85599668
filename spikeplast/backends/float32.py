"""Fast arithmetic in single precision (float32), for kernels.

The functions of one number have no branches and call no C library, so LLVM can vectorise a loop
that calls them. The last two functions add up rows of a matrix with the lanes of `lanes.py`.
"""

import numpy as np
from numba import types
from numpy import float32 as f32

from spikeplast.arrays import LANES, Array, Ints
from . import lanes
from .inline_helpers import inline_helper
from .jit import kernel_with
from .llvm import FLOAT, INT, Builder, Value, instruction

NARROW = lanes.SINGLE_LANES
"""The number of values in one vector."""
WIDE = 8 * NARROW
"""The number of values in as many vectors as fit into the registers."""
# The `size` argument of `lanes.load` that gives `WIDE` lanes.
_WIDE_SIZE = (0,) * (WIDE // LANES)

# A Python number would turn the arithmetic into double precision.
ZERO = f32(0)
HALF = f32(0.5)
ONE = f32(1)
TWO = f32(2)
LN2 = f32(np.log(2))

# The layout of a float32: its exponent plus the bias stands above the bits of its mantissa.
EXPONENT_BIAS = 127
MANTISSA_BITS = 23
_BITS_OF_SQRT_HALF = 0x3F3504F3

# Exponents are cut at +-60, since exp(-60) is far above the subnormal numbers, which are slow.
_LARGEST_EXPONENT = f32(60)
EXP2_FIT = tuple(map(f32, (0.01353417, 0.05201146, 0.24144276, 0.69300383, 1.0000026)))
"""The coefficients of a polynomial for 2**x from 0 to 1."""
_EXPM1_SERIES = tuple(f32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1))
_ATANH_SERIES = tuple(f32(1 / odd) for odd in (9, 7, 5, 3, 1))

VECTOR_MATH = {"contract", "nnan", "nsz"}
"""numba's `fastmath` flags. With the promise of no NaN, min and max are single instructions."""
inlined = kernel_with(forceinline=True, fastmath=VECTOR_MATH)
"""The decorator for a function that a vectorised loop calls."""


@instruction(types.int32)
def bits_of(builder: Builder, value: Value) -> Value:
    """Return the bits of a float32 as an int32."""
    return builder.bitcast(value, INT)


@instruction(types.float32, widen=False)
def from_bits(builder: Builder, bits: Value) -> Value:
    """Return the float32 that has the bits of an int32."""
    return builder.bitcast(bits, FLOAT)


@inlined
def polynomial(coefficients: tuple[f32, ...], x: f32) -> f32:
    """Evaluate a polynomial whose coefficients run from the highest power down."""
    value = coefficients[0]
    for index in range(1, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@inlined
def _power_of_two(power: f32) -> f32:
    """Return 2**power, for a whole number."""
    result: f32 = from_bits(np.int32((np.int32(power) + EXPONENT_BIAS) << MANTISSA_BITS))
    return result


@inlined
def exp_of_minus_and_complement(x: f32) -> tuple[f32, f32]:
    """Return exp(-x) and 1 - exp(-x) for x >= 0, both with full relative precision."""
    x = max(-x, -_LARGEST_EXPONENT)
    power = np.floor(x * (ONE / LN2) + HALF)
    remainder = x - power * LN2
    scale = _power_of_two(power)
    excess = scale * remainder * polynomial(_EXPM1_SERIES, remainder)
    return scale + excess, (ONE - scale) - excess


@inlined
def rough_exp2(x: f32) -> f32:
    """Return 2**x to 3e-6. Seeded runs that compare it with random numbers depend on every bit."""
    x = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    return _power_of_two(np.floor(x)) * polynomial(EXP2_FIT, x - np.floor(x))


@inlined
def log(x: f32, x_minus_one: f32) -> f32:
    """Return the logarithm of x > 0. Near 1, it has the relative precision of `x_minus_one`."""
    # Write x as mantissa * 2**power, with the mantissa between sqrt(1/2) and sqrt(2).
    power = np.int32(bits_of(x) - _BITS_OF_SQRT_HALF) >> MANTISSA_BITS
    mantissa = from_bits(np.int32(bits_of(x) - (power << MANTISSA_BITS)))
    # log(m) = 2 atanh((m - 1) / (m + 1))
    ratio: f32 = (x_minus_one if power == 0 else mantissa - ONE) / (mantissa + ONE)
    return f32(np.int32(power)) * LN2 + TWO * ratio * polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def tanh(x: f32) -> f32:
    """Return the hyperbolic tangent."""
    exponential, complement = exp_of_minus_and_complement(TWO * abs(x))
    magnitude = complement / (ONE + exponential)
    return magnitude if x > ZERO else -magnitude


@inline_helper
def add_rows_wide(
    out: Array,
    base: Array,
    matrix: Array,
    rows: Ints,
    factors: Array,
    numbers: tuple[int, int, int, int],
) -> None:
    """Set `out[i] = base[i] + sum(factors[k] * matrix[rows[k], i] for k in range(count))`.

    `numbers` is `(row_length, count, start, stop)`. The i are the `WIDE` ones from `start` on,
    and must all be below `stop`.
    """
    row_length, count, start, _stop = numbers
    sums = lanes.load(base, start, _WIDE_SIZE)
    for k in range(count):
        sums = sums + factors[k] * lanes.load(matrix, rows[k] * row_length + start, _WIDE_SIZE)
    lanes.store(out, start, sums)


@inline_helper
def add_rows_narrow(
    out: Array,
    base: Array,
    matrix: Array,
    rows: Ints,
    factors: Array,
    numbers: tuple[int, int, int, int],
) -> None:
    """Like `add_rows_wide`, for `NARROW` values of i. From `stop` on, `out` does not change.

    It still reads whole vectors, so the arrays must come from `lanes.aligned_zeros`.
    """
    row_length, count, start, stop = numbers
    sums = lanes.load(base, start)
    for k in range(count):
        sums = sums + factors[k] * lanes.load(matrix, rows[k] * row_length + start)
    lanes.store_until(out, start, stop, sums)
