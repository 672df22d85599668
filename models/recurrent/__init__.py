"""Stochastic recurrent networks, with their data and measures."""

from .measures import (
    PatternCorrelation as PatternCorrelation,
    SpuriousAttractors as SpuriousAttractors,
)
from .model import Recurrent as Recurrent
from .palimpsest import Palimpsest as Palimpsest, StableBits as StableBits
from .retrieval import Retrieval as Retrieval
from .sources import Pictures as Pictures, RandomPatterns as RandomPatterns
