"""Random tasks for the tests of belief propagation."""

import numpy as np
import pytest

from spikeplast.models import DiscreteTempotron
from spikeplast.models.discrete_tempotron import RandomBins


@pytest.fixture
def random_task():
    """Return a function that draws (bins, threshold, synapses)."""

    def draw(n_inputs, n_bins, load, seed=0, synapses="+-1"):
        bins = RandomBins(load=load).generate(n_inputs, n_bins, np.random.default_rng(seed))
        model, _ = DiscreteTempotron(synapses=synapses).resolve(bins, None)
        return bins, model.threshold, synapses

    return draw


@pytest.fixture
def dense():
    """Return a function that gives bins as an array [pattern, bin, input]."""
    return lambda bins: np.array([bins.matrix(p).T for p in range(len(bins))])
