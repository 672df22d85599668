"""The vector operations of a time step, in portable LLVM IR, and the memory that they need.

Some read a whole vector where only a part belongs to the array, so their arrays must come from
`allocate`.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spikeplast.arrays import Array
from spikeplast.backends.lanes import aligned_zeros

LANES = 16
WIDE = 8 * LANES
"""As many sums as stay in registers."""
RANDOM_RANGE = 2**23

_LINE = 64
_INT, _LONG, _FLOAT = ir.IntType(32), ir.IntType(64), ir.FloatType()
_FLOATS, _BYTES = ir.VectorType(_FLOAT, LANES), ir.VectorType(ir.IntType(8), _LINE)


def allocate(dtype: Any, *shape: int) -> Array:
    """Return zeros that start on a cache line and are followed by a spare one."""
    count = math.prod(shape)
    return aligned_zeros(count + _LINE, dtype)[:count].reshape(shape)


def _arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(signature.args, arguments, strict=True)
    return [context.make_array(t)(context, builder, a) for t, a in pairs if hasattr(t, "ndim")]


def _at(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))


def _differences(typing: Any, first: Any, second: Any, start: Any, stop: Any) -> Any:
    """Return a word whose bit k says that the bytes at start + k < stop differ."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, stop = arguments[2:]
        blocks = [
            builder.load(_at(builder, array.data, start, _BYTES), align=1)
            for array in _arrays(context, builder, signature, arguments)
        ]
        bits = builder.bitcast(builder.icmp_signed("!=", *blocks), _LONG)
        left = builder.sub(stop, start)
        inside = builder.and_(bits, builder.not_(builder.shl(_LONG(-1), left)))
        return builder.select(builder.icmp_signed("<", left, _LONG(_LINE)), inside, bits)

    return types.uint64(first, second, types.int64, types.int64), generate


def _row_adder(width: int) -> Any:
    """Make `out[i] = base[i] + sum(factors[k] * matrix[rows[k], i] for k in range(count))`.

    It covers `width` values of i from `start` on, and leaves those from `stop` on as they were.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, base, matrix, rows, factors = _arrays(context, builder, signature, arguments)
        count, start, stop = arguments[5:]
        places = [builder.add(start, _LONG(offset)) for offset in range(0, width, LANES)]

        def load(data: Any, place: Any) -> Any:
            return builder.load(_at(builder, data, place, _FLOATS), align=4)

        sums = [cgutils.alloca_once_value(builder, load(base.data, place)) for place in places]
        with cgutils.for_range(builder, count) as loop:
            row = builder.load(builder.gep(rows.data, [loop.index]))
            data = builder.gep(
                matrix.data, [builder.mul(row, builder.extract_value(matrix.shape, 1))]
            )
            factor = _splat(builder, builder.load(builder.gep(factors.data, [loop.index])))
            for total, place in zip(sums, places, strict=True):
                term = builder.fmul(factor, load(data, place), flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for total, place in zip(sums, places, strict=True):
            value = builder.load(total)
            if width == LANES:
                left = _splat(builder, builder.trunc(builder.sub(stop, place), _INT))
                inside = builder.icmp_signed(">", left, left.type(list(range(LANES))))
                value = builder.select(inside, value, load(out.data, place))
            builder.store(value, _at(builder, out.data, place, _FLOATS), align=4)

    def add_rows(
        typing: Any,
        out: Any,
        base: Any,
        matrix: Any,
        rows: Any,
        factors: Any,
        count: Any,
        start: Any,
        stop: Any,
    ) -> Any:
        return types.void(out, base, matrix, rows, factors, *[types.int64] * 3), generate

    return intrinsic(add_rows)


def _random_number(typing: Any, key: Any, index: Any) -> Any:
    """Hash a random key and a neuron's index to a whole number below `RANDOM_RANGE`.

    With no state to carry from neuron to neuron, and in 32 bits, a loop over it vectorises.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        key, index = arguments
        low, high = builder.trunc(key, _INT), builder.trunc(builder.lshr(key, _LONG(32)), _INT)
        bits = builder.add(builder.mul(builder.trunc(index, _INT), _INT(0x9E3779B9)), low)
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, _INT(16))), _INT(0x21F0AAAD))
        bits = builder.xor(bits, high)
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, _INT(15))), _INT(0x735A2D97))
        return builder.sitofp(builder.lshr(bits, _INT(9)), _FLOAT)

    return types.float32(types.uint64, types.int64), generate


def _times_power_of_two(typing: Any, value: Any, exponent: Any) -> Any:
    """Return value * 2**exponent, for a whole exponent and a result in the normal range."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shifted = builder.shl(builder.fptosi(arguments[1], _INT), _INT(23))
        return builder.bitcast(builder.add(builder.bitcast(arguments[0], _INT), shifted), _FLOAT)

    return types.float32(types.float32, types.float32), generate


differences = intrinsic(_differences)
add_rows_wide = _row_adder(WIDE)
add_rows_narrow = _row_adder(LANES)
random_number = intrinsic(_random_number)
times_power_of_two = intrinsic(_times_power_of_two)
