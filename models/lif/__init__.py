"""A population of leaky integrate-and-fire neurons: the model `lif`. Start with `model.py`.

the model       model, matrices, layer_setup, teaching, recording, figures
its training    training, threshold, history
its backends    simulator (their interface), backends (the choice), engine (numba), brian2_model
the kernels     trials calls group, which calls delivery; arrivals applies the delays
its data        tasks, hidden_patterns, and the measure in detection
"""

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
