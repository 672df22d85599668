"""Stochastic recurrent networks, with their data and measures."""

from .measures import (
    PatternCorrelation,
    SpuriousAttractors,
)
from .model import Recurrent
from .palimpsest import Palimpsest, StableBits
from .retrieval import Retrieval
from .sources import Pictures, RandomMemories

# The names in earlier releases.
RandomPatterns = RandomMemories

__all__ = [
    "Palimpsest",
    "PatternCorrelation",
    "Pictures",
    "RandomMemories",
    "RandomPatterns",
    "Recurrent",
    "Retrieval",
    "SpuriousAttractors",
    "StableBits",
]
