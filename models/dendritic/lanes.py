"""Eight floats as one number in compiled code, and sums of weights under masks of bits.

This is portable LLVM IR: one instruction an operation with AVX-512, a few on other processors.
Every function takes positions in the flattened array, and checks no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from spikeplast.families.dendritic import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = ir.Constant(_VECTOR, None)
_INDEX = types.int64


class _LanesType(types.Type):  # type: ignore[misc]
    pass


def _model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, _VECTOR)


register_model(_LanesType)(_model)
_LANES = _LanesType("lanes")


def _at(context: Any, builder: Any, array_type: Any, place: Any, kind: Any) -> Any:
    """Return a pointer of this kind to a place, which is an array and a position in it."""
    array, index = place
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), LANES)(picks))


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_ZERO, value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """Return a function of two arguments, each of which is lanes or a float."""

    def typed(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *(_as_vector(builder, value) for value in arguments))

        return _LANES(*(t if t == _LANES else types.float64 for t in (first, second))), generate

    return intrinsic(typed)


def _define_operator(symbol: Any, instruction: str) -> None:
    function = _lanewise(lambda build, a, b: getattr(build, instruction)(a, b, flags=["contract"]))

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: function(a, b)) if _LANES in (a, b) else None

    overload(symbol, inline="always", strict=False)(choose)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

larger = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))
smaller = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b))
exceeds = _lanewise(lambda build, a, b: build.uitofp(build.fcmp_ordered(">", a, b), _VECTOR))
"""1 where the first is greater than the second, else 0."""


def _repeat(typing: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _, builder, __, values: _as_vector(builder, values[0])


def _load(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_at(context, builder, array, arguments, _VECTOR), align=8)

    return _LANES(array, _INDEX), generate


def _store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _at(context, builder, array, arguments[:2], _VECTOR), align=8)

    return types.void(array, _INDEX, _LANES), generate


def _fold(builder: Any, vectors: list[Any]) -> Any:
    """Return a vector with the total of each of eight vectors, by adding neighbours in pairs."""
    even, odd = list(range(0, 2 * LANES, 2)), list(range(1, 2 * LANES, 2))
    while len(vectors) > 1:
        vectors = [
            builder.fadd(_shuffle(builder, a, b, even), _shuffle(builder, a, b, odd))
            for a, b in zip(vectors[::2], vectors[1::2], strict=True)
        ]
    return vectors[0]


def _total(typing: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_fold(builder, [arguments[0]] * LANES), ir.IntType(32)(0))

    return types.float64(_LANES), generate


def _masked_sums(typing: Any, weights: Any, row: Any, bits: Any, start: Any, n_bytes: Any) -> Any:
    """For eight rows of weights from `row` on, add up those whose bit is set.

    The bits of each row take `n_bytes`, and those of the first lie at `start`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weight_array, first_row, bit_array, first_byte, row_bytes = arguments
        index = row_bytes.type
        vectors = _at(context, builder, weights, (weight_array, index(0)), _VECTOR)
        vectors = builder.gep(vectors, [builder.mul(first_row, row_bytes)])
        masks = _at(context, builder, bits, (bit_array, first_byte), ir.IntType(LANES))
        sums = [cgutils.alloca_once_value(builder, _ZERO) for _ in range(LANES)]
        with cgutils.for_range(builder, row_bytes) as loop:
            for lane, running in enumerate(sums):
                place = [builder.add(builder.mul(index(lane), row_bytes), loop.index)]
                mask = builder.load(builder.gep(masks, place))
                mask = builder.bitcast(mask, ir.VectorType(ir.IntType(1), LANES))
                before = builder.load(running)
                after = builder.fadd(before, builder.load(builder.gep(vectors, place), align=8))
                builder.store(builder.select(mask, after, before), running)
        return _fold(builder, [builder.load(running) for running in sums])

    return _LANES(weights, _INDEX, bits, _INDEX, _INDEX), generate


def _unpack_word(typing: Any, bits: Any, start: Any, target: Any, place: Any) -> Any:
    """Write the 64 bits from byte `start` on as 64 bytes of 0 or 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.load(_at(context, builder, bits, arguments[:2], ir.IntType(64)), align=1)
        flags = builder.bitcast(word, ir.VectorType(ir.IntType(1), 64))
        unpacked = builder.zext(flags, ir.VectorType(ir.IntType(8), 64))
        builder.store(
            unpacked, _at(context, builder, target, arguments[2:], unpacked.type), align=1
        )

    return types.void(bits, _INDEX, target, _INDEX), generate


repeat = intrinsic(_repeat)
load = intrinsic(_load)
store = intrinsic(_store)
total = intrinsic(_total)
masked_sums = intrinsic(_masked_sums)
unpack_word = intrinsic(_unpack_word)
