"""Eight floats as one number in compiled code.

This is portable LLVM IR: one instruction an operation with AVX-512, a few on other processors.
Every function takes positions in the flattened array, and checks no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from ..arrays import Array

LANES = 8

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
ZERO = ir.Constant(VECTOR, None)
INDEX = types.int64


class _LanesType(types.Type):  # type: ignore[misc]
    pass


def _model(manager: Any, numba_type: Any) -> Any:
    return models.PrimitiveModel(manager, numba_type, VECTOR)


register_model(_LanesType)(_model)
LANES_TYPE = _LanesType("lanes")


def pointer_at(context: Any, builder: Any, array_type: Any, place: Any, kind: Any) -> Any:
    """Return a pointer of this kind to a place, which is an array and a position in it."""
    array, index = place
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), LANES)(picks))


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == VECTOR:
        return value
    first = builder.insert_element(ZERO, value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _lanewise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """Return a function of two arguments, each of which is lanes or a float."""

    def typed(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *(_as_vector(builder, value) for value in arguments))

        return LANES_TYPE(
            *(t if t == LANES_TYPE else types.float64 for t in (first, second))
        ), generate

    return intrinsic(typed)


def _define_operator(symbol: Any, instruction: str) -> None:
    function = _lanewise(lambda build, a, b: getattr(build, instruction)(a, b, flags=["contract"]))

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: function(a, b)) if LANES_TYPE in (a, b) else None

    overload(symbol, inline="always", strict=False)(choose)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

larger = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))
smaller = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b))
exceeds = _lanewise(lambda build, a, b: build.uitofp(build.fcmp_ordered(">", a, b), VECTOR))
"""1 where the first is greater than the second, else 0."""


def _repeat(typing: Any, value: Any) -> Any:
    return LANES_TYPE(types.float64), lambda _, builder, __, values: _as_vector(builder, values[0])


def _load(typing: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(pointer_at(context, builder, array, arguments, VECTOR), align=8)

    return LANES_TYPE(array, INDEX), generate


def _store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(
            arguments[2], pointer_at(context, builder, array, arguments[:2], VECTOR), align=8
        )

    return types.void(array, INDEX, LANES_TYPE), generate


def fold(builder: Any, vectors: list[Any]) -> Any:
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
        return builder.extract_element(fold(builder, [arguments[0]] * LANES), ir.IntType(32)(0))

    return types.float64(LANES_TYPE), generate


def _gather(typing: Any, array: Any, indices: Any, start: Any) -> Any:
    """Load the values at eight indices, one by one: gather instructions are often slower."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = pointer_at(
            context, builder, indices, arguments[1:], context.get_data_type(indices.dtype)
        )
        values = ZERO
        for lane in map(ir.IntType(32), range(LANES)):
            index = builder.zext(builder.load(builder.gep(first, [lane])), ir.IntType(64))
            place = pointer_at(context, builder, array, (arguments[0], index), ir.DoubleType())
            values = builder.insert_element(values, builder.load(place), lane)
        return values

    return LANES_TYPE(array, indices, INDEX), generate


def _deal(typing: Any, target: Any, row: Any, source: Any, start: Any, stride: Any) -> Any:
    """Copy eight values, `stride` apart, to one row; LLVM's own loop would scatter, slowly."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source_array, first, step = arguments[2:]
        vector = ir.VectorType(context.get_data_type(source.dtype), LANES)
        values = vector(None)
        for lane in range(LANES):
            place = source_array, builder.add(first, builder.mul(step, step.type(lane)))
            value = builder.load(pointer_at(context, builder, source, place, vector.element))
            values = builder.insert_element(values, value, ir.IntType(32)(lane))
        builder.store(values, pointer_at(context, builder, target, arguments[:2], vector), align=1)

    return types.void(target, INDEX, source, INDEX, INDEX), generate


def _largest(typing: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        best = arguments[0]
        for distance in (4, 2, 1):
            other = _shuffle(builder, best, best, [lane ^ distance for lane in range(LANES)])
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float64(LANES_TYPE), generate


def _reaches(typing: Any, first: Any, second: Any) -> Any:
    """Return a number with a bit set for each lane in which the first is at least the second."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered(">=", *arguments), ir.IntType(LANES))
        return builder.zext(flags, ir.IntType(64))

    return types.int64(LANES_TYPE, LANES_TYPE), generate


repeat = intrinsic(_repeat)
load = intrinsic(_load)
store = intrinsic(_store)
gather = intrinsic(_gather)
deal = intrinsic(_deal)
total = intrinsic(_total)
largest = intrinsic(_largest)
reaches = intrinsic(_reaches)


def aligned_zeros(count: int, dtype: Any = np.float64) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = np.dtype(dtype).itemsize
    room = np.zeros(count + 64 // size, dtype)
    skip = -room.ctypes.data % 64 // size
    return room[skip : skip + count]
