"""Physical quantities, checked once at the edge and held as floats in one fixed unit."""

import math
import re
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, GetCoreSchemaHandler
from pydantic_core import core_schema

from .arrays import Array
from .errors import InputError

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


class Dimensioned(float):
    """A float that remembers its unit, and is built only from values that state theirs.

    A subclass names the `unit` that it holds and the `spellings` that it reads from text.
    """

    kind: ClassVar[str]
    unit: ClassVar[str]
    spellings: ClassVar[dict[str, float]]
    """How many of `unit` each accepted spelling is."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        """Read a string such as "10 ms", a `quantities` quantity or a Brian2 quantity."""
        if isinstance(value, cls):
            return value
        if hasattr(value, "dimensionality") or hasattr(value, "dim"):
            number = cls._from_quantity(value)
        elif isinstance(value, str):
            number = cls._from_text(value)
        else:
            example = value if isinstance(value, int | float) else 10
            raise ValueError(f'a {cls.kind} needs a unit, as in "{example} {cls.unit}"')
        if not math.isfinite(number):
            raise ValueError(f"a {cls.kind} must be finite")
        return cls(number)

    @classmethod
    def _from_text(cls, text: str) -> float:
        match = _NUMBER_AND_UNIT.fullmatch(text)
        if not match:
            raise ValueError(f'write a {cls.kind} as a number and a unit, as in "10 {cls.unit}"')
        number, unit = match.groups()
        if not unit:
            raise ValueError(f'a {cls.kind} needs a unit, as in "{number} {cls.unit}"')
        if unit.startswith(","):
            raise ValueError("write the number with a decimal point, and no comma")
        unit = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", unit).replace(" ", "")
        if unit not in cls.spellings:
            raise ValueError(f"{unit!r} is no unit of {cls.kind}; use {', '.join(cls.spellings)}")
        return _without_rounding_noise(float(number), cls.spellings[unit])

    @classmethod
    def _from_quantity(cls, value: Any) -> float:
        import quantities as pq

        if hasattr(value, "dim"):
            # Brian2 holds SI values; NumPy would silently strip their unit.
            si = pq.Quantity(np.asarray(value), "dimensionless")
            for symbol in ("m", "kg", "s", "A", "K", "mol", "cd"):
                si = si * pq.Quantity(1.0, symbol) ** value.dim.get_dimension(symbol)
            value = si
        try:
            factor = float(value.units.rescale(cls.unit))
            return _without_rounding_noise(value.magnitude.item(), factor)
        except ValueError:
            raise ValueError(f"expected one {cls.kind}, in a unit such as {cls.unit}") from None

    def __repr__(self) -> str:
        return f"{float(self)!r} {self.unit}".replace(".0 ", " ")

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(cls.parse)


def _without_rounding_noise(number: float, factor: float) -> float:
    """Convert so that 0.0003 s is 0.3 ms exactly."""
    return float(number) if factor == 1 else float(f"{number * factor:.15g}")


class Time(Dimensioned):
    """A time, held in ms."""

    kind = "time"
    unit = "ms"
    spellings: ClassVar = {"ms": 1.0, "s": 1e3, "us": 1e-3, "min": 6e4, "msec": 1.0, "sec": 1e3}


class UnstatedTime(Time):
    """A default that a rule may replace; unlike None, it reads as the usual value until then."""


class Rate(Dimensioned):
    """A firing rate, held in Hz."""

    kind = "rate"
    unit = "Hz"
    spellings: ClassVar = {"Hz": 1.0, "kHz": 1e3, "hz": 1.0, "/s": 1.0}


class Size(Dimensioned):
    """An amount of memory or disk, held in GB."""

    kind = "size"
    unit = "GB"
    spellings: ClassVar = {"GB": 1.0, "MB": 1e-3, "kB": 1e-6, "TB": 1e3}


def positive(value: Dimensioned) -> Dimensioned:
    """Refuse a quantity that is zero or negative."""
    if value <= 0:
        raise ValueError(f"must be above 0 {value.unit}")
    return value


def between(low: float, high: float) -> Any:
    """Return a validator that holds a quantity within bounds, given in its own unit."""

    def check(value: Dimensioned) -> Dimensioned:
        if not low <= value <= high:
            raise ValueError(f"must lie between {low:g} and {high:g} {value.unit}")
        return value

    return AfterValidator(check)


Duration = Annotated[Time, AfterValidator(positive), between(1e-9, 1e12)]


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
