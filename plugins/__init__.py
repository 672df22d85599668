"""The built-in learning rules; each is imported when first asked for."""

from typing import TYPE_CHECKING, Any

from spikeplast.registry import find_class

if TYPE_CHECKING:
    from .bpi import BPI
    from .gradient import Gradient

__all__ = ["BPI", "Gradient"]


def __getattr__(name: str) -> Any:
    return find_class(__name__, name, "rule")
