"""Spare a hot loop numba's reference counting, which costs an atomic operation per array."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _disown(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, kind, [_disown(context, builder, *m) for m in members])
    if isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
        fields = cgutils.create_struct_proxy(kind)(context, builder, value=value)
        fields.meminfo = fields.meminfo.type(None)
        return fields._getvalue()
    return value


def _borrowed(typing: Any, kind: Any) -> Any:
    """Return an array, a generator or a tuple of them as a view that owns nothing.

    Use it only on a kernel's own arguments, which the caller keeps alive, and never return it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _disown(context, builder, kind, arguments[0])

    return kind(kind), generate


borrowed = intrinsic(_borrowed)
