"""The distribution of the weights, generalisation, and what replica theory expects."""

import contextlib
import math
from typing import Any, ClassVar

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Metrics, Run
from spikeplast.errors import InputError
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
        rows = [padded(state["weights"], neuron) for state in result.learned.states()]
        weights = np.concatenate([each[neuron.present] for each in rows])
        metrics = {
            "silent_fraction": float(np.mean(weights <= self.silent_below * weights.mean())),
            "weight_mean": float(weights.mean()),
            "weight_spread": float(weights.std()),
        }
        return Measurement(metrics, {self.name: lambda figure: _histogram(figure, result, weights)})


def _histogram(figure: Figure, result: Run, weights: Floats) -> None:
    axes = figure.subplots()
    density = axes.hist(
        weights, 50, density=True, color=plots.colour(0), alpha=0.6, label="learned"
    )[0]
    source = result.experiment.source
    if isinstance(source, RandomPatterns):
        setting, load = result.model.setting(source.output_level), len(result.data) / len(weights)
        x = np.linspace(0, weights.max(), 300)
        # Above capacity, or without convergence, there is no curve to draw.
        with contextlib.suppress(InputError):
            critical = solve_critical(setting)
            label = f"theory at capacity, with {critical.silent_fraction:.0%} silent"
            axes.plot(x, critical.density(x), "--", color="black", label=label)
            label = f"theory at load {load:.3g}"
            axes.plot(x, solve_saddle(setting, load).density(x), color=plots.colour(1), label=label)
    axes.set(xlabel="weight", ylabel="density", yscale="log", title="Distribution of the weights")
    drawn = np.asarray(density)[np.asarray(density) > 0]
    axes.set_ylim(drawn.min() / 3, drawn.max() * 3)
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
    """Also list those of the branches' inputs, and of the weights in mV among 10,000 synapses."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        level = self.output_level or getattr(result.experiment.source, "output_level", 0.5)
        critical = solve_critical(result.model.setting(level, self.margin))
        metrics: Metrics = {
            # JSON has no infinity, which is the capacity of the step transfer.
            "theory_capacity": critical.capacity if math.isfinite(critical.capacity) else None,
            "theory_silent_fraction": critical.silent_fraction,
        }
        if self.distributions:
            metrics |= _distributions(critical, result.model.curve)
        return Measurement(metrics)


def _distributions(critical: DendriticCapacity, transfer: Any) -> Metrics:
    scores, spread = np.linspace(-4, 4, _POINTS_IN_A_CURVE), critical.branch_spread
    inputs, in_mv = critical.branch_mean + spread * scores, float(Millivolts().weight(1))
    weights = np.linspace(0, 3 * critical.weight_scale, _POINTS_IN_A_CURVE)
    curves = {
        "theory_branch_input": inputs,
        "theory_branch_density": np.exp(-(scores**2) / 2) / (math.sqrt(2 * math.pi) * spread),
        "theory_branch_output": transfer(inputs),
        "theory_weight_mv": weights * in_mv,
        "theory_weight_density": critical.density(weights) / in_mv,
    }
    return {name: values.tolist() for name, values in curves.items()}


class Generalisation(Measure):
    """The test error by class, with its uncertainty and the error of always giving one answer."""

    name = "generalisation"
    models = ("dendritic",)

    def measure(self, result: Run, rng: Rng) -> Measurement:
        tested: Any = result.task and (result.task.test or result.data)
        if result.held_out is None or tested.labels is None:
            # Raising here would throw a finished training away.
            return Measurement({"generalisation_gap": None})
        wrong = result.held_out.prediction != tested.labels
        error, counts = float(wrong.mean()), np.bincount(tested.labels)
        return Measurement(
            {
                "generalisation_gap": error - result.metrics["train_error"],
                "test_error_uncertainty": math.sqrt(error * (1 - error) / len(wrong)),
                "test_error_by_class": [
                    float(wrong[tested.labels == label].mean()) for label in np.flatnonzero(counts)
                ],
                "chance_error": float(1 - counts.max() / len(wrong)),
            }
        )
