"""Three measures of a discrete tempotron's solutions, each compared with replica theory.

A solution is a vector of binary weights that answers every training pattern correctly. The terms
are those of Baldassi, Braunstein and Zecchina (2013):

- The entropy is ln(number of solutions) divided by the number of synapses.
- A weight's marginal is the share of the solutions in which it is 1.
- A solution's internal representation says which time bins fire in each pattern.

Belief propagation estimates these by repeated sweeps over the patterns, until its messages no
longer change. For a small neuron they are also counted exactly, by trying all weights.
"""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Floats, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Metrics, Rule, Run
from spikeplast.errors import InputError
from spikeplast.families.tempotron import TempotronLearner
from spikeplast.parameters import Count, Level
from spikeplast.solvers.belief import enumeration
from spikeplast.solvers.belief.beliefs import Beliefs, Form
from spikeplast.solvers.belief.graph import Graph
from spikeplast.theory import tempotron as theory
from .model import DiscreteTempotron


class _FixedPointMeasure(Measure):
    """A measure of all solutions of the training set, whatever weights were learned."""

    models = ("discrete-tempotron",)
    needs_weights = False

    form: Form = "corrected"
    """The standard equations, or those corrected for the inputs' common mean."""
    damping: Annotated[float, Field(ge=0, lt=1)] = 0.3
    """The share of a message that an update keeps; raise it if the sweeps do not converge."""
    tolerance: Level = 1e-3
    """The sweeps have converged once no magnetisation would move by this much, undamped."""
    max_sweeps: Count = 300
    """Give up after this many sweeps; the estimate is then left empty."""

    def check(self, model: DiscreteTempotron, rule: Rule | None) -> None:
        super().check(model, rule)
        synapses = model.synapses
        if isinstance(rule, TempotronLearner):
            synapses = rule.choose_synapses(synapses)
        if synapses not in ("+-1", "0/1"):
            raise InputError(
                f"measure {self.name!r} counts binary weights; "
                'set model.synapses = "+-1" or "0/1", with no rule or one that learns those'
            )

    def _fixed_point(self, result: Run, rng: Rng) -> tuple[Beliefs, Metrics]:
        """Run belief propagation. Return its beliefs, and metrics of its convergence."""
        model = result.model
        beliefs = Beliefs(result.data, model.threshold, model.synapses, self.form)
        n_sweeps = None
        if not beliefs.n_impossible:  # Else some pattern is wrong under all weights.
            n_sweeps = beliefs.converge(
                rng, step=1 - self.damping, tolerance=self.tolerance, max_sweeps=self.max_sweeps
            )
        return beliefs, {"bp_converged": n_sweeps is not None, "bp_sweeps": n_sweeps}


class BetheEntropy(_FixedPointMeasure):
    """How many binary weight vectors solve the task, and how often each weight is 1 among them."""

    name = "bethe-entropy"
    caption = "How often each weight is 1 among the solutions, by belief propagation."
    axis_labels: ClassVar = {
        "bethe_entropy": "entropy per synapse $S$",
        "replica_entropy_finite_k": "entropy per synapse $S$ by replica theory",
    }

    def measure(self, result: Run, rng: Rng) -> Measurement:
        beliefs, metrics = self._fixed_point(result, rng)
        graph = beliefs.graph
        converged = metrics["bp_converged"]
        load = _load(result)
        level = _output_level(result)
        marginals = (1 + beliefs.magnetisations()) / 2 if converged else None
        metrics |= {
            "bethe_entropy": beliefs.entropy() if converged else None,
            "replica_entropy": theory.entropy(load, level),
            "replica_entropy_finite_k": theory.entropy(
                load, level, n_bins=graph.n_bins, synapses=result.model.synapses
            ),
            "marginals": None if marginals is None else marginals.tolist(),
        }
        if graph.n_inputs <= enumeration.MOST_INPUTS:
            metrics |= _exact_metrics(graph, marginals)
        if marginals is None:
            return Measurement(metrics)
        exact = metrics.get("exact_marginals")
        return Measurement(
            metrics, {"marginals": lambda figure: _plot_marginals(figure, marginals, exact)}
        )


