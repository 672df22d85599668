"""Parameters that are arrays: they stay NumPy arrays, and large ones go into files of their own."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from pydantic_core import core_schema

from ..arrays import Array, Floats

FILE_KEY = "array_file"
"""In a protocol, `{ array_file = "NAME.npy" }` stands for the array in that file."""
UNIT_KEY = "unit"


def frozen_floats(value: object) -> Floats:
    """Return a read-only copy, so that neither the caller nor a kernel can change a parameter."""
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise ValueError("the array has masked entries; fill them in")
    if _is_frozen(value):
        array = value
    else:
        try:
            array = np.array(value, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            raise ValueError("expected numbers, in rows of equal length") from None
        array.flags.writeable = False
    if not np.isfinite(array).all():
        raise ValueError("must be finite numbers, but the array holds NaN or infinity")
    return array


def _is_frozen(value: object) -> TypeGuard[Floats]:
    if type(value) is not np.ndarray or value.base is not None:
        return False
    return value.dtype == np.float64 and value.flags.c_contiguous and not value.flags.writeable


if TYPE_CHECKING:
    NumberArray: TypeAlias = Array
else:

    class NumberArray:
        """The type of a field that holds a read-only NumPy array of floats.

        A list becomes an array too, unless the field also allows tuples. In a union, put this type
        first, or pydantic tries to convert the array to each type before it.
        """

        @classmethod
        def __get_pydantic_core_schema__(
            cls, source: object, handler: object
        ) -> core_schema.CoreSchema:
            as_lists = core_schema.wrap_serializer_function_ser_schema(_as_json, when_used="json")
            return core_schema.is_instance_schema(np.ndarray, serialization=as_lists)


def _as_json(value: object, usual: Callable[[object], object]) -> object:
    return np.asarray(value).tolist() if isinstance(value, np.ndarray) else usual(value)


def unit_of(array: Array) -> str | None:
    """Return the unit of a `quantities` array, or None for plain numbers."""
    dimensionality = getattr(array, "dimensionality", None)
    return None if dimensionality is None else str(dimensionality.string)


def is_array(value: object) -> TypeGuard[Array]:
    """Whether this is an array with axes: a plain one, or one of `quantities`.

    Brian2's arrays do not count, since `unit_of` cannot tell their unit.
    """
    if not isinstance(value, np.ndarray) or value.ndim == 0:
        return False
    return type(value) is np.ndarray or unit_of(value) is not None


def digest_of(array: Array) -> str:
    """Return a digest that is the same for equal arrays."""
    digest = hashlib.sha256(repr((array.shape, array.dtype.str, unit_of(array))).encode())
    digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


@dataclass(frozen=True)
class ArrayFile:
    """Takes the place of a large array while a protocol is written."""

    name: str
    """The file's path, relative to the protocol."""
    unit: str | None

    def to_table(self) -> dict[str, str]:
        """Return what the protocol says in the array's place."""
        if self.unit is None:
            return {FILE_KEY: self.name}
        return {FILE_KEY: self.name, UNIT_KEY: self.unit}
