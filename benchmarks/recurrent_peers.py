"""DCM as a careful NumPy user would write it, and the nearest network that NEST has."""

import importlib.util
import itertools
import os
import time

import numpy as np
from scipy.linalg import blas

BETA = 2.0


def train_in_numpy(patterns, rule, n_epochs):
    """Train +-1 neurons: noise is drawn for a whole phase, and an update is one matrix product."""
    rng = np.random.Generator(np.random.SFC64(1))
    size = patterns.shape[1]
    n_steps = rule.n_steps
    fields = rule.staircase().fields
    weights = np.zeros((size, size), np.float32, "F")
    threshold = np.zeros(size, np.float32)
    # One window as [step, neuron]: its start, the strong phase and the weak phase.
    states = np.full((2 * n_steps + 1, size), -1, np.float32)
    rates = np.repeat(np.float32([1, -1]), n_steps)[:, None] * np.float32(rule.rate / n_steps)
    rows = list(states)
    local = np.empty(size, np.float32)

    def phase(first, pattern, field):
        # A neuron fires if its recurrent input exceeds this logistic noise.
        noise = rng.random((n_steps, size), np.float32)
        with np.errstate(divide="ignore"):
            noise = np.log(1 / noise - 1) / np.float32(2 * BETA)
        noise += threshold - np.float32(field) * pattern
        for t, row in enumerate(noise, first):
            np.dot(weights, rows[t], out=local)
            np.sign(np.subtract(local, row, out=local), out=rows[t + 1])

    for _ in range(n_epochs):
        for pattern in rng.permutation(patterns.astype(np.float32)):
            states[n_steps] = states[-1]
            phase(n_steps, pattern, fields[0])
            for upper, lower in itertools.pairwise(fields):
                states[0] = states[-1]
                phase(0, pattern, upper)
                phase(n_steps, pattern, lower)
                if (states == states[0]).all():
                    continue
                post = rates * states[1:]
                blas.sgemm(1, post.T, states[:-1].T, 1, weights, trans_b=True, overwrite_c=True)
                np.fill_diagonal(weights, 0)
                threshold -= post.sum(axis=0)
    return weights


def nest_seconds_per_step(weights, threshold, pattern, rule):
    """Time the learned network under DCM's fields in NEST, or return None without NEST.

    `ginzburg_neuron` has the same firing probability, but updates each neuron at random times,
    here once a step on average, and has no such plasticity: this times the dynamics alone.
    """
    if importlib.util.find_spec("nest") is None:
        return None
    os.environ["PYNEST_QUIET"] = "1"
    import nest

    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.resolution = 1.0
    parameters = {"tau_m": 1.0, "c_1": 0.0, "c_2": 1.0, "c_3": BETA}
    neurons = nest.Create("ginzburg_neuron", len(pattern), parameters)
    # NEST's states are 0 and 1: s = 2 n - 1.
    weights = weights.astype(float)
    nest.Connect(neurons, neurons, "all_to_all", {"weight": 2 * weights, "delay": 1.0})
    fields = np.repeat(rule.staircase().fields, 2)[:-1]
    elapsed = 0.0
    for field in [fields[0], *fields]:
        neurons.theta = threshold + weights.sum(axis=1) - field * pattern
        nest.Prepare()
        began = time.perf_counter()
        nest.Run(float(rule.n_steps))
        elapsed += time.perf_counter() - began
        nest.Cleanup()
    assert np.mean(np.array(neurons.S) == (pattern > 0)) > 0.95, "NEST did not hold the pattern"
    return elapsed / ((len(fields) + 1) * rule.n_steps)
