"""Balanced accuracy, and how far it can be trusted."""

import math

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.contracts import Metrics, Response
from spikeplast.data import Data

# 97.5% of a standard normal distribution lies below this.
_NORMAL_QUANTILE = 1.959963984540054


def balanced_accuracy(response: Response, data: Data) -> Metrics:
    """Return the mean over the classes of the share that is right, with Wilson's 95% interval.

    Trials of one group, such as a session, may be wrong together. The interval is then wider.
    """
    if response.prediction is None or response.wrong is not None or data.labels is None:
        return {}
    class_sizes = np.bincount(data.labels)
    is_right = response.prediction == data.labels
    accuracy_by_class = np.bincount(data.labels, is_right) / np.maximum(class_sizes, 1)
    accuracy = float(accuracy_by_class[class_sizes > 0].mean())

    # Each trial's weight in that mean, and how many trials of equal weight would be as exact.
    trial_weights = 1 / (np.count_nonzero(class_sizes) * class_sizes[data.labels])
    n_trials = 1 / np.sum(trial_weights**2)
    if data.groups is not None:
        deviations = trial_weights * (is_right - accuracy)
        n_trials = min(n_trials, _independent_trials(accuracy, deviations, data.groups))
    low, high = wilson(accuracy, float(n_trials))
    return {
        "balanced_accuracy": accuracy,
        "balanced_accuracy_low": low,
        "balanced_accuracy_high": high,
    }


def _independent_trials(accuracy: float, deviations: Floats, groups: Array) -> float:
    """Return how many independent trials would give the variance that the groups show.

    `deviations` has each trial's weighted deviation from the accuracy.
    """
    from scipy.special import stdtrit

    names, group_of_trial = np.unique(groups, return_inverse=True)
    n_groups = len(names)
    if n_groups < 2:
        return math.inf
    variance = np.sum(np.bincount(group_of_trial, deviations) ** 2) * n_groups / (n_groups - 1)
    if variance <= 1e-15:  # 0, but for rounding
        return math.inf
    # As Korn and Graubard do, with Student's t for the few groups.
    widening = (stdtrit(n_groups - 1, 0.975) / _NORMAL_QUANTILE) ** 2
    return float(accuracy * (1 - accuracy) / (variance * widening))


def wilson(fraction: float, n: float) -> tuple[float, float]:
    """Return Wilson's 95% interval, which keeps its width at 0 and at 1."""
    z2_by_n = _NORMAL_QUANTILE**2 / n
    centre = (fraction + z2_by_n / 2) / (1 + z2_by_n)
    half_width = math.sqrt(z2_by_n * fraction * (1 - fraction) + z2_by_n**2 / 4) / (1 + z2_by_n)
    return max(centre - half_width, 0.0), min(centre + half_width, 1.0)
