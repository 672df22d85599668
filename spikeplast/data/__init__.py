"""Data sets: spike trains, time bins and static patterns."""

from .base import Data
from .bins import Bins
from .names import Name
from .patterns import Patterns
from .spikes import Spikes

__all__ = ["Bins", "Data", "Name", "Patterns", "Spikes"]
