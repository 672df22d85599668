"""The sort behind every set of spikes."""

import numpy as np
import pytest

import spikeplast as sp


@pytest.mark.parametrize("n_trials", [1, 3, 300, 70_000])
@pytest.mark.parametrize("decimals", [0, 2, 9])
def test_long_and_short_trials_are_sorted_with_their_ties(n_trials, decimals):
    rng = np.random.default_rng(0)
    trials, units = (rng.random(40_000) ** 8 * n_trials).astype(int), rng.integers(9, size=40_000)
    times = rng.normal(0, 30, 40_000).round(decimals)
    expected = np.lexsort((units, times, trials))
    for given in (slice(None), np.lexsort((times, trials))):
        spikes = sp.Spikes.from_events(trials[given], units[given], times[given])
        np.testing.assert_array_equal(spikes.inputs, units[expected])
        np.testing.assert_array_equal(spikes.times, times[expected])


@pytest.mark.parametrize(
    ("key", "trials"),
    [([2, 0], [2, 0]), ([], []), (slice(1, None), [1, 2]), (([True, False, True], ...), [0, 2])],
)
def test_trials_are_chosen_by_list_slice_or_mask(key, trials):
    chosen = sp.Spikes.from_events([0, 1, 2], [0, 0, 0], [0.0, 1.0, 2.0])[key]
    assert chosen.trials.tolist() == chosen.times.tolist() == trials
