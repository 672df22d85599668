"""The discrete-time tempotron."""

from .model import DiscreteTempotron
from .random_bins import RandomBins

__all__ = ["DiscreteTempotron", "RandomBins"]
