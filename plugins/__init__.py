"""The built-in learning rules; each is imported when first asked for."""

from typing import TYPE_CHECKING, Any

from spikeplast.registry import class_names, find_class

if TYPE_CHECKING:
    from .bp_decimation import BPDecimation as BPDecimation
    from .bpi import BPI as BPI
    from .dcm import DCM as DCM
    from .dcm_one_shot import OneShotDCM as OneShotDCM
    from .dcm_tap import MeanFieldDCM as MeanFieldDCM
    from .gradient import Gradient as Gradient
    from .hebb import Hebb as Hebb
    from .lal import LAL as LAL
    from .multi_spike import MultiSpike as MultiSpike
    from .precise_timing import PreciseTiming as PreciseTiming
    from .pseudo_likelihood import PseudoLikelihood as PseudoLikelihood
    from .reinforced_bp import ReinforcedBP as ReinforcedBP
    from .reward_stdp import RewardSTDP as RewardSTDP
    from .sgd import SGD as SGD
    from .softmax import Softmax as Softmax
    from .stdp import STDP as STDP
    from .storkey import Storkey as Storkey

__all__ = class_names(__name__, "rule")


def __getattr__(name: str) -> Any:
    return find_class(__name__, name, "rule")
