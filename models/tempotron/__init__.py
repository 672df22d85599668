"""The continuous-time tempotron."""

from spikeplast.data.random import RandomSpikes

from .model import Tempotron

__all__ = ["RandomSpikes", "Tempotron"]
