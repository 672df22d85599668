"""Learning from real recordings, and keeping held-out trials out of every fit."""

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.models import Tempotron
from spikeplast.models.tempotron import RandomSpikes
from spikeplast.plugins import BPI, Gradient


@pytest.mark.parametrize(
    ("window", "lowest", "highest"),
    [(["0 ms", "500 ms"], 0.9, 1), (["-500 ms", "0 ms"], 0.35, 0.65)],
)
def test_objects_are_decoded_only_after_the_stimulus(recordings, window, lowest, highest):
    path = recordings / "monkey-it" / "pseudopopulation.npz"
    data = sp.load(path, classes=["couch", "kiwi"], window=window)
    runs = [sp.train(Tempotron(), Gradient(), data, folds=5, seed=seed) for seed in range(3)]
    assert lowest <= 1 - np.mean([run.metrics["test_error"] for run in runs]) <= highest


@pytest.mark.parametrize("rule", [BPI(), BPI(n_bins=20), Gradient()])
def test_held_out_trials_influence_nothing(rule):
    rng = np.random.default_rng(0)
    spikes = RandomSpikes(n_patterns=30, rate="5 Hz").generate(40, rng)
    rule = rule.replace(max_epochs=20)
    before = sp.train(Tempotron(), rule, spikes, folds=3).predictions

    # Give trial 0 a burst on every input: its fold's other answers must stay as they were.
    burst = np.repeat(np.arange(40), 30)
    changed = sp.Spikes.from_events(
        np.concatenate([spikes.trial_positions(), np.zeros(len(burst), int)]),
        np.concatenate([spikes.inputs, burst]),
        np.concatenate([spikes.times, rng.uniform(0, 500, len(burst))]),
        spikes.labels,
    ).windowed("0 ms", "500 ms")
    after = sp.train(Tempotron(), rule, changed, folds=3).predictions

    same_fold = before["fold"] == before["fold"][0]
    for column in ("peak", "prediction"):
        np.testing.assert_array_equal(after[column][same_fold][1:], before[column][same_fold][1:])
    assert not np.array_equal(after["peak"][~same_fold], before["peak"][~same_fold])


def test_folds_are_stratified():
    source = RandomSpikes(n_patterns=103, output_level=0.2, folds=5)
    result = sp.train(Tempotron(n_inputs=10), Gradient(max_epochs=1), source)
    for label in (0, 1):
        assert np.ptp(np.bincount(result.folds[result.data.labels == label], minlength=5)) <= 1
    table = result.predictions
    assert result.metrics["test_error"] == np.mean(table["label"] != table["prediction"])
