"""The recurrent network of stochastic binary neurons, with its data and its measures.

Start with `model.py`. `training.py` presents the patterns to a rule, `dynamics.py` simulates the
network, and `retrieval.py` tests what it has stored.
"""

from .measures import PatternCorrelation, SpuriousAttractors
from .model import Recurrent
from .palimpsest import Palimpsest, StableBits
from .retrieval import Retrieval
from .sources import Pictures, RandomMemories

# The name in earlier releases.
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
