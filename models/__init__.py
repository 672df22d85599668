"""The built-in models and their measures; each is imported when first asked for."""

from typing import TYPE_CHECKING, Any

from spikeplast.registry import find_class

if TYPE_CHECKING:
    from .discrete_tempotron import DiscreteTempotron
    from .tempotron import Tempotron

__all__ = ["DiscreteTempotron", "Tempotron"]


def __getattr__(name: str) -> Any:
    return find_class(__name__, name, "model", "measure")
