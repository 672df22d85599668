"""Linear discriminant analysis: each class is Gaussian, and all have the same covariance.

The covariance is shrunk towards a multiple of the identity. The amount follows from the data by the
formula of Ledoit and Wolf, so there is no setting to tune.
"""

import numpy as np

from spikeplast.arrays import Floats, Ints
from .features import standardised

_LEAST_SHRINKAGE = 1e-6


def classify(training: Floats, labels: Ints, new: Floats) -> Ints:
    """Return the likeliest class of each new trial. Both arrays are [trial, feature]."""
    classes, labels = np.unique(labels, return_inverse=True)
    training, new = standardised(training, new)
    means = np.array([training[labels == label].mean(axis=0) for label in range(len(classes))])
    weights = _times_inverse_covariance(means, residuals=training - means[labels])
    offsets = np.log(np.bincount(labels)) - np.sum(weights * means, axis=1) / 2
    return np.asarray(classes[np.argmax(new @ weights.T + offsets, axis=1)])


def _times_inverse_covariance(means: Floats, residuals: Floats) -> Floats:
    """Multiply the class means, [class, feature], by the inverse of the shrunk covariance.

    That covariance is (1 - shrinkage) * S + shrinkage * mean_variance * I, where S is that of the
    residuals. Working along their principal axes avoids a matrix of [feature, feature].
    """
    n_trials, n_features = residuals.shape
    if not residuals.any():
        return means / _LEAST_SHRINKAGE
    _, singular_values, axes = np.linalg.svd(residuals, full_matrices=False)
    variances = singular_values**2 / n_trials
    mean_variance = variances.sum() / n_features

    # The shrinkage is the sampling error of S, relative to its distance from mean_variance * I.
    distance = np.sum(variances**2) - n_features * mean_variance**2
    error = (np.mean(np.sum(residuals**2, axis=1) ** 2) - np.sum(variances**2)) / n_trials
    shrinkage = max(error / distance, _LEAST_SHRINKAGE) if error < distance else 1.0

    # In all directions outside the axes the variance is `least_variance`.
    least_variance = shrinkage * mean_variance
    correction = 1 / ((1 - shrinkage) * variances + least_variance) - 1 / least_variance
    return np.asarray(means / least_variance + (means @ axes.T * correction) @ axes)
