"""Scale the features of the baseline classifiers. Features are arrays of [trial, feature]."""

import numpy as np

from spikeplast.arrays import Floats


def standardised(training: Floats, new: Floats) -> tuple[Floats, Floats]:
    """Scale both so that each feature has mean 0 and variance 1 over the training trials.

    Features that are constant there are dropped.
    """
    mean = training.mean(axis=0)
    deviation = training.std(axis=0)
    varies = deviation > 0

    def scaled(features: Floats) -> Floats:
        return np.asarray((features - mean)[:, varies] / deviation[varies])

    return scaled(training), scaled(new)
