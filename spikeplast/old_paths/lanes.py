"""The names that `backends.lanes` had in 0.1 only, for copies of that release's models."""

from numba import types

from spikeplast.backends import llvm
from spikeplast.backends.lanes import VECTOR
from spikeplast.backends.llvm import Builder, Context, IRType, NumbaType, Value

INDEX = types.int64
ZERO = VECTOR(None)


def pointer_at(
    context: Context,
    builder: Builder,
    array_type: NumbaType,
    place: tuple[Value, Value],
    kind: IRType,
) -> Value:
    """Return a pointer to a value of type `kind`. `place` is an array and a position in it."""
    array, index = place
    data = context.make_array(array_type)(context, builder, array).data
    return llvm.pointer_at(builder, data, index, kind)
