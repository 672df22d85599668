"""The neuron with non-linear dendrites of Lauditi et al."""

from spikeplast.io.read.images import Images as Images
from .measures import (
    Generalisation as Generalisation,
    ReplicaTheory as ReplicaTheory,
    WeightDistribution as WeightDistribution,
)
from .model import Dendritic as Dendritic
from .noise import InputNoise as InputNoise, SynapticNoise as SynapticNoise
from .random_patterns import RandomPatterns as RandomPatterns
