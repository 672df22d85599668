"""Take the unit off an array of times, without losing it."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import Time


def magnitude(times: Any, what: str) -> tuple[Array, float | None]:
    """Return plain numbers and, for a `quantities` or Brian2 array, the ms in its unit."""
    values = np.asarray(times)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{what} holds {values.dtype} values; give numbers")
    try:
        if hasattr(times, "dimensionality"):
            return values, float(Time.parse(times.units))
        if hasattr(times, "dim"):
            return values, float(Time.parse(type(times)(1, times.dim)))
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None
    return values, None
