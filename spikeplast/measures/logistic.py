"""Multinomial logistic regression on standardised features, with a unit Gaussian prior.

The prior is on the weights, not on the biases.
"""

import numpy as np

from spikeplast.arrays import Floats, Ints
from .features import standardised

_MOST_STEPS = 500


def classify(training: Floats, labels: Ints, new: Floats) -> Ints:
    """Return the likeliest class of each new trial. Both arrays are [trial, feature]."""
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    classes, labels = np.unique(labels, return_inverse=True)
    n_classes = len(classes)
    training, new = standardised(training, new)
    one_hot = np.eye(n_classes)[labels]

    def biases_and_weights(parameters: Floats) -> tuple[Floats, Floats]:
        """Split the optimiser's vector into [class] and [feature, class]."""
        return parameters[:n_classes], parameters[n_classes:].reshape(-1, n_classes)

    def loss_and_gradient(parameters: Floats) -> tuple[float, Floats]:
        biases, weights = biases_and_weights(parameters)
        log_probabilities = log_softmax(training @ weights + biases, axis=1)
        errors = np.exp(log_probabilities) - one_hot
        loss = np.sum(weights**2) / 2 - np.sum(log_probabilities * one_hot)
        return loss, np.append(errors.sum(axis=0), training.T @ errors + weights)

    start = np.zeros(n_classes * (1 + training.shape[1]))
    options = {"maxiter": _MOST_STEPS}
    best = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", tol=1e-7, options=options
    )
    biases, weights = biases_and_weights(best.x)
    scores = new @ weights + biases
    return np.asarray(classes[scores.argmax(axis=1)])
