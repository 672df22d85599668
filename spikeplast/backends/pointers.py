"""Pass a large named tuple between compiled functions as a pointer, which compiles faster.

numba passes a tuple field by field, and counts a reference for each array in it at each use.
LLVM later removes all of that code, but writing and removing it takes long.

Mark the class with `@allow_pointer`, and begin the kernel with `value = pass_by_pointer(value)`.
The kernel and its helpers then read `value.field` as before. A field that is itself a named tuple
with arrays becomes a pointer too, marked or not, so it too can only be read by field name.

numba compiles in two stages, and each operation here has a part for both: it first infers the
type of every value, and then emits the code, as LLVM IR.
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


# Without the first decorator, numba takes the result's arrays for local ones, and may drop stores.
@shares_memory_with_argument
@intrinsic  # type: ignore[untyped-decorator]
def pass_by_pointer(
    _: TypingContext, tuple_type: types.BaseNamedTuple
) -> tuple[Signature, Emitter]:
    """Return a pointer to a named tuple if its class allows that, and else the tuple itself.

    In both cases its arrays count no references. So use this only on a kernel's own argument,
    which the caller keeps alive, and never return the result.
    """
    is_allowed = hasattr(tuple_type.instance_class, "_allows_pointer")

    def emit(context: Context, builder: Builder, _: Signature, values: Sequence[Value]) -> Value:
        view = without_owner(context, builder, tuple_type, values[0])
        # `alloca_once_value` copies the tuple to the kernel's stack, and gives its address.
        return cgutils.alloca_once_value(builder, view) if is_allowed else view

    result_type = _TuplePointer(tuple_type) if is_allowed else tuple_type
    # Calling a numba type makes a signature with that result.
    return result_type(tuple_type), emit


class _TuplePointer(types.Type):  # type: ignore[misc]
    """numba's type for a pointer to a named tuple of the type `target`."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        # The Python class, in which `inline_helpers.compiled_method` looks up methods.
        self.instance_class = target.instance_class
        super().__init__(f"&{target}")

    def field_type(self, name: str) -> NumbaType | None:
        """Return the type of a field. An inner named tuple with arrays is a pointer too."""
        if name not in self.target.fields:
            return None
        member_type = self.target[self.target.fields.index(name)]
        is_named_tuple = isinstance(member_type, types.BaseNamedTuple)
        if is_named_tuple and any(isinstance(member, types.Array) for member in member_type):
            return _TuplePointer(member_type)
        return member_type

    def emit_read(self, builder: Builder, pointer: Value, name: str) -> Value:
        """Emit the code that reads a field."""
        # `gep` computes an address: here, that of this field in tuple 0 at the pointer.
        address = builder.gep(pointer, [INT(0), INT(self.target.fields.index(name))])
        if isinstance(self.field_type(name), _TuplePointer):
            return address
        return builder.load(address)


@register_model(_TuplePointer)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba the IR type of the pointer."""

    def __init__(self, manager: DataModelManager, pointer_type: _TuplePointer) -> None:
        target = manager.lookup(pointer_type.target).get_value_type()
        super().__init__(manager, pointer_type, target.as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    """Tells numba the type of `pointer.name`."""

    key = _TuplePointer

    def generic_resolve(self, pointer_type: _TuplePointer, name: str) -> NumbaType | None:
        return pointer_type.field_type(name)


def _emit_getattr(
    _: Context, builder: Builder, pointer_type: _TuplePointer, pointer: Value, name: str
) -> Value:
    return pointer_type.emit_read(builder, pointer, name)


lower_getattr_generic(_TuplePointer)(_emit_getattr)
