"""A population of leaky integrate-and-fire neurons."""

from spikeplast.families.random_data import RandomSpikes as RandomSpikes
from .detection import PatternDetection as PatternDetection
from .hidden_patterns import Features as Features, HiddenPatterns as HiddenPatterns
from .model import LIF as LIF
from .tasks import RandomCounts as RandomCounts, RandomTargets as RandomTargets
