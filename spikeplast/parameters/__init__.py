"""Frozen, bounded parameters whose errors name the key, the value and the remedy."""

import os
import reprlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_core import ErrorDetails
from pydantic_core.core_schema import ValidationInfo

from ..errors import InputError, suggest
from ..units import Dimensioned, UnstatedTime
from .fields import Described, is_auto as is_auto, plain_value as plain_value

__all__ = [
    "Count",
    "Folds",
    "Level",
    "NonNegative",
    "Parameters",
    "Positive",
    "Probability",
    "auto",
    "is_auto",
    "plain_value",
]

Table: TypeAlias = dict[str, Any]
"""A table of a protocol, as TOML gives it."""

Count = Annotated[int, Field(ge=1, lt=2**31)]
Folds = Annotated[int, Field(ge=0, description="Stratified cross-validation folds; 0 for none.")]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Level = Annotated[float, Field(gt=0, lt=1)]
"""A coding level: a probability that is neither 0 nor 1."""


def auto(description: str, usual: UnstatedTime | None = None) -> Any:
    """Declare a parameter that is derived unless given: None in Python, "auto" in TOML."""
    return Field(usual, description=description, json_schema_extra={"auto": True})


if TYPE_CHECKING:
    _Base = BaseModel
else:

    class _Base(BaseModel, metaclass=Described):
        model_config = ConfigDict(defer_build=True)


def is_open(value: Any) -> bool:
    """Whether a parameter's value is still to be derived."""
    return value is None or isinstance(value, UnstatedTime)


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
    def parse(cls, values: Mapping[str, Any], section: str) -> Self:
        """Build from one table of a protocol; errors name its keys as `section.key`."""
        parameters = cls.__new__(cls)
        parameters._validate(values, section)
        return parameters

    def _validate(self, values: Mapping[str, Any], owner: str) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            # A union reports once per alternative: the deepest complaint says the most.
            by_depth = sorted(error.errors(), key=lambda problem: -len(problem["loc"]))
            problems: dict[object, str] = {}
            for problem in by_depth:
                problems.setdefault(problem["loc"][:1], _explain(problem, type(self), owner))
            raise InputError("\n".join(problems.values())) from None

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if isinstance(value, np.generic) or type(value) is np.ndarray:
            value = value.tolist()
        if isinstance(value, bool) and bool not in (field.annotation, *get_args(field.annotation)):
            raise ValueError("this is no switch; give a value")
        if any(map(_has_unit, _each(value))) and not _takes_units(field.annotation):
            raise ValueError("this is a plain number; leave its unit out")
        is_left_open = isinstance(value, str) and value == "auto"
        return field.default if is_auto(field) and is_left_open else value

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some values changed."""
        return type(self)(**{**dict(self), **changes})

    def fill(self, **defaults: Any) -> Self:
        """Return a copy in which these values take the place of any that are still open."""
        return self.replace(**{k: v for k, v in defaults.items() if is_open(getattr(self, k))})

    def to_table(self) -> Table:
        """Return the values as a protocol would state them."""
        return {
            key: "auto" if is_open(value) else plain_value(value)
            for key, value in self
            if value is not None or is_auto(type(self).model_fields[key])
        }

    def non_defaults(self) -> Table:
        """Return the plain values that differ from their defaults, leaving out paths."""
        fields = type(self).model_fields
        changed = ((key, value) for key, value in self if value != fields[key].default)
        return {key: plain_value(value) for key, value in changed if not names_files(value)}

    def files(self) -> list[Path]:
        """Return the files that these parameters name."""
        items = [item for _, value in self for item in _each(value)]
        return [item for item in items if isinstance(item, Path)]

    def anchored(self, folder_of: Callable[[str], Path]) -> Self:
        """Return a copy whose relative paths start from the folder given for their key."""
        changes: dict[str, Any] = {}
        for key, value in self:
            if value and all(isinstance(item, Path) for item in _each(value)):
                # Path.expanduser would raise on an unknown user.
                expanded = map(os.path.expanduser, _each(value))
                paths = [(folder_of(key) / path).absolute() for path in expanded]
                changes[key] = paths[0] if isinstance(value, Path) else paths
        return self.replace(**changes) if changes else self


def _has_unit(value: Any) -> bool:
    """Whether this is a quantity, whose unit pydantic would silently drop."""
    if hasattr(value, "dimensionality"):
        return bool(value.dimensionality)
    return not getattr(getattr(value, "dim", None), "is_dimensionless", True)


def _takes_units(kind: Any) -> bool:
    is_dimensioned = isinstance(kind, type) and issubclass(kind, Dimensioned)
    return kind is Any or is_dimensioned or any(map(_takes_units, get_args(kind)))


def _each(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def flatten(table: Table) -> Table:
    """Turn nested tables into dotted keys, so that `"a.b" = 1` and `a.b = 1` are the same."""
    flat: Table = {}
    for key, value in table.items():
        if isinstance(value, dict) and value:
            flat |= {f"{key}.{inner}": item for inner, item in flatten(value).items()}
        else:
            flat[key] = value
    return flat


def is_filled_list(value: Any) -> bool:
    """Whether this is a list, tuple, range or array with at least one value to sweep or tune."""
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    return (is_array or isinstance(value, list | tuple | range)) and len(value) > 0


def names_files(value: Any) -> bool:
    """Whether a parameter's value is a path, or a list of them."""
    return isinstance(value[0] if isinstance(value, list | tuple) and value else value, Path)


def _explain(problem: ErrorDetails, cls: type[Parameters], owner: str) -> str:
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not problem["loc"]:
        return f"{owner}: {reason}" if owner else reason
    name = str(problem["loc"][0])
    positions = "".join(f"[{part}]" for part in problem["loc"][1:] if isinstance(part, int))
    key = f"{owner}.{name}{positions}".lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key; {suggest(name, cls.model_fields)}"
    if problem["type"] == "missing":
        return f"{key} is missing; add it. {cls.model_fields[name].description or ''}".strip()
    if problem["type"] in ("tuple_type", "list_type"):
        reason = "must be a list, in square brackets"
        if str(problem["input"]).startswith("["):
            reason = f"""text in a list needs quotes, which the shell must keep: '{key}=["..."]'"""
    return f"{key} = {reprlib.repr(problem['input'])}: {reason}"
