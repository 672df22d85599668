"""The discrete-time tempotron of Baldassi, Braunstein and Zecchina (2013), and its random task."""

from .model import DiscreteTempotron
from .random_bins import RandomBins

__all__ = ["DiscreteTempotron", "RandomBins"]
