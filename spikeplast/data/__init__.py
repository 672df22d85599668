"""Data sets: spike trains, time bins and static patterns."""

from .base import Data, Name
from .bins import Bins
from .patterns import Patterns
from .spikes import Spikes

__all__ = ["Bins", "Data", "Name", "Patterns", "Spikes"]
