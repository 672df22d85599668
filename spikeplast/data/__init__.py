"""Data sets: spike trains, time bins and static patterns."""

from .base import Data as Data, Name as Name
from .bins import Bins as Bins
from .patterns import Patterns as Patterns
from .spikes import Spikes as Spikes
