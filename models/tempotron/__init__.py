"""The continuous-time tempotron."""

from spikeplast.families.random_data import RandomSpikes as RandomSpikes
from .model import Tempotron as Tempotron
