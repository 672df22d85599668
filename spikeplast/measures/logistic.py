"""Multinomial logistic regression on standardised features, with a unit Gaussian prior."""

import numpy as np

from spikeplast.arrays import Floats, Ints

_MOST_STEPS = 500


def classify(known: Floats, labels: Ints, new: Floats) -> Ints:
    """Return the likeliest class of each new row."""
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    classes, labels = np.unique(labels, return_inverse=True)
    centre, spread = known.mean(axis=0), known.std(axis=0)
    varies = spread > 0
    known, new = ((rows - centre)[:, varies] / spread[varies] for rows in (known, new))
    wanted = np.eye(len(classes))[labels]

    def loss(point: Floats) -> tuple[float, Floats]:
        weights, bias = point[len(classes) :].reshape(-1, len(classes)), point[: len(classes)]
        logs = log_softmax(known @ weights + bias, axis=1)
        errors = np.exp(logs) - wanted
        value = np.sum(weights**2) / 2 - np.sum(logs * wanted)
        return value, np.append(errors.sum(axis=0), known.T @ errors + weights)

    start, options = np.zeros(len(classes) * (1 + known.shape[1])), {"maxiter": _MOST_STEPS}
    point = minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-7, options=options).x
    scores = new @ point[len(classes) :].reshape(-1, len(classes)) + point[: len(classes)]
    return np.asarray(classes[scores.argmax(axis=1)])
