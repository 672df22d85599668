"""Competing tempotrons with escape noise (compare Urbanczik and Senn 2009)."""

import numpy as np

from spikeplast.arrays import Floats, Ints, Rng, State
from spikeplast.contracts import Trainer
from spikeplast.families.tempotron import ClassNeurons, PopulationRule
from spikeplast.parameters import Count, Positive, auto
from spikeplast.solvers.lbfgs import LBFGS, Loss

_SHARED_SPREAD = 0.1
_LEAST_RELEVANCE = 0.05
_INITIAL_POTENTIAL = 0.3


class Softmax(PopulationRule):
    """Train several neurons for each class together, so that their evidence gives probabilities."""

    name = "softmax"

    decay: Positive | None = auto(
        "The weight decay, for standardised traces. For n training trials, counted as at least 40, "
        "it is 0.025 (1000 / n)^0.75."
    )
    selective: bool = True
    """Let the weights of inputs whose rates differ between the classes decay less."""
    max_epochs: Count = 60
    """Training stops after this many steps, each of which sees all the trials."""

    def trainer(self, population: ClassNeurons, rng: Rng) -> Trainer:
        decay = self.decay or 0.025 * (1000 / max(len(population.labels), 40)) ** 0.75
        return CrossEntropy(population, decay, self._scale(population), rng)

    def _scale(self, population: ClassNeurons) -> Floats:
        """Return what each trace is divided by, before decay pulls on all weights alike."""
        # The shared part keeps an input with few spikes from being blown up.
        scale = population.spread + (_SHARED_SPREAD * population.spread.mean() or 1.0)
        if not self.selective:
            return scale
        # Without this, many untuned inputs drown the tuned ones when trials are few.
        relevance = population.selectivity + _LEAST_RELEVANCE
        boost = np.sqrt((1 + population.selectivity) * relevance / relevance.mean())
        return np.asarray(scale / boost)


class CrossEntropy(LBFGS):
    """The mean of -log p(label), plus decay / 2 times the squared weights of the scaled traces."""

    def __init__(self, population: ClassNeurons, decay: float, scale: Floats, rng: Rng) -> None:
        spread, (n_classes, _, n_inputs) = population.spread, population.shape
        # Random weights let the neurons of a class differ. A silent input keeps a weight of 0.
        start = rng.normal(0, _INITIAL_POTENTIAL / np.sqrt(n_inputs), population.shape)
        super().__init__(np.append(start * (spread > 0), np.zeros(n_classes)))
        self.population, self.decay, self.scale = population, decay, scale

    def _neurons_at(self, point: Floats) -> tuple[Floats, Floats]:
        """Return weights and biases for plain traces; a point's are for centred, scaled ones."""
        shape = self.population.shape
        weights = point[: -shape[0]].reshape(shape) / self.scale
        return weights, point[-shape[0] :] - (weights * self.population.mean).sum(axis=(1, 2))

    def loss(self, point: Floats) -> Loss:
        population, (weights, bias) = self.population, self._neurons_at(point)
        n_trials, surprise, n_wrong, bias_slope = len(population.labels), 0.0, 0, 0 * bias

        def teach(soft_peaks: Floats, labels: Ints) -> Floats:
            nonlocal surprise, n_wrong, bias_slope
            evidence, own = np.einsum("tcn->ct", soft_peaks), (labels, np.arange(len(labels)))
            evidence = np.add(evidence, bias[:, None], order="C")
            evidence -= evidence.max(axis=0)
            odds = np.exp(evidence)
            total = odds.sum(axis=0)
            errors = odds / total
            errors[own] -= 1
            surprise += np.sum(np.log(total) - evidence[own])
            n_wrong += int(np.count_nonzero(evidence[own] < 0))
            bias_slope = bias_slope + errors.sum(axis=1)
            return np.asarray(errors.T)

        slopes = population.present(weights, teach) - bias_slope[:, None, None] * population.mean
        gradient = np.append(slopes / self.scale, bias_slope) / n_trials
        standard = point[: -len(bias)]
        gradient[: -len(bias)] += self.decay * standard
        value = surprise / n_trials + self.decay / 2 * np.sum(standard**2)
        return Loss(value, gradient, n_wrong / n_trials)

    def learned(self) -> State:
        return self.population.state(*self._neurons_at(self.point))
