"""Stochastic recurrent networks, with their data and measures."""

from .measures import Palimpsest, SpuriousAttractors
from .model import Recurrent
from .retrieval import Retrieval
from .sources import Pictures, RandomPatterns

__all__ = [
    "Palimpsest",
    "Pictures",
    "RandomPatterns",
    "Recurrent",
    "Retrieval",
    "SpuriousAttractors",
]
