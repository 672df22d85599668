"""Two measures of how well a trained dendritic neuron resists noise (Lauditi et al., Fig. 8).

Each answers the training patterns again, with noise in the inputs or in the weights. It reports how
much the error rate rises, for each strength of the noise (`levels`).
"""

import dataclasses
from abc import abstractmethod
from typing import Annotated, ClassVar, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from spikeplast import plots
from spikeplast.arrays import Rng
from spikeplast.contracts import Figure, Measure, Measurement, Response, Run, Task
from spikeplast.errors import InputError
from spikeplast.parameters import Count, NonNegative, Probability


def _as_list(given: object) -> object:
    """Accept a single number in the place of a list."""
    return [given] if isinstance(given, int | float) else given


_Level = TypeVar("_Level")
_Levels = Annotated[tuple[_Level, ...], Field(min_length=1), BeforeValidator(_as_list)]


class _Noise(Measure):
    models = ("dendritic",)

    levels: tuple[float, ...]
    n_draws: Count = 10
    """The independent draws of noise to average over."""

    @abstractmethod
    def disturbed(self, result: Run, level: float, rng: Rng) -> Response:
        """Return the answers to the training patterns under one draw of noise."""

    def check_task(self, task: Task) -> None:
        if task.data.labels is None:
            raise InputError(f"measure {self.name!r} counts errors; give each pattern a `label`")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        labels = result.data.labels
        error_without_noise = result.metrics["train_error"]
        rises = []
        for level in self.levels:
            errors = [self.disturbed(result, level, rng).error(labels) for _ in range(self.n_draws)]
            rises.append(float(np.mean(np.array(errors) - error_without_noise)))

        def plot(figure: Figure) -> None:
            axes = figure.subplots()
            order = np.argsort(self.levels)
            axes.plot(np.take(self.levels, order), np.take(rises, order), "o-", c=plots.colour(0))
            axes.set(xlabel=self.name.replace("-", " "), ylabel="rise in the error rate")

        key = self.name.replace("-", "_")
        metrics = {
            f"{key}_rise": rises,
            f"{key}_mean_rise": float(np.mean(rises)),
            f"{key}_levels": list(self.levels),
        }
        return Measurement(metrics, {self.name: plot})


class InputNoise(_Noise):
    """The rise in training error when inputs are flipped at random."""

    name = "input-noise"
    axis_labels: ClassVar = {
        "input_noise_levels": r"probability of flipping an input $\rho$",
        "input_noise_rise": "rise in the error rate",
    }

    levels: _Levels[Probability] = (0.001, 0.003, 0.01, 0.03, 0.1)
    """The probabilities of flipping each input."""

    def disturbed(self, result: Run, level: float, rng: Rng) -> Response:
        values = result.data.values.copy()
        for pattern in values:
            pattern ^= rng.random(len(pattern)) < level
        return result.learned.respond(dataclasses.replace(result.data, values=values), "numba")


class SynapticNoise(_Noise):
    """The rise in training error when each weight is multiplied by 1 + level * a Gaussian."""

    name = "synaptic-noise"
    axis_labels: ClassVar = {
        "synaptic_noise_levels": r"synaptic noise $\sigma$",
        "synaptic_noise_rise": "rise in the error rate",
    }

    levels: _Levels[NonNegative] = (0.01, 0.03, 0.1, 0.3, 1.0)
    """The standard deviations of that factor; weights stop at zero."""

    def disturbed(self, result: Run, level: float, rng: Rng) -> Response:
        factors = np.maximum(rng.normal(1, level, result.weights.shape), 0)
        weights = result.weights * factors
        return result.learned.respond(result.data, "numba", result.state | {"weights": weights})
