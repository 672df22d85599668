"""Measures for the dendritic neuron: its weights, its test error, and what theory predicts.

The theory is the replica calculation of Lauditi et al., in `spikeplast.theory`. The *load* is the
number of patterns per synapse, and the critical *capacity* is the highest load that can be stored.
A *silent* synapse has a weight of zero, or nearly zero.
"""

import contextlib
import math
from typing import ClassVar

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Metrics, Run
from spikeplast.errors import InputError
from spikeplast.families.dendritic.transfer import Transfer
from spikeplast.parameters import Level, NonNegative, auto
from spikeplast.theory.dendritic.capacity import DendriticCapacity, solve_critical
from spikeplast.theory.dendritic.fit import Millivolts
from spikeplast.theory.dendritic.saddle_point import solve_saddle
from .random_patterns import RandomPatterns
from .weights import padded

_POINTS_IN_A_CURVE = 81


class WeightDistribution(Measure):
    """The fraction of silent synapses, and the weights' histogram beside the theory's."""

    name = "weight-distribution"
    models = ("dendritic",)

    silent_below: NonNegative = 0.1
    """A synapse counts as silent up to this fraction of the mean weight."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        neuron = result.model.neuron
        # There may be a neuron for each class. `present` leaves out the padding of short branches.
        by_neuron = [padded(state["weights"], neuron) for state in result.learned.states()]
        weights = np.concatenate([rows[neuron.present] for rows in by_neuron])
        metrics = {
            "silent_fraction": float(np.mean(weights <= self.silent_below * weights.mean())),
            "weight_mean": float(weights.mean()),
            "weight_spread": float(weights.std()),
        }
        return Measurement(metrics, {self.name: lambda figure: _histogram(figure, result, weights)})


def _histogram(figure: Figure, result: Run, weights: Floats) -> None:
    axes = figure.subplots()
    heights, _, _ = axes.hist(
        weights, 50, density=True, color=plots.colour(0), alpha=0.6, label="learned"
    )
    source = result.experiment.source
    if isinstance(source, RandomPatterns):
        setting = result.model.setting(source.output_level)
        load = len(result.data) / len(weights)
        x = np.linspace(0, weights.max(), 300)
        # Above capacity, or without convergence, there is no curve to draw.
        with contextlib.suppress(InputError):
            critical = solve_critical(setting)
            label = f"theory at capacity, with {critical.silent_fraction:.0%} silent"
            axes.plot(x, critical.density(x), "--", color="black", label=label)
            label = f"theory at load {load:.3g}"
            axes.plot(x, solve_saddle(setting, load).density(x), color=plots.colour(1), label=label)
    axes.set(xlabel="weight", ylabel="density", yscale="log", title="Distribution of the weights")
    # Fit the axis to the bars, since the curves fall much lower.
    bars = np.asarray(heights)
    axes.set_ylim(bars[bars > 0].min() / 3, bars.max() * 3)
    axes.legend()


class ReplicaTheory(Measure):
    """The critical capacity and silent fraction of this neuron with very many branches."""

    name = "replica-theory"
    models = ("dendritic",)
    needs_data = False
    needs_weights = False
    axis_labels: ClassVar = {
        "theory_capacity": r"critical capacity $\alpha_c$",
        "theory_silent_fraction": "share of silent synapses $p_0$",
        "margin": r"margin $\kappa$",
        "theory_branch_input": r"branch input $\lambda$",
        "theory_branch_density": "density",
        "theory_weight_mv": "synaptic amplitude (mV)",
        "theory_weight_density": "density (1/mV)",
    }

    output_level: Level | None = auto("The probability of firing: that of random data, or 0.5.")
    margin: NonNegative = 0.0
    """The paper's kappa: how far from its threshold the somatic input must be."""
    distributions: bool = False
    """Also give the densities of branch inputs, and of weights in mV for 10,000 synapses."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        level = self.output_level
        if level is None:
            level = getattr(result.experiment.source, "output_level", 0.5)
        critical = solve_critical(result.model.setting(level, self.margin))
        metrics: Metrics = {
            # JSON has no infinity, which is the capacity of the step transfer.
            "theory_capacity": critical.capacity if math.isfinite(critical.capacity) else None,
            "theory_silent_fraction": critical.silent_fraction,
        }
        if self.distributions:
            metrics |= _distributions(critical, result.model.curve)
        return Measurement(metrics)


def _distributions(critical: DendriticCapacity, transfer: Transfer) -> Metrics:
    """Return the theory's curves as lists. A branch's input is Gaussian."""
    z = np.linspace(-4, 4, _POINTS_IN_A_CURVE)  # in standard deviations
    spread = critical.branch_spread
    inputs = critical.branch_mean + spread * z
    mv_per_weight = float(Millivolts().weight(1))
    weights = np.linspace(0, 3 * critical.weight_scale, _POINTS_IN_A_CURVE)
    curves = {
        "theory_branch_input": inputs,
        "theory_branch_density": np.exp(-(z**2) / 2) / (math.sqrt(2 * math.pi) * spread),
        "theory_branch_output": transfer(inputs),
        "theory_weight_mv": weights * mv_per_weight,
        "theory_weight_density": critical.density(weights) / mv_per_weight,
    }
    return {name: values.tolist() for name, values in curves.items()}


class Generalisation(Measure):
    """The test error by class, with its uncertainty and the error of always giving one answer."""

    name = "generalisation"
    models = ("dendritic",)

    def measure(self, result: Run, rng: Rng) -> Measurement:
        labels = None
        if result.task is not None:
            # Without a test set, the held-out answers come from folds of the training data.
            tested = result.data if result.task.test is None else result.task.test
            labels = tested.labels
        if result.held_out is None or labels is None:
            # An error here would lose a finished training.
            return Measurement({"generalisation_gap": None})
        wrong = np.asarray(result.held_out.prediction != labels)
        error = float(wrong.mean())
        class_sizes = np.bincount(labels)
        by_class = [float(wrong[labels == label].mean()) for label in np.flatnonzero(class_sizes)]
        return Measurement(
            {
                "generalisation_gap": error - result.metrics["train_error"],
                "test_error_uncertainty": math.sqrt(error * (1 - error) / len(wrong)),
                "test_error_by_class": by_class,
                "chance_error": float(1 - class_sizes.max() / len(wrong)),
            }
        )
