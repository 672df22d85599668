"""The measures against brute force and against the replica theory."""

import itertools
import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import entropy

import spikeplast as sp
from spikeplast.errors import InputError
from spikeplast.models import DiscreteTempotron
from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.models.discrete_tempotron.solution_space import (
    BetheEntropy,
    InternalRepresentations,
    OutputSpikes,
)
from spikeplast.plugins import Gradient, ReinforcedBP


def measured(measures, n_inputs, n_bins, load, seed=0, synapses="+-1", rule=None, **model):
    model = DiscreteTempotron(n_inputs=n_inputs, n_bins=n_bins, synapses=synapses, **model)
    return sp.train(model, rule, RandomBins(load=load), seed=seed, measures=measures)


@pytest.mark.parametrize(
    ("synapses", "threshold"), [("+-1", 1.0), ("+-1", 1.5), ("+-1", 2.0), ("0/1", 2.0)]
)
def test_enumeration_agrees_with_brute_force(dense, synapses, threshold):
    measures = [BetheEntropy(), InternalRepresentations()]
    result = measured(measures, 13, 3, 0.3, 1, synapses, threshold=threshold)
    weights = np.array(list(itertools.product([-1 if synapses == "+-1" else 0, 1], repeat=13)))
    firing = np.einsum("pti,wi->wpt", dense(result.data), weights) > threshold
    solves = (firing.any(axis=2) == result.data.labels).all(axis=1)
    sizes = np.unique(firing[solves], axis=0, return_counts=True)[1]
    metrics = result.metrics
    assert metrics["n_solutions"] == solves.sum()
    assert metrics["n_representations"] == len(sizes)
    assert metrics["exact_entropy"] == pytest.approx(math.log(solves.sum()) / 13)
    assert metrics["exact_marginals"] == pytest.approx((weights[solves] == 1).mean(axis=0))
    assert metrics["exact_representation_entropy"] == pytest.approx(entropy(sizes) / 13)


@pytest.mark.parametrize("synapses", ["+-1", "0/1"])
@pytest.mark.parametrize("form", ["standard", "corrected"])
def test_beliefs_approach_enumeration(form, synapses):
    runs = [measured([BetheEntropy(form=form)], 20, 2, 0.2, s, synapses).metrics for s in range(8)]
    runs = [run for run in runs if run["n_solutions"] and run["bp_converged"]]
    assert len(runs) >= 6
    uninformed = np.mean([np.abs(np.array(run["exact_marginals"]) - 0.5) for run in runs])
    assert np.mean([run["marginal_error"] for run in runs]) < uninformed / 3
    assert np.mean([abs(run["bethe_entropy"] - run["exact_entropy"]) for run in runs]) < 0.06


@pytest.mark.parametrize(("n_bins", "load"), [(10, 0.3), (10, 0.7), (30, 0.5), (50, 0.8)])
def test_corrected_entropy_is_the_replica_entropy(n_bins, load):
    measures = [BetheEntropy(), BetheEntropy(form="standard")]
    metrics = measured(measures, 1000, n_bins, load).metrics
    assert metrics["replica_entropy"] == pytest.approx(math.log(2) * (1 - load))
    assert metrics["bethe_entropy"] == pytest.approx(math.log(2) * (1 - load), abs=0.015)
    assert metrics["bethe_entropy_2"] < metrics["bethe_entropy"]


@pytest.mark.parametrize(("synapses", "n_bins"), [("+-1", 1), ("0/1", 10)])
def test_corrected_entropy_follows_the_theory_at_finite_k(synapses, n_bins):
    runs = [measured([BetheEntropy()], 1000, n_bins, 0.6, s, synapses).metrics for s in range(4)]
    found = np.mean([run["bethe_entropy"] for run in runs])
    assert found == pytest.approx(runs[0]["replica_entropy_finite_k"], abs=0.02)
    assert found < runs[0]["replica_entropy"] - 0.025


def test_representation_entropy_approaches_the_theory():
    metrics = measured([InternalRepresentations()], 2000, 20, 0.2).metrics
    expected = metrics["replica_representation_entropy"]
    assert metrics["representation_entropy"] == pytest.approx(expected, rel=0.15)


def test_output_spikes_are_counted_and_nearly_binomial(dense):
    result = measured([OutputSpikes(), BetheEntropy()], 1000, 10, 0.5, rule=ReinforcedBP())
    counts = (dense(result.data) @ result.weights > result.threshold).sum(axis=1)
    assert result.metrics["output_spikes"] == pytest.approx(np.bincount(counts, minlength=11) / 500)
    assert result.metrics["output_spikes_distance"] < 0.08
    for name in ("output-spikes", "marginals"):
        figure = Figure()
        result.plots()[name](figure)
        assert figure.axes[0].patches


@pytest.mark.parametrize(("load", "threshold"), [(3.0, None), (0.5, 100.0), (0.5, -100.0)])
def test_a_task_without_solutions_reports_no_false_number(load, threshold):
    measures = [BetheEntropy(), InternalRepresentations()]
    metrics = measured(measures, 18, 2, load, threshold=threshold).metrics
    assert metrics["n_solutions"] == metrics["n_representations"] == 0
    assert metrics["exact_entropy"] is None
    assert metrics["bethe_entropy"] is None or metrics["bethe_entropy"] < 0
    json.dumps(metrics, allow_nan=False)


@pytest.mark.parametrize("rule", [None, Gradient()])
def test_real_weights_cannot_be_counted(rule):
    with pytest.raises(InputError, match=r"model\.synapses"):
        measured([BetheEntropy()], 50, 2, 0.2, synapses=None, rule=rule)
