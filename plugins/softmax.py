"""Competing tempotrons with escape noise (compare Urbanczik and Senn 2009).

Each class has several neurons. A neuron's potential is the weighted sum of its inputs' traces:
their spikes, smoothed by the postsynaptic potential. Its soft peak is a smooth maximum of that
potential over a trial. Then

    evidence of a class = its bias + the sum of its neurons' soft peaks
    p(class) = exp(evidence) / the sum of exp(evidence) over all classes

Training minimises the mean of -log p(label), plus a weight decay, by L-BFGS. The weights are an
array [class, neuron, input].
"""

import numpy as np

from spikeplast.arrays import Floats, Ints, Rng, State
from spikeplast.contracts import Trainer
from spikeplast.families.tempotron import ClassNeurons, PopulationRule
from spikeplast.parameters import Count, Positive, auto
from spikeplast.solvers.lbfgs import LBFGS, Loss

_SHARED_SPREAD = 0.1
"""This fraction of the traces' mean standard deviation is added to that of each trace."""
_LEAST_RELEVANCE = 0.05
"""Added to each input's selectivity, so that no input is ignored completely."""
_INITIAL_POTENTIAL = 0.3
"""The typical size of the potential under the initial random weights."""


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
        weight_decay = self.decay
        if weight_decay is None:
            n_trials = max(len(population.labels), 40)
            weight_decay = 0.025 * (1000 / n_trials) ** 0.75
        return CrossEntropy(population, weight_decay, self._trace_scales(population), rng)

    def _trace_scales(self, neurons: ClassNeurons) -> Floats:
        """Return the number by which each input's trace is divided to standardise it.

        The weight decay is the same for all standardised traces. So an input with a smaller scale
        can have a larger effect. `spread` is a trace's standard deviation, and `selectivity` an
        input's variance between the classes over that within them.
        """
        # Without the shared part, an input with few spikes would get a very small scale.
        shared = _SHARED_SPREAD * neurons.spread.mean()
        if shared == 0:
            shared = 1.0
        scales = neurons.spread + shared
        if not self.selective:
            return np.asarray(scales)
        # With few trials, the noise of many unselective inputs would hide the selective ones.
        relevance = neurons.selectivity + _LEAST_RELEVANCE
        boost = np.sqrt((1 + neurons.selectivity) * relevance / relevance.mean())
        return np.asarray(scales / boost)


class CrossEntropy(LBFGS):
    """Minimises the mean of -log p(label), plus weight_decay / 2 times the squared weights.

    The point that L-BFGS moves holds all weights, flattened, and then a bias for each class. They
    apply to standardised traces: (trace - mean) / scale.
    """

    def __init__(
        self, neurons: ClassNeurons, weight_decay: float, scales: Floats, rng: Rng
    ) -> None:
        n_classes, _, n_inputs = neurons.shape
        # Random weights let the neurons of a class differ. A silent input keeps a weight of 0.
        weights = rng.normal(0, _INITIAL_POTENTIAL / np.sqrt(n_inputs), neurons.shape)
        weights = np.where(neurons.spread > 0, weights, 0.0)
        super().__init__(np.append(weights, np.zeros(n_classes)))
        self.neurons = neurons
        self.weight_decay = weight_decay
        self.scales = scales
        self.n_weights = weights.size

    def _weights_and_bias(self, point: Floats) -> tuple[Floats, Floats]:
        """Convert a point to the weights and biases for traces that are not standardised."""
        weights = point[: self.n_weights].reshape(self.neurons.shape) / self.scales
        bias = point[self.n_weights :] - (weights * self.neurons.mean).sum(axis=(1, 2))
        return weights, bias

    def loss(self, point: Floats) -> Loss:
        weights, bias = self._weights_and_bias(point)
        # `teach` adds each batch of trials to these sums.
        cross_entropy = 0.0
        n_wrong = 0
        bias_gradient = np.zeros_like(bias)

        def teach(soft_peaks: Floats, labels: Ints) -> Floats:
            """Return the errors as [trial, class]: p(class), minus 1 for the trial's own class."""
            nonlocal cross_entropy, n_wrong, bias_gradient
            # The arrays here are [class, trial], in which sums over the classes are fastest.
            summed_peaks = np.einsum("tcn->ct", soft_peaks)
            evidence = np.add(summed_peaks, bias[:, None], order="C")
            evidence -= evidence.max(axis=0)  # Now the winner has 0, and exp cannot overflow.
            odds = np.exp(evidence)
            total_odds = odds.sum(axis=0)
            trials = np.arange(len(labels))
            errors = odds / total_odds
            errors[labels, trials] -= 1
            own_evidence = evidence[labels, trials]
            cross_entropy += np.sum(np.log(total_odds) - own_evidence)
            n_wrong += int(np.count_nonzero(own_evidence < 0))
            bias_gradient += errors.sum(axis=1)
            return np.asarray(errors.T)

        # This simulates all trials, and sums error times d(soft peak) / d(weight) over them.
        weight_gradient = self.neurons.present(weights, teach)
        # Convert it to the gradient for standardised traces.
        centred = weight_gradient - bias_gradient[:, None, None] * self.neurons.mean
        n_trials = len(self.neurons.labels)
        gradient = np.append(centred / self.scales, bias_gradient) / n_trials

        standardised_weights = point[: self.n_weights]
        gradient[: self.n_weights] += self.weight_decay * standardised_weights
        value = cross_entropy / n_trials + self.weight_decay / 2 * np.sum(standardised_weights**2)
        return Loss(value=value, gradient=gradient, error_rate=n_wrong / n_trials)

    def learned(self) -> State:
        weights, bias = self._weights_and_bias(self.point)
        return self.neurons.state(weights, bias)
