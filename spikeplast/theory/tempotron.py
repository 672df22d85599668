"""Replica theory of the discrete tempotron (Baldassi, Braunstein and Zecchina 2013)."""

import math
from statistics import NormalDist


def input_level(n_bins: int, output_level: float = 0.5) -> float:
    """Return the probability f that an input is active in a bin: 1 - (1 - f')^(1/K)."""
    return -math.expm1(math.log1p(-output_level) / n_bins)


def threshold(n_inputs: int, n_bins: int, output_level: float = 0.5) -> float:
    """Return the threshold that leaves weights of +-1 unbiased: eq. 1, times sqrt(N)."""
    level = input_level(n_bins, output_level)
    return math.sqrt(n_inputs * level * (1 - level)) * NormalDist().inv_cdf(1 - level)


def capacity(output_level: float = 0.5) -> float:
    """Return the patterns per synapse at which the entropy vanishes: 1 / H(f'), H in bits."""
    return -1 / sum(p * math.log2(p) for p in (output_level, 1 - output_level))
