"""A linear discriminant with Ledoit and Wolf's shrinkage, which has no setting to tune."""

import numpy as np

from spikeplast.arrays import Floats, Ints

_LEAST_SHRINKAGE = 1e-6


def classify(known: Floats, labels: Ints, new: Floats) -> Ints:
    """Return the likeliest class of each new row, if classes are Gaussian with one covariance."""
    classes, labels = np.unique(labels, return_inverse=True)
    centre, spread = known.mean(axis=0), known.std(axis=0)
    varies = spread > 0
    known, new = ((rows - centre)[:, varies] / spread[varies] for rows in (known, new))
    means = np.array([known[labels == label].mean(axis=0) for label in range(len(classes))])
    weights = _times_inverse_covariance(means, known - means[labels])
    offsets = np.log(np.bincount(labels)) - np.sum(weights * means, axis=1) / 2
    return np.asarray(classes[np.argmax(new @ weights.T + offsets, axis=1)])


def _times_inverse_covariance(means: Floats, residuals: Floats) -> Floats:
    """Work in the residuals' principal axes, to avoid an inputs-by-inputs matrix."""
    n_rows, n_inputs = residuals.shape
    if not residuals.any():
        return means / _LEAST_SHRINKAGE
    _, singular, axes = np.linalg.svd(residuals, full_matrices=False)
    variances = singular**2 / n_rows
    target = variances.sum() / n_inputs
    distance = np.sum(variances**2) - n_inputs * target**2
    noise = (np.mean(np.sum(residuals**2, axis=1) ** 2) - np.sum(variances**2)) / n_rows
    shrinkage = max(noise / distance, _LEAST_SHRINKAGE) if noise < distance else 1.0
    floor = shrinkage * target
    along = 1 / ((1 - shrinkage) * variances + floor) - 1 / floor
    return np.asarray(means / floor + (means @ axes.T * along) @ axes)
