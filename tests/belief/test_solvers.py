"""Reinforcement and decimation."""

import dataclasses

import numpy as np
import pytest

import spikeplast as sp
from spikeplast.errors import InputError
from spikeplast.models import DiscreteTempotron
from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.plugins import BPDecimation, ReinforcedBP

each_rule = pytest.mark.parametrize("rule", [ReinforcedBP, BPDecimation])


def error_of(weights, threshold, patterns, labels):
    return np.mean(((patterns @ weights).max(axis=1) > threshold) != labels)


@each_rule
@pytest.mark.parametrize("form", ["standard", "corrected"])
@pytest.mark.parametrize(("synapses", "load"), [("+-1", 0.6), ("0/1", 0.4)])
def test_the_weights_solve_the_task(dense, rule, form, synapses, load):
    model = DiscreteTempotron(n_inputs=300, n_bins=5, synapses=synapses)
    result = sp.train(model, rule(form=form), RandomBins(load=load), seed=1)
    assert result.metrics["solved"]
    assert set(result.weights) == {-1 if synapses == "+-1" else 0, 1}
    assert error_of(result.weights, result.threshold, dense(result.data), result.data.labels) == 0


def test_reinforcement_solves_the_papers_highest_load(at_the_papers_highest_load):
    assert at_the_papers_highest_load.metrics["solved"]


@each_rule
@pytest.mark.parametrize("form", ["standard", "corrected"])
def test_an_unsolvable_task_ends_with_its_best_weights(rule, form):
    model = DiscreteTempotron(n_inputs=100, n_bins=5)
    result = sp.train(model, rule(form=form, max_epochs=1000), RandomBins(load=2), seed=1)
    assert 0 < result.metrics["train_error"] == result.curves[0].min() < 0.35
    assert np.isfinite(result.state["fields"]).all()
    if rule is ReinforcedBP:
        assert result.metrics["epochs"] == 1000
        assert result.metrics["depolarisations"] > 0
    else:
        assert result.metrics["epochs"] < 1000


@each_rule
def test_a_pattern_that_cannot_fire_does_not_stop_the_others(random_task, dense, rule):
    bins, threshold, synapses = random_task(200, 4, 0.5)
    patterns = dense(bins)
    patterns[np.argmax(bins.labels)] = 0
    bins = bins.from_matrices(patterns.transpose(0, 2, 1), bins)
    trainer = rule().trainer(bins, threshold, synapses, np.random.default_rng(0))
    assert len(trainer.advance(0, 1000)) < 1000
    assert error_of(trainer.learned()["weights"], threshold, patterns, bins.labels) == 1 / 100


@pytest.mark.parametrize(
    "rule", [ReinforcedBP(gamma_0=0.05, form="corrected"), BPDecimation(form="corrected")]
)
def test_a_restored_training_goes_on_unchanged(random_task, rule):
    task = random_task(100, 4, 1.5)
    whole, first, second = (rule.trainer(*task, np.random.default_rng(s)) for s in (1, 1, 2))
    expected, start = whole.advance(0, 90), first.advance(0, 41)
    for key, values in second.arrays.items():
        values[...] = first.arrays[key]
    second.rng.bit_generator.state = first.rng.bit_generator.state
    np.testing.assert_array_equal(np.r_[start, second.advance(41, 49)], expected)
    np.testing.assert_equal(second.arrays, whole.arrays)


@each_rule
def test_graded_inputs_are_refused(random_task, rule):
    bins = random_task(50, 2, 0.2)[0]
    graded = dataclasses.replace(bins, values=np.full(len(bins.inputs), 0.5))
    with pytest.raises(InputError, match="inputs of 0 or 1"):
        sp.train(DiscreteTempotron(), rule(), graded)


def test_eq_14_as_printed_feeds_back_the_messages_alone():
    model, rng = DiscreteTempotron(n_inputs=200), np.random.default_rng(0)
    result = sp.train(model, ReinforcedBP(max_epochs=1), RandomBins(load=0.7))
    rule = ReinforcedBP(feedback="messages", gamma_0=0.01)
    trainer = rule.trainer(result.data, result.threshold, "+-1", rng)
    trainer.advance(0, 9)
    beliefs = trainer.beliefs
    sums = np.bincount(beliefs.graph.edge_inputs, beliefs.messages.edges, 200)
    trainer.steer(9)
    np.testing.assert_allclose(beliefs.fields, 1.09 * sums, atol=1e-4)
