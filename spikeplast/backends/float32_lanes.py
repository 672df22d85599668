"""Rows of single-precision floats that stay in registers, and that kernels use like numbers.

A row is a few vectors of eight. A kernel learns how many from the length of a tuple, its `size`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spikeplast.arrays import LANES
from .float32 import EXP2_FIT
from .llvm import INT, WORD, Builder, Value, broadcast, larger_of, load_at, store_at

_FLOAT = ir.FloatType()
_VECTOR, _INTEGERS = ir.VectorType(_FLOAT, LANES), ir.VectorType(INT, LANES)
_CONTRACT = ["contract"]
# Its square is still far above the subnormal numbers, which are slow.
_LEAST_EXPONENT = -40.0


class _RowType(types.Type):  # type: ignore[misc]
    def __init__(self, n_vectors: int) -> None:
        self.n_vectors = n_vectors
        super().__init__(f"row{n_vectors}")


register_model(_RowType)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, ir.ArrayType(_VECTOR, kind.n_vectors)
    )
)


def _vectorwise(builder: Builder, kind: Any, emit: Callable[..., Value], *operands: Value) -> Value:
    """Apply `emit` to each vector of some rows; a float32 stands for a row of itself."""
    columns = [
        [broadcast(builder, each, LANES)] * kind.n_vectors
        if each.type == _FLOAT
        else cgutils.unpack_tuple(builder, each, kind.n_vectors)
        for each in operands
    ]
    return cgutils.pack_array(builder, [emit(builder, *v) for v in zip(*columns, strict=True)])


def _define(function: Any, emit: Callable[[Builder, Value, Value], Value]) -> None:
    """Teach numba a function of a row and a row, or of a row and a float32."""

    def typer(first: Any, second: Any) -> Any:
        return first if isinstance(first, _RowType) and second in (first, types.float32) else None

    def lower(context: Any, builder: Builder, signature: Any, values: list[Value]) -> Value:
        return _vectorwise(builder, signature.return_type, emit, *values)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, _RowType, types.Any)(lower)


def larger(first: Any, second: Any) -> Any:
    """Return the larger value in each lane."""
    return max(first, second)


_define(operator.add, lambda build, a, b: build.fadd(a, b, flags=_CONTRACT))
_define(operator.sub, lambda build, a, b: build.fsub(a, b, flags=_CONTRACT))
_define(operator.mul, lambda build, a, b: build.fmul(a, b, flags=_CONTRACT))
_define(larger, larger_of)


def _exp2(builder: Builder, x: Value) -> Value:
    def constant(value: Any) -> Value:
        return _VECTOR([float(value)] * LANES)

    # Above 0, truncation is the floor, and gives the bits of the exponent.
    x = larger_of(builder, x, constant(_LEAST_EXPONENT))
    power = builder.fptosi(builder.fadd(x, constant(127)), _INTEGERS)
    rest = builder.fsub(x, builder.fsub(builder.sitofp(power, _VECTOR), constant(127)))
    value = constant(EXP2_FIT[0])
    for coefficient in EXP2_FIT[1:]:
        product = builder.fmul(value, rest, flags=_CONTRACT)
        value = builder.fadd(product, constant(coefficient), flags=_CONTRACT)
    scale = builder.bitcast(builder.shl(power, _INTEGERS([23] * LANES)), _VECTOR)
    return builder.fmul(value, scale)


@intrinsic  # type: ignore[untyped-decorator]
def exp2(typing: Any, row: Any) -> Any:
    """Return 2**x to 3e-6, for x <= 0."""
    return row(row), lambda context, builder, _, given: _vectorwise(builder, row, _exp2, *given)


@intrinsic  # type: ignore[untyped-decorator]
def zeros(typing: Any, size: Any) -> Any:
    """Return a row of zeros."""
    kind = _RowType(len(size))
    return kind(size), lambda context, *_: context.get_value_type(kind)(None)


def _places(builder: Builder, n_vectors: int, row: Value) -> list[Value]:
    first = builder.mul(row, WORD(n_vectors * LANES))
    return [builder.add(first, WORD(k * LANES)) for k in range(n_vectors)]


@intrinsic  # type: ignore[untyped-decorator]
def load(typing: Any, size: Any, array: Any, row: Any) -> Any:
    """Load a row, by its number, from a float32 array of such rows."""

    def generate(context: Any, builder: Builder, _: Any, values: list[Value]) -> Value:
        data = context.make_array(array)(context, builder, values[1]).data
        places = _places(builder, len(size), values[2])
        return cgutils.pack_array(builder, [load_at(builder, data, at, _VECTOR) for at in places])

    return _RowType(len(size))(size, array, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Store a row, by its number."""

    def generate(context: Any, builder: Builder, _: Any, values: list[Value]) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        for k, at in enumerate(_places(builder, value.n_vectors, values[1])):
            store_at(builder, data, at, builder.extract_value(values[2], k))

    return types.void(array, types.int64, value), generate
