"""The built-in learning rules; each is imported when first asked for."""

from typing import TYPE_CHECKING, Any

from spikeplast.registry import find_class

if TYPE_CHECKING:
    from .bp_decimation import BPDecimation
    from .bpi import BPI
    from .dcm import DCM
    from .dcm_one_shot import OneShotDCM
    from .dcm_tap import MeanFieldDCM
    from .gradient import Gradient
    from .hebb import Hebb
    from .lal import LAL
    from .pseudo_likelihood import PseudoLikelihood
    from .reinforced_bp import ReinforcedBP
    from .sgd import SGD
    from .storkey import Storkey

__all__ = [
    "BPI",
    "DCM",
    "LAL",
    "SGD",
    "BPDecimation",
    "Gradient",
    "Hebb",
    "MeanFieldDCM",
    "OneShotDCM",
    "PseudoLikelihood",
    "ReinforcedBP",
    "Storkey",
]


def __getattr__(name: str) -> Any:
    return find_class(__name__, name, "rule")
