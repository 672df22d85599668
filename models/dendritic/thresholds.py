"""Thresholds at which the initial weights fire as often as the labels ask (Appendix B.1)."""

import math
from statistics import NormalDist

import numpy as np

from spikeplast.arrays import Array
from spikeplast.families.dendritic.rule import DendriticNeuron, spread_per_threshold


def coding_level(values: Array) -> float:
    """Return the fraction of ones to two digits, or a half if chance explains the difference."""
    level = (np.count_nonzero(values) + 0.5) / (values.size + 1)
    if abs(level - 0.5) < 2 / math.sqrt(values.size):
        return 0.5
    return _rounded(level, 2) if level < 0.5 else 1 - _rounded(1 - level, 2)


def dendritic_threshold(spread: float, input_level: float) -> float:
    """Return the threshold at which the branches' inputs start with this spread (eq. 104)."""
    return _rounded(spread / spread_per_threshold(input_level), 4)


def somatic_threshold(neuron: DendriticNeuron, output_level: float) -> float:
    """Return the quantile of the mean branch output that is passed so often (eq. 107)."""
    mean, variance = neuron.transfer.moments(0, neuron.spread)
    shift = NormalDist().inv_cdf(1 - output_level) * math.sqrt(variance / len(neuron.sizes))
    # With few branches the Gaussian overshoots what the transfer can reach.
    low, high = neuron.transfer.limits
    shift = min(max(shift, 0.9 * (low - mean)), 0.9 * (high - mean))
    return round(mean + shift, 4 - min(0, math.floor(math.log10(neuron.spread)))) + 0.0


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
