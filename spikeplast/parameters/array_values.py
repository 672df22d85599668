"""Parameters that are arrays: they stay NumPy arrays, and large ones go into files of their own."""

import hashlib
from dataclasses import dataclass
from typing import Annotated, TypeAlias, TypeGuard

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from ..arrays import Array, Floats

FILE_KEY = "array_file"
"""In a protocol, `{ array_file = "NAME.npy" }` stands for the array in that file."""
UNIT_KEY = "unit"


def frozen_floats(value: Array) -> Floats:
    """Return a read-only copy, so that neither the caller nor a kernel can change a parameter."""
    if value.dtype.kind not in "biuf":
        raise ValueError(f"expected an array of numbers, got one of {value.dtype}")
    if not np.isfinite(value).all():
        raise ValueError("must be finite numbers, but the array holds NaN or infinity")
    is_frozen = value.base is None and not value.flags.writeable
    if is_frozen and value.dtype == np.float64 and value.flags.c_contiguous:
        return value
    array = np.array(value, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


NumberArray: TypeAlias = Annotated[
    np.ndarray, GetPydanticSchema(lambda *_: core_schema.is_instance_schema(np.ndarray))
]
"""Add this to a field's type to keep arrays. Other fields get an array's numbers as a list.

Put it first, or pydantic tries to convert the array to each type before it.
"""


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
