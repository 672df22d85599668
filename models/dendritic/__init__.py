"""The neuron with non-linear dendrites of Lauditi et al."""

from spikeplast.io.read.images import Images
from .measures import (
    Generalisation,
    ReplicaTheory,
    WeightDistribution,
)
from .model import Dendritic
from .noise import InputNoise, SynapticNoise
from .random_patterns import RandomPatterns

__all__ = [
    "Dendritic",
    "Generalisation",
    "Images",
    "InputNoise",
    "RandomPatterns",
    "ReplicaTheory",
    "SynapticNoise",
    "WeightDistribution",
]