class InternalRepresentations(_FixedPointMeasure):
    """How many different sets of firing bins the solutions have."""

    name = "internal-representations"

    def measure(self, result: Run, rng: Rng) -> Measurement:
        beliefs, metrics = self._fixed_point(result, rng)
        graph = beliefs.graph
        metrics |= {
            "representation_entropy": (
                beliefs.representation_entropy() if metrics["bp_converged"] else None
            ),
            "replica_representation_entropy": theory.representation_entropy(
                _load(result), graph.n_bins, _output_level(result)
            ),
        }
        if graph.n_inputs <= enumeration.MOST_INPUTS:
            sizes = enumeration.representation_sizes(graph, enumeration.all_solutions(graph))
            metrics |= {"n_representations": len(sizes), "exact_representation_entropy": None}
            if len(sizes):
                nats = np.average(np.log(sizes.sum() / sizes), weights=sizes)
                metrics["exact_representation_entropy"] = float(nats / graph.n_inputs)
        return Measurement(metrics)


class OutputSpikes(Measure):
    """How many bins of a training pattern fire under the final weights."""

    name = "output-spikes"
    models = ("discrete-tempotron",)

    def measure(self, result: Run, rng: Rng) -> Measurement:
        bins = result.data
        # A row is one bin of one pattern, and an entry is one active input of a row.
        n_rows = len(bins) * bins.n_bins
        row_of_entry = np.repeat(np.arange(n_rows), np.diff(bins.offsets))
        values = 1 if bins.values is None else bins.values
        counts = []
        # With one neuron for each class, their answers are pooled.
        for weights in np.atleast_2d(result.weights):
            terms = weights[bins.inputs] * values
            potentials = np.bincount(row_of_entry, weights=terms, minlength=n_rows)
            fires = potentials.reshape(len(bins), bins.n_bins) > result.model.threshold
            counts.append(fires.sum(axis=1))
        pooled = np.concatenate(counts)
        found = np.bincount(pooled, minlength=bins.n_bins + 1) / len(pooled)
        expected = theory.output_spikes(bins.n_bins, _output_level(result))
        metrics = {
            "output_spikes": found.tolist(),
            "replica_output_spikes": expected.tolist(),
            "mean_output_spikes": float(pooled.mean()),
            "replica_mean_output_spikes": float(np.arange(len(expected)) @ expected),
            "output_spikes_distance": float(np.abs(found - expected).sum() / 2),
        }
        return Measurement(
            metrics, {"output-spikes": lambda figure: _plot_spikes(figure, found, expected)}
        )


def _exact_metrics(graph: Graph, estimated_marginals: Floats | None) -> Metrics:
    """Count the solutions of a small neuron, and compare their marginals with the estimate."""
    solutions = enumeration.all_solutions(graph)
    metrics: Metrics = {
        "n_solutions": len(solutions),
        "exact_entropy": None,
        "exact_marginals": None,
        "marginal_error": None,
    }
    if len(solutions):
        marginals = enumeration.marginals(graph, solutions)
        metrics["exact_entropy"] = math.log(len(solutions)) / graph.n_inputs
        metrics["exact_marginals"] = marginals.tolist()
        if estimated_marginals is not None:
            metrics["marginal_error"] = float(np.abs(estimated_marginals - marginals).mean())
    return metrics


def _load(result: Run) -> float:
    """Return the number of patterns per synapse."""
    return float(len(result.data) / result.data.n_inputs)


def _output_level(result: Run) -> float:
    """Return f', the probability that a pattern should fire.

    Random data state it. For other data, it is the share of the patterns that should fire.
    """
    stated = getattr(result.experiment.source, "output_level", None)
    if stated is not None:
        return float(stated)
    data = result.data
    if len(data.classes) > 2:
        return 1 / len(data.classes)
    if len(data.classes) == 2 and 0 < np.mean(data.labels) < 1:
        return float(np.mean(data.labels))
    return float(result.model.output_level)


def _plot_marginals(figure: Figure, marginals: Floats, exact: list[float] | None) -> None:
    axes = figure.subplots()
    axes.set_title("Share of the solutions in which a weight is 1")
    if exact is None:
        axes.hist(marginals, 40, range=(0, 1), color=plots.colour(0))
        axes.set(xlabel="by belief propagation", ylabel="synapses")
    else:
        axes.plot([0, 1], [0, 1], color="0.7", linewidth=1)
        axes.plot(exact, marginals, "o", color=plots.colour(0))
        axes.set(xlabel="by enumeration", ylabel="by belief propagation")


def _plot_spikes(figure: Figure, found: Floats, expected: Floats) -> None:
    axes = figure.subplots()
    visible = np.flatnonzero((found > 0) | (expected > 1e-4))
    shown = np.arange(visible[-1] + 1)
    axes.bar(shown, found[shown], color=plots.colour(0), label="simulation")
    axes.plot(shown, expected[shown], "o", color=plots.colour(1), label="binomial (replica theory)")
    axes.set(xlabel="bins that fire", ylabel="share of patterns", title="Output spikes")
    axes.locator_params("x", integer=True)
    axes.legend()
