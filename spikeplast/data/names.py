"""The names of classes, trials and units: one spelling for each, and their order.

A name is always text. Files spell the same number in many ways, such as 1, 1.0 and "1,00", and
all of these must give the same name.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from spikeplast.arrays import Array
from spikeplast.errors import InputError

# As pandas, NumPy and spreadsheets write whole numbers: 12.0, 12,00 or 1.2e+01.
_FLOAT_SPELLING = re.compile(r"-?\d{1,15}\.0+|-?\d{1,15},00?|-?\d(\.\d+)?[eE][-+]\d\d?")
_LONG_DECIMAL = re.compile(r"-?\d+\.\d{9,}(e-\d+)?")


def name_of(value: object) -> str:
    """Normalise a label, trial or unit, so that 1, 1.0, True, np.True_ and "1" are the same."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return _name_of_text(value)
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float) and math.isfinite(value):
        if value.is_integer():
            return str(int(value))
        return _float32_spelling(value) or repr(value)
    raise InputError(f"{value!r} cannot name a class, trial or unit; use text or a finite number")


Name = Annotated[str, BeforeValidator(name_of)]
"""The type of a parameter that names a class, a trial or a unit."""


def _name_of_text(text: str) -> str:
    text = unicodedata.normalize("NFC", text.replace("\0", "")).strip()
    if _FLOAT_SPELLING.fullmatch(text):
        return name_of(float(text.replace(",", ".")))
    if _LONG_DECIMAL.fullmatch(text):
        return _float32_spelling(float(text)) or text
    return {"true": "1", "false": "0"}.get(text.lower(), text)


def _float32_spelling(value: float) -> str | None:
    """Return the short spelling of a number that was a float32: "0.1" for 0.10000000149011612."""
    # A short spelling needs no repair. From about 1e7 on, a float32 has no digits after the point.
    if not 1e-30 < abs(value) < 1e7 or len(repr(value)) < 12:
        return None
    as_float32 = np.float32(value)
    if not math.isclose(as_float32, value, rel_tol=1e-14):
        return None
    return repr(float(str(as_float32)))


def is_whole(name: str) -> bool:
    """Whether a name is a whole number that fits in 64 bits."""
    return len(name) < 19 and name.removeprefix("-").isdecimal()


def natural_order(name: str) -> tuple[bool, int, str, str]:
    """Return a sort key: whole numbers come first, by value, and "unit2" is before "unit10"."""
    if is_whole(name):
        return False, int(name), "", name
    padded = re.sub(r"\d+", lambda digits: digits.group().zfill(20), name)
    return True, 0, padded, name


def trial_names(names: Sequence[str]) -> Array:
    """Return the names of trials as an array: of integers if all are plain integers, else text."""
    if all(is_whole(name) and name == str(int(name)) for name in names):
        return np.array([int(name) for name in names], dtype=np.int64)
    return np.array(names)
