"""The built-in models and their measures; each is imported when first asked for."""

from typing import TYPE_CHECKING, Any

from spikeplast.registry import find_class

if TYPE_CHECKING:
    from .dendritic import (
        Dendritic,
        Generalisation,
        InputNoise,
        ReplicaTheory,
        SynapticNoise,
        WeightDistribution,
    )
    from .discrete_tempotron import DiscreteTempotron
    from .extremes import CrossingCounts, PeakDistribution, ThresholdCrossings
    from .hodgkin_huxley import HodgkinHuxley
    from .hodgkin_huxley.agreement import Agreement
    from .hodgkin_huxley.physiology import FICurve, SinglePSP
    from .hodgkin_huxley.scaling import HodgkinHuxleyTransfer, WeightScale
    from .recurrent import Palimpsest, Recurrent, Retrieval, SpuriousAttractors
    from .solution_space import BetheEntropy, InternalRepresentations, OutputSpikes
    from .tempotron import Tempotron

__all__ = [
    "Agreement",
    "BetheEntropy",
    "CrossingCounts",
    "Dendritic",
    "DiscreteTempotron",
    "FICurve",
    "Generalisation",
    "HodgkinHuxley",
    "HodgkinHuxleyTransfer",
    "InputNoise",
    "InternalRepresentations",
    "OutputSpikes",
    "Palimpsest",
    "PeakDistribution",
    "Recurrent",
    "ReplicaTheory",
    "Retrieval",
    "SinglePSP",
    "SpuriousAttractors",
    "SynapticNoise",
    "Tempotron",
    "ThresholdCrossings",
    "WeightDistribution",
    "WeightScale",
]


def __getattr__(name: str) -> Any:
    return find_class(__name__, name, "model", "measure")
