"""The continuous-time tempotron."""

from spikeplast.random_data import RandomSpikes
from .model import Tempotron

__all__ = ["RandomSpikes", "Tempotron"]
