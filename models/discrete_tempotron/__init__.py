"""The discrete-time tempotron."""

from .model import DiscreteTempotron as DiscreteTempotron
from .random_bins import RandomBins as RandomBins
