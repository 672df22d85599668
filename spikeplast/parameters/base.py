"""`Parameters`: frozen, checked values, which a protocol states as a table.

A field may hold further `Parameters`, alone or in a dict or tuple. A protocol states those as
nested tables, and every method here reaches into them.
"""

import functools
import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Self,
    TypeAlias,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, field_validator
from pydantic_core.core_schema import ValidationInfo

from ..errors import InputError
from ..units import Dimensioned, UnstatedTime
from .array_values import NumberArray, frozen_floats
from .fields import Described, is_auto, plain_value
from .messages import message_of
from .tree import children, join_key, map_leaves

_SINGLE_VALUES = (NoneType, bool, int, float, str, Path)

ParametersT = TypeVar("ParametersT", bound="Parameters")

Table: TypeAlias = dict[str, Any]
"""A table of a protocol, as TOML gives it."""

# The metaclass only improves `help`, and would hide pydantic's own from the type checker.
if TYPE_CHECKING:
    _Base = BaseModel
else:

    class _Base(BaseModel, metaclass=Described):
        model_config = ConfigDict(defer_build=True)


class Parameters(_Base):
    """The base of every model, rule, measure and data source.

    A docstring under a field is its description in `help`, `spikeplast list` and the reference.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_default=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def __init__(self, /, **values: Any) -> None:
        self._validate(values, type(self).__name__)

    @classmethod
    def parse(cls, values: Mapping[str, object], section: str) -> Self:
        """Build from one table of a protocol; errors name its keys as `section.key`."""
        parameters = cls.__new__(cls)
        parameters._validate(values, section)
        return parameters

    @classmethod
    def _parse_nested(
        cls, table: Mapping[str, object], section: str, allowed: Sequence[type["Parameters"]]
    ) -> "Parameters":
        """Build from a nested table, as the first of the allowed classes that it fits."""
        errors = []
        for each in allowed:
            try:
                return each.parse(table, section)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _validate(self, values: Mapping[str, object], section: str) -> None:
        fields = type(self).model_fields
        values = dict(values)
        for name in fields:
            if name in values:
                key = join_key(section, name)
                values[name] = _with_tables_parsed(values[name], fields[name].annotation, key)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(message_of(error, fields, section)) from None

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: object, info: ValidationInfo) -> object:
        """Accept NumPy's values and "auto", and refuse what pydantic would silently convert."""
        if value is None or type(value) in (int, float):
            return value
        field = cls.model_fields[str(info.field_name)]
        allowed = _types_of_field(cls, str(info.field_name))
        if NumberArray in allowed and _is_to_be_array(value, allowed):
            return frozen_floats(value)
        if isinstance(value, np.generic) or type(value) is np.ndarray:
            value = value.tolist()
        if isinstance(value, bool) and bool not in allowed:
            raise ValueError("expected a number or text, got a boolean")
        if any(map(_has_unit, _items(value))) and not _takes_units(field.annotation):
            raise ValueError("this is a plain number; leave its unit out")
        if isinstance(value, str) and value == "auto" and is_auto(field):
            return field.default
        return value

    def __eq__(self, other: object) -> bool:
        # pydantic's own comparison fails on arrays.
        if type(other) is not type(self):
            return NotImplemented
        is_same_privately = self.__pydantic_private__ == other.__pydantic_private__
        return is_same_privately and _are_equal(dict(self), dict(other))

    def __hash__(self) -> int:
        return hash(_hashable(dict(self)))

    def replace(self, **changes: object) -> Self:
        """Return a checked copy with some values changed."""
        return type(self)(**{**dict(self), **changes})

    def fill(self, **defaults: object) -> Self:
        """Return a copy in which these values take the place of any still to be derived."""
        changes = {key: value for key, value in defaults.items() if is_open(getattr(self, key))}
        return self.replace(**changes)

    def to_table(self) -> Table:
        """Return the values as a protocol would state them."""
        table = {}
        for key, value in self:
            if value is not None or is_auto(type(self).model_fields[key]):
                table[key] = "auto" if is_open(value) else plain_value(value)
        return table

    def non_defaults(self) -> Table:
        """Return the plain values that differ from their defaults, leaving out paths."""
        fields = type(self).model_fields
        table = {}
        for key, value in self:
            default = fields[key].default
            if value is not default and not _are_equal(value, default) and not names_files(value):
                table[key] = _non_defaults_in(value)
        return table

    def _as_nested_setting(self) -> Table:
        """Return what stands for this object in the `non_defaults` of the one that holds it."""
        return self.non_defaults()

    def files(self) -> list[Path]:
        """Return the files that these parameters name."""
        return [file for _, value in self for file in _files_in(value)]

    def anchored(self, folder_of: Callable[[str], Path]) -> Self:
        """Return a copy whose relative paths start from the folder given for their dotted key."""

        def anchor(key: str, path: Path) -> Path:
            # Path.expanduser would raise on an unknown user.
            return (folder_of(key) / os.path.expanduser(path)).absolute()  # noqa: PTH111

        return map_paths(self, anchor)


def is_open(value: object) -> bool:
    """Whether a parameter's value is still to be derived."""
    return value is None or isinstance(value, UnstatedTime)


