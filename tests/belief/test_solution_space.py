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
)
from spikeplast.plugins import Gradient
from spikeplast.solvers.belief import enumeration
from spikeplast.solvers.belief.beliefs import Beliefs


def measured(measures, n_inputs, n_bins, load, seed=0, synapses="+-1", rule=None, **model):
    model = DiscreteTempotron(n_inputs=n_inputs, n_bins=n_bins, synapses=synapses, **model)
    return sp.train(model, rule, RandomBins(load=load), seed=seed, measures=measures)


def fixed_point(task, form="corrected"):
    """Return the beliefs as `bethe-entropy` finds them, without its slower replica theory."""
    beliefs, measure = Beliefs(*task, form), BetheEntropy()
    rng, step = np.random.default_rng(0), 1 - measure.damping
    return beliefs if beliefs.converge(rng, step, measure.tolerance, measure.max_sweeps) else None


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
    misses = np.subtract(metrics["marginals"], metrics["exact_marginals"])
    assert metrics["marginal_error"] == pytest.approx(np.abs(misses).mean())


@pytest.mark.parametrize("synapses", ["+-1", "0/1"])
def test_beliefs_approach_enumeration(random_task, synapses):
    rows = {"standard": [], "corrected": []}
    for seed in range(8):
        task = random_task(20, 2, 0.2, seed, synapses)
        graph = Beliefs(*task, "standard").graph
        solutions = enumeration.all_solutions(graph)
        if not len(solutions):
            continue
        exact = enumeration.marginals(graph, solutions)
        for form, found in rows.items():
            if beliefs := fixed_point(task, form):
                error = np.abs((1 + beliefs.magnetisations()) / 2 - exact).mean()
                entropy_error = abs(beliefs.entropy() - math.log(len(solutions)) / 20)
                found.append([error, np.abs(exact - 0.5).mean(), entropy_error])
    for found in rows.values():
        assert len(found) >= 6
        error, uninformed, entropy_error = np.mean(found, axis=0)
        assert error < uninformed / 3 and entropy_error < 0.06


@pytest.mark.parametrize(("n_bins", "load"), [(10, 0.7), (50, 0.8)])
def test_corrected_entropy_is_the_replica_entropy(n_bins, load):
    result = measured([BetheEntropy(), BetheEntropy(form="standard")], 1000, n_bins, load)
    metrics = result.metrics
    assert metrics["replica_entropy"] == pytest.approx(math.log(2) * (1 - load))
    assert metrics["bethe_entropy"] == pytest.approx(math.log(2) * (1 - load), abs=0.015)
    assert metrics["bethe_entropy_2"] < metrics["bethe_entropy"]
    figure = Figure()
    result.plots()["marginals"](figure)
    assert sum(bar.get_height() for bar in figure.axes[0].patches) == 1000


@pytest.mark.parametrize(("synapses", "n_bins"), [("+-1", 1), ("0/1", 10)])
def test_corrected_entropy_follows_the_theory_at_finite_k(random_task, synapses, n_bins):
    first = measured([BetheEntropy()], 1000, n_bins, 0.6, 0, synapses).metrics
    others = [fixed_point(random_task(1000, n_bins, 0.6, s, synapses)) for s in (1, 2, 3)]
    found = np.mean([first["bethe_entropy"], *(beliefs.entropy() for beliefs in others)])
    assert found == pytest.approx(first["replica_entropy_finite_k"], abs=0.02)
    assert found < first["replica_entropy"] - 0.025


def test_representation_entropy_approaches_the_theory():
    metrics = measured([InternalRepresentations()], 2000, 20, 0.2).metrics
    expected = metrics["replica_representation_entropy"]
    assert metrics["representation_entropy"] == pytest.approx(expected, rel=0.15)


def test_output_spikes_are_counted_and_nearly_binomial(dense, at_the_papers_highest_load):
    result = at_the_papers_highest_load
    counts = (dense(result.data) @ result.weights > result.threshold).sum(axis=1)
    shares = np.bincount(counts, minlength=11) / 800
    assert result.metrics["output_spikes"] == pytest.approx(shares)
    assert result.metrics["output_spikes_distance"] < 0.08
    figure = Figure()
    result.plots()["output-spikes"](figure)
    assert [bar.get_height() for bar in figure.axes[0].patches[:3]] == pytest.approx(shares[:3])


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
