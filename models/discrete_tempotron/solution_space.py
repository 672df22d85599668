"""Measures of a discrete tempotron's solutions, each beside the replica theory."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Floats, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Metrics, Run
from spikeplast.errors import InputError
from spikeplast.parameters import Count, Level
from spikeplast.solvers.belief import enumeration as exact
from spikeplast.solvers.belief.beliefs import Beliefs, Form
from spikeplast.theory import tempotron as theory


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

    def check(self, model: Any, rule: Any) -> None:
        super().check(model, rule)
        synapses = rule.choose_synapses(model.synapses) if rule else model.synapses
        if synapses not in ("+-1", "0/1"):
            raise InputError(
                f"measure {self.name!r} counts binary weights; "
                'set model.synapses = "+-1" or "0/1", with no rule or one that learns those'
            )

    def _fixed_point(self, result: Run, rng: Rng) -> tuple[Beliefs, Metrics]:
        model = result.model
        beliefs = Beliefs(result.data, model.threshold, model.synapses, self.form)
        n_sweeps = None
        if not beliefs.n_impossible:
            n_sweeps = beliefs.converge(rng, 1 - self.damping, self.tolerance, self.max_sweeps)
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
        graph, converged = beliefs.graph, metrics["bp_converged"]
        load, level = _load(result), _output_level(result)
        marginals = (1 + beliefs.magnetisations()) / 2 if converged else None
        metrics |= {
            "bethe_entropy": beliefs.entropy() if converged else None,
            "replica_entropy": theory.entropy(load, level),
            "replica_entropy_finite_k": theory.entropy(
                load, level, n_bins=graph.n_bins, synapses=result.model.synapses
            ),
            "marginals": None if marginals is None else marginals.tolist(),
        }
        counted = None
        if graph.n_inputs <= exact.MOST_INPUTS:
            solutions = exact.all_solutions(graph)
            metrics |= {"n_solutions": len(solutions), "exact_entropy": None}
            metrics |= {"exact_marginals": None, "marginal_error": None}
            if len(solutions):
                counted = exact.marginals(graph, solutions)
                metrics["exact_entropy"] = math.log(len(solutions)) / graph.n_inputs
                metrics["exact_marginals"] = counted.tolist()
                if marginals is not None:
                    metrics["marginal_error"] = float(np.abs(marginals - counted).mean())
        if marginals is None:
            return Measurement(metrics)
        return Measurement(
            metrics, {"marginals": lambda figure: _plot_marginals(figure, marginals, counted)}
        )


class InternalRepresentations(_FixedPointMeasure):
    """In how many ways the solutions choose the bins that fire."""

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
        if graph.n_inputs <= exact.MOST_INPUTS:
            sizes = exact.representation_sizes(graph, exact.all_solutions(graph))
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
        rows = np.repeat(np.arange(len(bins) * bins.n_bins), np.diff(bins.offsets))
        levels = 1 if bins.values is None else bins.values
        counts = []
        # With one neuron for each class, their answers are pooled.
        for weights in np.atleast_2d(result.weights):
            sums = np.bincount(rows, weights[bins.inputs] * levels, len(bins) * bins.n_bins)
            counts.append((sums.reshape(len(bins), -1) > result.model.threshold).sum(axis=1))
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


def _load(result: Run) -> float:
    return float(len(result.data) / result.data.n_inputs)


def _output_level(result: Run) -> float:
    """Return f': that with which the labels were drawn, or else the share that should fire."""
    drawn = getattr(result.experiment.source, "output_level", None)
    data = result.data
    if drawn is None and len(data.classes) > 1:
        share = np.mean(data.labels) if len(data.classes) == 2 else 1 / len(data.classes)
        drawn = share if 0 < share < 1 else None
    return float(drawn or result.model.output_level)


def _plot_marginals(figure: Figure, marginals: Floats, counted: Floats | None) -> None:
    axes = figure.subplots()
    axes.set_title("Share of the solutions in which a weight is 1")
    if counted is None:
        axes.hist(marginals, 40, range=(0, 1), color=plots.colour(0))
        axes.set(xlabel="by belief propagation", ylabel="synapses")
    else:
        axes.plot([0, 1], [0, 1], color="0.7", linewidth=1)
        axes.plot(counted, marginals, "o", color=plots.colour(0))
        axes.set(xlabel="by enumeration", ylabel="by belief propagation")


def _plot_spikes(figure: Figure, found: Floats, expected: Floats) -> None:
    axes = figure.subplots()
    shown = np.arange(np.flatnonzero((found > 0) | (expected > 1e-4))[-1] + 1)
    axes.bar(shown, found[shown], color=plots.colour(0), label="simulation")
    axes.plot(shown, expected[shown], "o", color=plots.colour(1), label="binomial (replica theory)")
    axes.set(xlabel="bins that fire", ylabel="share of patterns", title="Output spikes")
    axes.locator_params("x", integer=True)
    axes.legend()
