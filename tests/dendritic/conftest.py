"""The neuron as the paper prints it, slow and obvious, for the fast paths to be held against."""

import math

import numpy as np
import pytest

from spikeplast.data import Patterns


class Paper:
    @staticmethod
    def g(transfer, x):
        if not isinstance(transfer, str):
            return np.interp(x, *np.transpose(transfer))
        if transfer == "polsky" and x >= 0.33:
            return 2 * (1 - 0.33) / (1 + math.exp(-15 * (x - 0.33))) - 1 + 2 * 0.33
        others = {"linear": x, "step": float(x > 0), "relu-sat": min(max(x, 0), 1)}
        return others.get(transfer, max(x, 0))

    @staticmethod
    def branch_inputs(model, flat_weights, pattern):
        branches = np.array_split(flat_weights * pattern, model.n_branches)
        return np.array([b.sum() / len(b) ** 0.5 - len(b) ** 0.5 * model.theta_d for b in branches])

    @classmethod
    def soma(cls, model, flat_weights, pattern):
        inputs, root = cls.branch_inputs(model, flat_weights, pattern), model.n_branches**0.5
        return sum(cls.g(model.transfer, x) for x in inputs) / root - root * model.theta_s

    @staticmethod
    def flat(result):
        rows = zip(result.weights, result.state["branch_sizes"], strict=True)
        return np.concatenate([row[:size] for row, size in rows])


@pytest.fixture
def paper():
    return Paper


@pytest.fixture
def random_patterns():
    def draw(n_patterns, n_inputs, seed=0):
        rng = np.random.default_rng(seed)
        values = rng.integers(2, size=(n_patterns, n_inputs))
        return Patterns.from_array(values, rng.integers(2, size=n_patterns))

    return draw
