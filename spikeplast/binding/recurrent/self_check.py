"""Check that the field, the weights and the thresholds explain a user's recurrent Brian2 network.

The binding assumes Glauber dynamics: in each step, a neuron is active with the probability
1 / (1 + exp(-gain * input)). Its input is an *external field* that favours a pattern, plus the
*recurrent input*: weights times states, minus the threshold.

The check multiplies each of these two parts by several factors, and computes how likely the
observed states are. If factors of 1 are far from the best, the network differs from the assumption.
A rule still learns with more noise, a bias, adaptation or random release: the user then gets a
note. It cannot learn if the field or the weights act in the opposite direction or not at all:
that is an `InputError`.
"""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError
from spikeplast.families.recurrent.rule import Window

_EVIDENCE = 25.0
"""A difference in log-likelihood. The true factors lose by this much about once in 1e10 checks."""
_LARGEST_LOG_ODDS = 12.0
"""Limits what a single unexpected state can count."""
# A positive factor means that the states follow the field, or the weights; the others, not.
_POSITIVE_FACTORS = (1.0, 0.3, 0.1)
_OTHER_FACTORS = (0.0, -1.0)
_BISECTIONS = 12


@dataclass(frozen=True)
class _Transitions:
    """The steps of a window (two phases, under a strong and then a weak field), as [step, neuron].

    The inputs are already multiplied by the gain, so they are log-odds.
    """

    external: Floats
    recurrent: Floats
    is_active: Array
    """The state that followed these inputs."""

    @classmethod
    def of(cls, window: Window, weights: Array, threshold: Array) -> Self:
        # Hidden neurons come last, and get no field.
        favoured = np.zeros(len(threshold))
        favoured[: len(window.pattern)] = np.where(window.pattern > 0, 1, -1)
        fields = np.repeat([window.strong_field, window.weak_field], len(window.strong) - 1)
        before = np.concatenate([window.strong[:-1], window.weak[:-1]])
        after = np.concatenate([window.strong[1:], window.weak[1:]])
        return cls(
            external=window.gain * np.outer(fields, favoured),
            recurrent=window.gain * (before @ weights.T - threshold),
            is_active=after > 0,
        )

    def log_likelihood(
        self, field_factor: float, weight_factor: float, *, fits_biases: bool = False
    ) -> float:
        """With `fits_biases`, each neuron gets the constant input that explains it best."""
        log_odds = field_factor * self.external + weight_factor * self.recurrent
        if fits_biases:
            log_odds = log_odds + self._best_biases(log_odds)
        of_observed = np.where(self.is_active, log_odds, -log_odds)
        of_observed = of_observed.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
        return -float(np.logaddexp(0, -of_observed).sum())

    def _best_biases(self, log_odds: Floats) -> Floats:
        """Find the biases with which each neuron's expected activity equals the observed one."""
        observed = self.is_active.mean(axis=0)
        biases = np.zeros(len(observed))
        step = np.abs(log_odds).max() + _LARGEST_LOG_ODDS
        for _ in range(_BISECTIONS):
            step /= 2
            expected = scipy.special.expit(log_odds + biases).mean(axis=0)
            biases += np.where(expected < observed, step, -step)
        return biases


def check_transitions(window: Window, weights: Array, threshold: Array, beta: float) -> str | None:
    """Raise `InputError` if the rule cannot learn. Otherwise return a note, or None if all fits."""
    steps = _Transitions.of(window, weights, threshold)
    factors = _POSITIVE_FACTORS + _OTHER_FACTORS
    likelihoods = {
        (field_factor, weight_factor): steps.log_likelihood(field_factor, weight_factor)
        for field_factor, weight_factor in itertools.product(factors, factors)
    }
    if max(likelihoods.values()) < likelihoods[1.0, 1.0] + _EVIDENCE:
        return None
    field_factor, weight_factor = max(likelihoods, key=likelihoods.__getitem__)

    if weight_factor <= 0 and _ignores_the_weights(steps):
        raise _refusal("the weights: add weight times presynaptic state to each neuron's input")
    if field_factor <= 0 and _ignores_the_field(steps):
        raise _refusal(
            "the external field: add it to each neuron's input, and give bind its name as field"
        )
    cause = "a bias, adaptation or random release"
    if 0 < field_factor < 1:
        cause += f", or neurons noisier than beta={beta:g}, perhaps {field_factor * beta:.1g}"
    return (
        f"the field and the weights do not fully explain the states. The cause may be {cause}. "
        "The rule goes on; check=False hides this note"
    )


def _ignores_the_field(steps: _Transitions) -> bool:
    """Leave out the weights, which may have learned to cancel a bias."""
    follows = max(steps.log_likelihood(factor, weight_factor=0.0) for factor in _POSITIVE_FACTORS)
    ignores = max(steps.log_likelihood(factor, weight_factor=0.0) for factor in _OTHER_FACTORS)
    return ignores > follows + _EVIDENCE


def _ignores_the_weights(steps: _Transitions) -> bool:
    """Allow for biases. Weights grow against a bias, so they seem to have the opposite effect."""

    def best(weight_factors: tuple[float, ...]) -> float:
        pairs = itertools.product(_POSITIVE_FACTORS, weight_factors)
        return max(steps.log_likelihood(field, weight, fits_biases=True) for field, weight in pairs)

    return best(_OTHER_FACTORS) > best(_POSITIVE_FACTORS) + _EVIDENCE


def _refusal(ignored_and_remedy: str) -> InputError:
    return InputError(
        f"the states do not follow {ignored_and_remedy}. This window changed no weight. For other "
        "dynamics than Glauber's, set check=False"
    )
