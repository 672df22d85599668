"""Small recordings with a known code."""

import numpy as np
import pytest

import spikeplast as sp


def rate_code(rates, n_trials, duration=200, seed=0, labels=None):
    """Poisson units, with `rates` in Hz as [class, unit]."""
    rng, rates = np.random.default_rng(seed), np.asarray(rates, float)
    labels = np.arange(n_trials) % len(rates) if labels is None else np.asarray(labels)
    counts = rng.poisson(rates[labels] * duration / 1000)
    trials, units = (np.repeat(each.ravel(), counts.ravel()) for each in np.indices(counts.shape))
    times = rng.uniform(0, duration, len(units))
    spikes = sp.Spikes.from_events(trials, units, times, labels, units=range(rates.shape[1]))
    return spikes.windowed("0 ms", f"{duration} ms")


def synchrony_code(seed=0):
    """The tutorial's: each unit fires twice, and ten of them together at some moment."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, 300, (80, 40, 2))
    for trial, own in enumerate(times):
        own[trial % 2 * 10 :][:10, 0] = rng.normal(rng.uniform(50, 250), 3, 10)
    trials, units, _ = np.indices(times.shape).reshape(3, -1)
    spikes = sp.Spikes.from_events(trials, units, times.ravel(), np.arange(80) % 2)
    return spikes.windowed("0 ms", "300 ms")


@pytest.fixture
def rates():
    return rate_code


@pytest.fixture
def synchrony():
    return synchrony_code


@pytest.fixture
def three_classes():
    """Unit k fires more for class k, unit 3 is alike for all, and unit 4 is silent."""
    return rate_code(np.hstack([20 + 60 * np.eye(3), [[30, 0]] * 3]), 45)
