"""How well a recording is decoded: by class, against chance, and against simpler codes."""

from .baselines import SpikeCount as SpikeCount, TimeBins as TimeBins, spike_counts as spike_counts
from .confusion import ConfusionMatrix as ConfusionMatrix
from .controls import ShuffledLabels as ShuffledLabels, SpikeJitter as SpikeJitter
from .held_out import Decoding as Decoding
