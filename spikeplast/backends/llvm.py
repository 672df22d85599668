"""Write single operations in LLVM IR, for kernels to call.

The IR is portable: LLVM splits a wide vector into whatever instructions a processor has. No
operation checks bounds, and positions count within the flattened array.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Builder: TypeAlias = Any
Value: TypeAlias = Any
"""A value in the IR."""

BYTE, INT, WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def instruction(result: Any = None, widen: bool = True) -> Callable[[Callable[..., Value]], Any]:
    """Turn `emit(builder, *operands)` into a function that kernels can call.

    An array arrives as a pointer to its data, and an integer in 64 bits unless `widen` is off.
    The result has the type of the first operand, unless another is given, or a function that
    chooses it from the operands' types.
    """

    def decorate(emit: Callable[..., Value]) -> Any:
        @functools.wraps(emit)
        def typed(_: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Builder, _: Any, values: list[Value]) -> Value:
                operands = (
                    context.make_array(kind)(context, builder, v).data
                    if hasattr(kind, "ndim")
                    else v
                    for kind, v in zip(kinds, values, strict=True)
                )
                return emit(builder, *operands)

            taken = (types.int64 if widen and isinstance(k, types.Integer) else k for k in kinds)
            chosen = result(*kinds) if isinstance(result, FunctionType) else result
            return (chosen or kinds[0])(*taken), generate

        return intrinsic(typed)

    return decorate


def pointer_at(builder: Builder, array: Value, index: Value, kind: Any) -> Value:
    """Return a pointer of this kind to a position in an array."""
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


def load_at(builder: Builder, array: Value, index: Value, kind: Any) -> Value:
    """Load a value of this kind from a position, which need not be aligned."""
    return builder.load(pointer_at(builder, array, index, kind), align=1)


def store_at(builder: Builder, array: Value, index: Value, value: Value) -> None:
    """Store a value at a position, which need not be aligned."""
    builder.store(value, pointer_at(builder, array, index, value.type), align=1)


def broadcast(builder: Builder, value: Value, width: int) -> Value:
    """Return a vector with a scalar in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT, width)(None))


def larger_of(builder: Builder, first: Value, second: Value) -> Value:
    """Return the larger float in each lane."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@instruction(types.void)
def prefetch(builder: Builder, array: Value, index: Value) -> None:
    """Start to bring a position into the cache; it may lie outside the array."""
    address = pointer_at(builder, array, index, BYTE)
    signature = ir.FunctionType(ir.VoidType(), [address.type, INT, INT, INT])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [address, INT(0), INT(3), INT(1)])


def without_owner(context: Any, builder: Builder, kind: Any, value: Value) -> Value:
    """Return a value whose arrays count no references."""
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        parts = [without_owner(context, builder, *member) for member in members]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
        fields = cgutils.create_struct_proxy(kind)(context, builder, value=value)
        fields.meminfo = fields.meminfo.type(None)
        return fields._getvalue()
    return value


@intrinsic  # type: ignore[untyped-decorator]
def borrowed(typing: Any, kind: Any) -> Any:
    """Return an array, a generator or a tuple of them as a view without reference counting.

    Use it only on a kernel's own arguments, which the caller keeps alive, and never return it.
    """
    return kind(kind), lambda context, build, _, given: without_owner(context, build, kind, *given)


@intrinsic  # type: ignore[untyped-decorator]
def record_like(typing: Any, example: Any, words: Any) -> Any:
    """Return a tuple of 64-bit words as a record of the kind in the array `example`.

    No array can overlap it, so a loop keeps the fields in registers.
    """

    def generate(context: Any, builder: Builder, _: Any, values: list[Value]) -> Value:
        copy = cgutils.alloca_once_value(builder, values[1])
        return builder.bitcast(copy, context.get_value_type(example.dtype))

    return example.dtype(example, words), generate