def names_files(value: object) -> bool:
    """Whether a parameter's value is a path, or a list of them."""
    if isinstance(value, list | tuple):
        return len(value) > 0 and all(isinstance(item, Path) for item in value)
    return isinstance(value, Path)


def map_paths(parameters: ParametersT, change: Callable[[str, Path], Path]) -> ParametersT:
    """Return a copy with `change(key, path)` for each path, at any depth."""

    def changed(key: str, value: object) -> object:
        if isinstance(value, Path):
            return change(key, value)
        if isinstance(value, list | tuple) and names_files(value):
            return [change(key, path) for path in value]
        return value

    # Most parameters name no file, which is quicker to see than to rebuild them.
    if not any(names_files(value) or children(value) for _, value in parameters):
        return parameters
    return map_leaves(parameters, changed)


def _alternatives(annotation: object) -> Iterator[object]:
    """Yield the types that an annotation allows: `int` and `list[int]` for `int | list[int]`."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for inner in get_args(annotation):
            yield from _alternatives(inner)
    else:
        yield annotation


@functools.lru_cache(maxsize=4096)
def _types_of_field(cls: type[Parameters], name: str) -> list[object]:
    return list(_alternatives(cls.model_fields[name].annotation))


def _is_to_be_array(value: object, allowed: list[object]) -> bool:
    """Whether a field that allows these types, `NumberArray` among them, keeps this as an array."""
    if isinstance(value, np.ndarray):
        # An array with a unit, or of text, is left to the field's other types and validators.
        return value.ndim > 0 and value.dtype.kind in "biuf" and not _has_unit(value)
    takes_lists = any(get_origin(each) in (tuple, list) for each in allowed)
    return isinstance(value, list | tuple) and not takes_lists


def _with_tables_parsed(value: object, annotation: object, key: str) -> object:
    """Turn the tables in a value into the `Parameters` that its field's type asks for.

    pydantic could do so too, but its errors would not name the whole key, and it could not choose
    a class by `type`. A type that allows other tables or lists as well is left to it.
    """
    if children(value) is None or isinstance(value, Parameters):
        return value
    allowed = [each for each in _alternatives(annotation) if each not in _SINGLE_VALUES]
    classes = [each for each in allowed if isinstance(each, type) and issubclass(each, Parameters)]
    if isinstance(value, Mapping):
        not_lists = [each for each in allowed if _item_type(each, (tuple, list, Sequence)) is None]
        if classes and classes == not_lists:
            return classes[0]._parse_nested(value, key, classes)
        item_type = _item_type(not_lists[0], (dict, Mapping)) if len(not_lists) == 1 else None
        if item_type is not None:
            return {
                name: _with_tables_parsed(item, item_type, join_key(key, name))
                for name, item in value.items()
            }
    others = [each for each in allowed if each not in classes]
    if isinstance(value, list | tuple) and len(others) == 1:
        item_type = _item_type(others[0], (tuple, list, Sequence))
        if item_type is not None:
            return [
                _with_tables_parsed(item, item_type, join_key(key, position))
                for position, item in enumerate(value)
            ]
    return value


def _item_type(annotation: object, containers: tuple[type, ...]) -> object:
    """Return X for such a container as `list[X]`, `tuple[X, ...]` or `dict[str, X]`; else None."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin not in containers or not arguments:
        return None
    if origin is tuple:
        return arguments[0] if arguments[-1] is Ellipsis else None
    return arguments[-1]


def _are_equal(first: object, second: object) -> bool:
    """Compare like `==`, except that an array equals another array or a list of its numbers."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        if first.keys() != second.keys():
            return False
        return all(_are_equal(first[key], second[key]) for key in first)
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return bool(np.array_equal(first, second))  # type: ignore[arg-type]
    return bool(first == second)


def _hashable(value: object) -> Hashable:
    """Return a stand-in that can be hashed, and is the same for values that are equal."""
    if isinstance(value, np.ndarray):
        return _hashable(np.asarray(value).tolist())
    if isinstance(value, Mapping):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    return value


def _non_defaults_in(value: object) -> object:
    if isinstance(value, Parameters):
        return value._as_nested_setting()
    found = children(value)
    if found is None:
        return plain_value(value)
    kept = {name: _non_defaults_in(item) for name, item in found.items() if not names_files(item)}
    return kept if isinstance(value, Mapping) else list(kept.values())


def _files_in(value: object) -> list[Path]:
    if isinstance(value, Parameters):
        return value.files()
    found = children(value)
    if found is None:
        return [item for item in _items(value) if isinstance(item, Path)]
    return [file for child in found.values() for file in _files_in(child)]


def _has_unit(value: object) -> bool:
    """Whether this is a `quantities` or Brian2 quantity, whose unit pydantic would drop."""
    if hasattr(value, "dimensionality"):
        return bool(value.dimensionality)
    return hasattr(value, "dim") and not getattr(value.dim, "is_dimensionless", True)


def _takes_units(annotation: object) -> bool:
    if annotation is Any or (isinstance(annotation, type) and issubclass(annotation, Dimensioned)):
        return True
    return any(map(_takes_units, get_args(annotation)))


def _items(value: object) -> Sequence[object]:
    """Return the items of a list, or else the value as the only item."""
    return value if isinstance(value, list | tuple) else [value]
