"""Pass a large named tuple between compiled functions as a pointer, which compiles faster.

numba passes a tuple field by field, and counts a reference for each array in it at each use.
LLVM later removes all of that code, but writing and removing it takes long.

Mark the class with `@allow_pointer`, and begin the kernel with `value = pass_by_pointer(value)`.
The kernel and its helpers then read `value.field` as before.
"""

from collections.abc import Sequence
from typing import TypeVar

from numba import types
from numba.core import cgutils
from numba.core.datamodel import DataModelManager
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from .llvm import (
    INT,
    Builder,
    Context,
    Emitter,
    NumbaType,
    Signature,
    TypingContext,
    Value,
    shares_memory_with_argument,
    without_owner,
)

Class = TypeVar("Class", bound=type)


def allow_pointer(named_tuple: Class) -> Class:
    """Promise that compiled code only reads fields by name: it never indexes or unpacks."""
    named_tuple._allows_pointer = True  # type: ignore[attr-defined]
    return named_tuple


@shares_memory_with_argument
@intrinsic  # type: ignore[untyped-decorator]
def pass_by_pointer(_: TypingContext, kind: types.BaseNamedTuple) -> tuple[Signature, Emitter]:
    """Return a pointer to a named tuple if its class allows that, and else the tuple itself.

    In both cases its arrays count no references. So use this only on a kernel's own argument,
    which the caller keeps alive, and never return the result.
    """
    is_allowed = hasattr(kind.instance_class, "_allows_pointer")

    def emit(context: Context, builder: Builder, _: Signature, values: Sequence[Value]) -> Value:
        view = without_owner(context, builder, kind, values[0])
        return cgutils.alloca_once_value(builder, view) if is_allowed else view

    result = _TuplePointer(kind) if is_allowed else kind
    return result(kind), emit


class _TuplePointer(types.Type):  # type: ignore[misc]
    """numba's type for a pointer to a named tuple of the type `target`."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        self.instance_class = target.instance_class
        super().__init__(f"&{target}")

    def field_type(self, name: str) -> NumbaType | None:
        """Return the type of a field. An inner named tuple with arrays is a pointer too."""
        if name not in self.target.fields:
            return None
        kind = self.target[self.target.fields.index(name)]
        is_named_tuple = isinstance(kind, types.BaseNamedTuple)
        if is_named_tuple and any(isinstance(member, types.Array) for member in kind):
            return _TuplePointer(kind)
        return kind

    def emit_read(self, builder: Builder, pointer: Value, name: str) -> Value:
        """Emit the code that reads a field."""
        address = builder.gep(pointer, [INT(0), INT(self.target.fields.index(name))])
        if isinstance(self.field_type(name), _TuplePointer):
            return address
        return builder.load(address)


@register_model(_TuplePointer)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba the IR type of the pointer."""

    def __init__(self, manager: DataModelManager, kind: _TuplePointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    """Tells numba the type of `pointer.name`."""

    key = _TuplePointer

    def generic_resolve(self, kind: _TuplePointer, name: str) -> NumbaType | None:
        return kind.field_type(name)


def _emit_getattr(
    _: Context, builder: Builder, kind: _TuplePointer, pointer: Value, name: str
) -> Value:
    return kind.emit_read(builder, pointer, name)


lower_getattr_generic(_TuplePointer)(_emit_getattr)
