"""Vectors of eight floats, or of sixteen in single precision, which kernels use like numbers."""

import functools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from spikeplast.arrays import LANES, Array
from .llvm import INT, WORD, Builder, Value, broadcast, instruction, larger_of, load_at, store_at

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
SINGLE_LANES = 2 * LANES
_SINGLES = ir.VectorType(ir.FloatType(), SINGLE_LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    @staticmethod
    def emitter(name: str) -> Callable[..., Value]:
        """Arithmetic stands here, where the digest of a kernel with lanes reaches it."""
        return _on_vectors(lambda build, a, b: getattr(build, name)(a, b, flags=["contract"]))


LANES_TYPE, _SINGLES_TYPE = _LanesType("lanes"), _LanesType("single_lanes")
register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, VECTOR if kind == LANES_TYPE else _SINGLES
    )
)


def _type_for(*kinds: Any) -> Any:
    """Lanes among the operands decide the precision; else the first array or number does."""
    lanes = [kind for kind in kinds if isinstance(kind, _LanesType)]
    is_single = getattr(kinds[0], "dtype", kinds[0]) == types.float32
    return lanes[0] if lanes else _SINGLES_TYPE if is_single else LANES_TYPE


def _vector_of(element: Any) -> Any:
    return _SINGLES if element == _SINGLES.element else VECTOR


def _shuffle(builder: Builder, first: Value, second: Value, picks: list[int]) -> Value:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(picks))(picks))


def _as_vector(builder: Builder, value: Value, vector: Any) -> Value:
    if isinstance(value.type, ir.IntType):
        value = builder.sitofp(value, vector.element)
    elif value.type == VECTOR.element and vector == _SINGLES:
        value = builder.fptrunc(value, vector.element)
    return value if value.type == vector else broadcast(builder, value, vector.count)


def _on_vectors(emit: Callable[[Builder, Value, Value], Value]) -> Callable[..., Value]:
    def emit_on_vectors(builder: Builder, first: Value, second: Value) -> Value:
        vector = _SINGLES if _SINGLES in (first.type, second.type) else VECTOR
        return emit(builder, *(_as_vector(builder, each, vector) for each in (first, second)))

    return emit_on_vectors


def _lanewise(emit: Callable[[Builder, Value, Value], Value], result: Any = _type_for) -> Any:
    """Return a function of two arguments, each of which is lanes or a float."""
    return instruction(result)(_on_vectors(emit))


def _define_operator(symbol: Any, name: str) -> None:
    emit = _LanesType.emitter(name)

    def typer(first: Any, second: Any) -> Any:
        has_lanes = isinstance(first, _LanesType) or isinstance(second, _LanesType)
        return _type_for(first, second) if has_lanes else None

    type_callable(symbol)(lambda context: typer)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *kinds)(lambda _, builder, __, values: emit(builder, *values))


def _bits_at_least(builder: Builder, first: Value, second: Value) -> Value:
    flags = builder.fcmp_ordered(">=", first, second)
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), WORD)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

repeat = instruction(_type_for)(lambda build, x: _as_vector(build, x, _vector_of(x.type)))
larger = _lanewise(larger_of)
smaller = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b))
exceeds = _lanewise(lambda build, a, b: build.uitofp(build.fcmp_ordered(">", a, b), a.type))
"""1 where the first is greater than the second, else 0."""
reaches = _lanewise(_bits_at_least, types.int64)
"""A number with a bit set for each lane in which the first is at least the second."""

store = instruction(types.void)(store_at)
is_single = instruction(types.boolean)(lambda build, x: ir.IntType(1)(x.type == _SINGLES))


@instruction(_type_for)
def load(builder: Builder, array: Value, start: Value) -> Value:
    """Load a vector from a position on."""
    return load_at(builder, array, start, _vector_of(array.type.pointee))


def fold(builder: Builder, vectors: list[Value]) -> Value:
    """Return a vector with the total of each of eight vectors, by adding neighbours in pairs."""
    even, odd = list(range(0, 2 * LANES, 2)), list(range(1, 2 * LANES, 2))
    while len(vectors) > 1:
        vectors = [
            builder.fadd(_shuffle(builder, a, b, even), _shuffle(builder, a, b, odd))
            for a, b in zip(vectors[::2], vectors[1::2], strict=True)
        ]
    return vectors[0]


def _reduce(builder: Builder, values: Value, join: Callable[[Value, Value], Value]) -> Value:
    distance, width = 1, values.type.count
    while distance < width:
        others = _shuffle(builder, values, values, [lane ^ distance for lane in range(width)])
        values, distance = join(values, others), 2 * distance
    return builder.fpext(builder.extract_element(values, INT(0)), VECTOR.element)


@instruction(types.float64)
def total(builder: Builder, values: Value) -> Value:
    """Return the sum of the lanes, added in the same order as by `fold`."""
    return _reduce(builder, values, builder.fadd)


@instruction(types.float64)
def largest(builder: Builder, values: Value) -> Value:
    """Return the maximum of the lanes."""
    return _reduce(builder, values, functools.partial(larger_of, builder))


def _load_each(builder: Builder, array: Value, positions: list[Value]) -> Value:
    """Load one value at a time: gather instructions are often slower."""
    values = [builder.load(builder.gep(array, [position])) for position in positions]
    vector = ir.VectorType(values[0].type, len(values))(None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, INT(lane))
    return vector


@instruction(_type_for)
def gather(builder: Builder, array: Value, indices: Value, start: Value) -> Value:
    """Load the values at a vector's worth of unsigned indices from `start` on."""
    n_bits, positions = indices.type.pointee.width, []
    for lane in range(0, _vector_of(array.type.pointee).count, 64 // n_bits):
        # Loads are the bottleneck, so one brings several indices.
        word = load_at(builder, indices, builder.add(start, WORD(lane)), WORD)
        shifted = (builder.lshr(word, WORD(bit)) for bit in range(0, 64, n_bits))
        fields = [builder.and_(each, WORD(2**n_bits - 1)) for each in shifted]
        positions += fields if sys.byteorder == "little" else fields[::-1]
    return _load_each(builder, array, positions)


@instruction(types.void)
def transpose(
    builder: Builder, out: Value, place: Value, source: Value, start: Value, step: Value
) -> None:
    """Copy sixteen runs of sixteen values, whose starts are `step` apart, to as many columns."""
    kind, half = ir.VectorType(source.type.pointee, SINGLE_LANES), SINGLE_LANES // 2
    starts = (builder.add(start, builder.mul(step, WORD(run))) for run in range(SINGLE_LANES))
    rows = [load_at(builder, source, each, kind) for each in starts]
    zipped = [lane + side for lane in range(SINGLE_LANES) for side in (0, SINGLE_LANES)]
    for _ in range(half.bit_length()):
        rows = [
            _shuffle(builder, first, second, picks)
            for first, second in zip(rows[:half], rows[half:], strict=True)
            for picks in (zipped[:SINGLE_LANES], zipped[SINGLE_LANES:])
        ]
    for number, row in enumerate(rows):
        store_at(builder, out, builder.add(place, WORD(number * SINGLE_LANES)), row)


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Return zeros that start on a cache line, with a spare line after them for vector reads."""
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    size = np.dtype(dtype).itemsize
    # `np.zeros` leaves pages unmapped until they are used. A load whose lanes are all masked off
    # does not map them either, and takes the processor's slow path every time.
    room = np.full(count + 128 // size, 0, dtype)
    skip = -room.ctypes.data % 64 // size
    return room[skip : skip + count].reshape(shape)
