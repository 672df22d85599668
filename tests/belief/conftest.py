"""Random tasks for the tests of belief propagation."""

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.models import DiscreteTempotron
from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.models.discrete_tempotron.solution_space import OutputSpikes
from spikeplast.plugins import ReinforcedBP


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


@pytest.fixture(scope="session")
def at_the_papers_highest_load():
    """Return the result of reinforced BP at N = 1000, K = 10 and a load of 0.8."""
    model, source = DiscreteTempotron(n_inputs=1000, n_bins=10), RandomBins(load=0.8)
    return sp.train(model, ReinforcedBP(), source, seed=1, measures=[OutputSpikes()])
