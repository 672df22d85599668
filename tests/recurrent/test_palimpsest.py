"""One-shot learning under positive fields, and the measures of what is kept."""

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.models import Recurrent
from spikeplast.models.recurrent import (
    Palimpsest,
    PatternCorrelation,
    RandomMemories,
    Retrieval,
    StableBits,
)
from spikeplast.plugins import OneShotDCM, Storkey

GENTLE = OneShotDCM(field_min=0.8, max_repeats=1000)
UNRECORDED = sp.Record(n_trials=0)
# Takes the place of the default test of retrieval, which is slow on many forgotten patterns.
QUICK_TEST = Retrieval(n_tries=1, n_steps=1)


@pytest.mark.parametrize(("backend", "size"), [("numba", 100), ("brian2", 30)])
def test_a_positive_field_stores_a_pattern_only_if_it_is_off_for_the_question(backend, size):
    def kept(rule):
        task = Recurrent(n_neurons=size), rule, RandomMemories(n_patterns=1)
        result = sp.train(*task, backend=backend, measures=[Palimpsest()], record=UNRECORDED)
        return result.metrics["palimpsest_patterns"]

    assert (kept(GENTLE), kept(GENTLE.replace(probe_field=2))) == (1, 0)


def test_the_papers_form_passes_its_capacity():
    task = Recurrent(n_neurons=100), GENTLE, RandomMemories(load=1.5)
    measures = [Palimpsest(), QUICK_TEST]
    runs = [sp.train(*task, seed=seed, measures=measures, record=UNRECORDED) for seed in range(4)]
    assert np.mean([run.metrics["palimpsest_load"] for run in runs]) > 0.05


def test_stages_repeat_the_training_and_end_at_its_weights(monkeypatch):
    tested, usual = [], Palimpsest.retrieved

    def retrieved(self, simulator, patterns, rng):
        tested.append((len(patterns), simulator.setup.state["weights"].copy()))
        return usual(self, simulator, patterns, rng)

    monkeypatch.setattr(Palimpsest, "retrieved", retrieved)
    task = Recurrent(n_neurons=100), GENTLE, RandomMemories(n_patterns=9)
    result = sp.train(*task, measures=[Palimpsest(n_stages=3)], record=UNRECORDED)
    assert [count for count, _ in tested] == [9, 1, 4, 9]
    assert np.array_equal(tested[-1][1], result.weights)
    assert result.metrics["palimpsest_shown"] == [0.01, 0.04, 0.09]
    kept = result.metrics["palimpsest_kept"]
    assert kept[0] == 0.01
    # The same weights are tested with other cues.
    assert kept[-1] == pytest.approx(result.metrics["palimpsest_load"], abs=0.021)


def test_storkeys_rule_has_its_published_capacity_by_his_criterion():
    task = Recurrent(n_neurons=200), Storkey(), RandomMemories(load=2)
    result = sp.train(*task, measures=[StableBits(), QUICK_TEST], record=UNRECORDED)
    patterns = result.data.values
    passed = ((patterns @ result.weights.T) * patterns <= 0).mean(axis=1) <= 0.05
    assert result.metrics["stable_load"] == passed.sum() / 200
    n_recent = round(200 * result.metrics["stable_recent_load"])
    assert passed[-n_recent:].all() and not passed[-n_recent - 1]
    assert n_recent / 200 == pytest.approx(0.25, abs=0.06)


def test_pattern_correlation_is_the_mean_over_pairs():
    source = RandomMemories(n_patterns=30, kind="dictionary", n_features=12)
    result = sp.train(Recurrent(n_neurons=80), Storkey(), source, measures=[PatternCorrelation()])
    expected = np.corrcoef(result.data.values)[np.triu_indices(30, 1)].mean()
    assert result.metrics["pattern_correlation"] == pytest.approx(expected)
