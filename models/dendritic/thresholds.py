"""The default thresholds of a dendritic neuron (Lauditi et al., Appendix B.1).

The dendritic threshold theta_d also sets the size of the initial weights. It is chosen to give the
branches' inputs a wanted *spread*, that is, standard deviation. The somatic threshold theta_s is
then chosen so that the untrained neuron fires as often as the labels say it should.

A *coding level* is a fraction of ones: among the inputs (`input_level`) or among the labels
(`output_level`). All results are rounded, so that they are short in a protocol.
"""

import math
from statistics import NormalDist

import numpy as np

from spikeplast.arrays import Array
from spikeplast.families.dendritic.rule import DendriticNeuron, spread_per_threshold


def coding_level(values: Array) -> float:
    """Return the fraction of ones to two digits, or 0.5 if it may differ from that by chance."""
    # The added terms keep the level away from 0 and 1.
    level = (np.count_nonzero(values) + 0.5) / (values.size + 1)
    if abs(level - 0.5) < 2 / math.sqrt(values.size):  # four standard errors
        return 0.5
    if level < 0.5:
        return _significant_digits(level, 2)
    return 1 - _significant_digits(1 - level, 2)


def dendritic_threshold(spread: float, input_level: float) -> float:
    """Return the threshold at which the branches' inputs start with this spread (eq. 104)."""
    return _significant_digits(spread / spread_per_threshold(input_level), 4)


def somatic_threshold(neuron: DendriticNeuron, output_level: float) -> float:
    """Return what the branches' mean output exceeds with probability `output_level` (eq. 107)."""
    mean, variance = neuron.transfer.moments(mean=0, spread=neuron.spread)
    shift = NormalDist().inv_cdf(1 - output_level) * math.sqrt(variance / len(neuron.sizes))
    # With few branches the Gaussian overshoots what a branch can give. Go at most 90% of the way.
    low, high = neuron.transfer.limits
    shift = min(max(shift, 0.9 * (low - mean)), 0.9 * (high - mean))
    # Keep four decimals, or more if the spread is below 1. Adding zero turns -0.0 into 0.0.
    n_decimals = 4 - min(0, math.floor(math.log10(neuron.spread)))
    return round(mean + shift, n_decimals) + 0.0


def _significant_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
