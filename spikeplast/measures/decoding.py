"""How well a recording is decoded: by class, against chance, and against simpler codes."""

from .baselines import SpikeCount, TimeBins, spike_counts
from .confusion import ConfusionMatrix
from .controls import ShuffledLabels, SpikeJitter
from .held_out import Decoding

__all__ = [
    "ConfusionMatrix",
    "Decoding",
    "ShuffledLabels",
    "SpikeCount",
    "SpikeJitter",
    "TimeBins",
    "spike_counts",
]
