"""Hand a large named tuple around by its address, which shortens the wait for a first result.

numba passes a tuple word by word and counts a reference for each of its arrays, wherever it is
used. LLVM removes all of that again, but only after numba has written it out.
"""

from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from .llvm import INT, Builder, Value, without_owner

Class = TypeVar("Class", bound=type)


class _Reference(types.Type):  # type: ignore[misc]
    """The address of a named tuple. Its fields can be read, and nothing else."""

    def __init__(self, target: Any) -> None:
        self.target, self.instance_class = target, target.instance_class
        super().__init__(f"&{target}")

    def field(self, name: str) -> Any:
        """Return a field's type; a named tuple with arrays becomes a reference in turn."""
        if name not in self.target.fields:
            return None
        kind = self.target[self.target.fields.index(name)]
        is_large = hasattr(kind, "fields") and any(isinstance(each, types.Array) for each in kind)
        return _Reference(kind) if is_large else kind

    def read(self, builder: Builder, address: Value, name: str) -> Value:
        """Emit the code that reads a field."""
        address = builder.gep(address, [INT(0), INT(self.target.fields.index(name))])
        return address if isinstance(self.field(name), _Reference) else builder.load(address)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.field(name)


lower_getattr_generic(_Reference)(lambda _, builder, kind, *where: kind.read(builder, *where))
register_model(_Reference)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, manager.lookup(kind.target).get_value_type().as_pointer()
    )
)


def by_address(named_tuple: Class) -> Class:
    """Mark a named tuple's class, whose compiled methods must only read its fields by name."""
    named_tuple._by_address = True  # type: ignore[attr-defined]
    return named_tuple


@intrinsic  # type: ignore[untyped-decorator]
def lent(typing: Any, kind: Any) -> Any:
    """Like `llvm.borrowed` for a named tuple, and by address if its class is so marked."""
    is_marked = hasattr(kind.instance_class, "_by_address")

    def generate(context: Any, builder: Builder, _: Any, values: list[Value]) -> Value:
        view = without_owner(context, builder, kind, values[0])
        return cgutils.alloca_once_value(builder, view) if is_marked else view

    return (_Reference(kind) if is_marked else kind)(kind), generate
