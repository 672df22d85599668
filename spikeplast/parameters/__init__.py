"""Frozen, bounded parameters whose errors name the key, the value and the remedy."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..units import UnstatedTime
from .array_values import NumberArray
from .base import Parameters, Table as Table, is_open as is_open, names_files as names_files
from .fields import is_auto, plain_value
from .tree import flatten as flatten

__all__ = [
    "Count",
    "Folds",
    "Level",
    "NonNegative",
    "NumberArray",
    "Parameters",
    "Positive",
    "Probability",
    "auto",
    "is_auto",
    "plain_value",
]

Count = Annotated[int, Field(ge=1, lt=2**31)]
Folds = Annotated[int, Field(ge=0, description="Stratified cross-validation folds; 0 for none.")]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Level = Annotated[float, Field(gt=0, lt=1)]
"""A coding level: a probability that is neither 0 nor 1."""


def auto(description: str, usual: UnstatedTime | None = None) -> Any:
    """Declare a parameter that is derived unless given: None in Python, "auto" in TOML.

    `usual` is the default in place of None: a time that a rule may replace by its own.
    """
    return Field(usual, description=description, json_schema_extra={"auto": True})


def is_filled_list(value: object) -> bool:
    """Whether this is a list, tuple, range or array with at least one value to sweep or tune."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and len(value) > 0
    return isinstance(value, list | tuple | range) and len(value) > 0
