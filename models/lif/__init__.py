"""A population of leaky integrate-and-fire neurons."""

from spikeplast.random_data import RandomSpikes
from .detection import PatternDetection
from .hidden_patterns import Features, HiddenPatterns
from .model import LIF
from .tasks import RandomCounts, RandomTargets

__all__ = [
    "LIF",
    "Features",
    "HiddenPatterns",
    "PatternDetection",
    "RandomCounts",
    "RandomSpikes",
    "RandomTargets",
]
