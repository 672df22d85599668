"""Stochastic recurrent networks, with their data and measures."""

from .measures import Palimpsest as Palimpsest, SpuriousAttractors as SpuriousAttractors
from .model import Recurrent as Recurrent
from .retrieval import Retrieval as Retrieval
from .sources import Pictures as Pictures, RandomPatterns as RandomPatterns
