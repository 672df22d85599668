"""Short ways to run a recurrent network."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import spikeplast as sp
from spikeplast.contracts import Job
from spikeplast.data import Patterns


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    """The products here are small, so further threads would only wait busily."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def run():
    """Run these tables as a protocol; DCM on random patterns unless they say otherwise."""

    def run(model, data, rule=(), *measures, **top):
        tables = {
            "model": {"type": "recurrent", **model},
            "data": {"type": "random", **data},
            "rule": {"type": "dcm", **dict(rule)},
            "measure": list(measures),
            "record": {"n_trials": 0},
        }
        return sp.run({"seed": 1} | tables | top)

    return run


@pytest.fixture(scope="session")
def trainer_for():
    def make(model, rule, patterns, backend="numba"):
        data = Patterns.from_array(patterns)
        model, rule = model.resolve(data, rule)
        return model.trainer(Job(rule, model.prepare(data), np.random.default_rng(1), backend))

    return make
