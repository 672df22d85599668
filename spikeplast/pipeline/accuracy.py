"""Balanced accuracy, and how far it can be trusted."""

import math

import numpy as np

from spikeplast.contracts import Metrics, Response
from spikeplast.data import Data

_NORMAL_QUANTILE = 1.959963984540054


def balanced_accuracy(response: Response, data: Data) -> Metrics:
    """Return the mean over the classes of the share that is right, with Wilson's 95% interval.

    Trials of one group may err together. They then count as fewer, by the spread between groups.
    """
    if response.prediction is None or response.wrong is not None or data.labels is None:
        return {}
    sizes, right = np.bincount(data.labels), response.prediction == data.labels
    shares = 1 / (np.count_nonzero(sizes) * sizes[data.labels])
    by_class = np.bincount(data.labels, right) / np.maximum(sizes, 1)
    accuracy, n_trials = float(by_class[sizes > 0].mean()), 1 / np.sum(shares**2)
    if data.groups is not None and len(names := np.unique(data.groups)) > 1:
        from scipy.special import stdtrit

        misses = np.bincount(np.searchsorted(names, data.groups), shares * (right - accuracy))
        variance = np.sum(misses**2) * len(names) / (len(names) - 1)
        if variance > 1e-15:
            # As Korn and Graubard do, with Student's t for the few groups.
            widening = (stdtrit(len(names) - 1, 0.975) / _NORMAL_QUANTILE) ** 2
            n_trials = min(n_trials, accuracy * (1 - accuracy) / (variance * widening))
    low, high = wilson(accuracy, float(n_trials))
    return {
        "balanced_accuracy": accuracy,
        "balanced_accuracy_low": low,
        "balanced_accuracy_high": high,
    }


def wilson(fraction: float, n: float) -> tuple[float, float]:
    """Return Wilson's 95% interval, which keeps its width at 0 and at 1."""
    z2_by_n = _NORMAL_QUANTILE**2 / n
    centre = (fraction + z2_by_n / 2) / (1 + z2_by_n)
    half_width = math.sqrt(z2_by_n * fraction * (1 - fraction) + z2_by_n**2 / 4) / (1 + z2_by_n)
    return max(centre - half_width, 0.0), min(centre + half_width, 1.0)
