"""Vectors of eight floats, which kernels can use like numbers."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from spikeplast.arrays import LANES, Array
from .llvm import INT, WORD, Builder, Value, broadcast, instruction, load_at, store_at

VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
LANES_TYPE = _LanesType("lanes")


def _shuffle(builder: Builder, first: Value, second: Value, picks: list[int]) -> Value:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, LANES)(picks))


def _as_vector(builder: Builder, value: Value) -> Value:
    if value.type == WORD:
        value = builder.sitofp(value, VECTOR.element)
    return value if value.type == VECTOR else broadcast(builder, value, LANES)


def _lanewise(emit: Callable[[Builder, Value, Value], Value]) -> Any:
    """Return a function of two arguments, each of which is lanes or a float."""

    def emit_on_vectors(builder: Builder, first: Value, second: Value) -> Value:
        return emit(builder, _as_vector(builder, first), _as_vector(builder, second))

    return instruction(LANES_TYPE)(emit_on_vectors)


def _define_operator(symbol: Any, name: str) -> None:
    function = _lanewise(lambda build, a, b: getattr(build, name)(a, b, flags=["contract"]))

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: function(a, b)) if LANES_TYPE in (a, b) else None

    overload(symbol, inline="always", strict=False)(choose)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

repeat = instruction(LANES_TYPE)(_as_vector)
larger = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))
smaller = _lanewise(lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b))
exceeds = _lanewise(lambda build, a, b: build.uitofp(build.fcmp_ordered(">", a, b), VECTOR))
"""1 where the first is greater than the second, else 0."""

load = instruction(LANES_TYPE)(lambda build, array, start: load_at(build, array, start, VECTOR))
store = instruction(types.void)(store_at)


def fold(builder: Builder, vectors: list[Value]) -> Value:
    """Return a vector with the total of each of eight vectors, by adding neighbours in pairs."""
    even, odd = list(range(0, 2 * LANES, 2)), list(range(1, 2 * LANES, 2))
    while len(vectors) > 1:
        vectors = [
            builder.fadd(_shuffle(builder, a, b, even), _shuffle(builder, a, b, odd))
            for a, b in zip(vectors[::2], vectors[1::2], strict=True)
        ]
    return vectors[0]


@instruction(types.float64)
def total(builder: Builder, values: Value) -> Value:
    """Return the sum of the lanes."""
    return builder.extract_element(fold(builder, [values] * LANES), INT(0))


@instruction(types.float64)
def largest(builder: Builder, best: Value) -> Value:
    """Return the maximum of the lanes."""
    for distance in (4, 2, 1):
        other = _shuffle(builder, best, best, [lane ^ distance for lane in range(LANES)])
        best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
    return builder.extract_element(best, INT(0))


@instruction(types.int64)
def reaches(builder: Builder, first: Value, second: Value) -> Value:
    """Return a number with a bit set for each lane in which the first is at least the second."""
    flags = builder.bitcast(builder.fcmp_ordered(">=", first, second), ir.IntType(LANES))
    return builder.zext(flags, WORD)


def _load_each(builder: Builder, array: Value, positions: list[Value]) -> Value:
    """Load one value at a time: gather instructions are often slower."""
    values = [builder.load(builder.gep(array, [position])) for position in positions]
    vector = ir.VectorType(values[0].type, LANES)(None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, INT(lane))
    return vector


@instruction(LANES_TYPE)
def gather(builder: Builder, array: Value, indices: Value, start: Value) -> Value:
    """Load the values at the eight indices from `start` on."""
    places = (builder.gep(indices, [builder.add(start, WORD(lane))]) for lane in range(LANES))
    return _load_each(builder, array, [builder.zext(builder.load(at), WORD) for at in places])


@instruction(types.void)
def deal(build: Builder, out: Value, row: Value, source: Value, start: Value, step: Value) -> None:
    """Copy eight values, `step` apart, to one row; LLVM's own loop would scatter, slowly."""
    positions = [build.add(start, build.mul(step, WORD(lane))) for lane in range(LANES)]
    store_at(build, out, row, _load_each(build, source, positions))


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Return zeros that start on a cache line, with a spare line after them for vector reads."""
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    size = np.dtype(dtype).itemsize
    room = np.zeros(count + 128 // size, dtype)
    skip = -room.ctypes.data % 64 // size
    return room[skip : skip + count].reshape(shape)
