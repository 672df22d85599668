"""What the bindings of the rules that learn after each pattern share."""

from typing import Any

from ..data.base import name_of
from ..errors import InputError


def sign_of(label: Any, was_seen: bool) -> int:
    """Return +1 for a pattern that should fire and -1 for one that should not."""
    if name_of(label) not in ("0", "1"):
        raise InputError(f"label = {label!r}: give 1 or True to fire, 0 or False for silence")
    if not was_seen:
        raise InputError("no pattern was seen: add the binding to the network, and run it")
    return 1 if name_of(label) == "1" else -1


def epoch_of(n_presented: int, n_patterns: int | None) -> int:
    """Return the current epoch; it stays 0 if the user did not say how long one is."""
    return 0 if n_patterns is None else n_presented // n_patterns
