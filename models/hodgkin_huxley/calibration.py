"""Calibrate the weight scale, which the paper does not give, and convert tempotron weights."""

import math
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Bools, Floats, Rng
from spikeplast.contracts import Backend
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from .cell import Batch, Cell
from .simulation import simulate

# The largest weight is sought in this range, in mS/cm²; one spike at its top fires the neuron.
_WEAKEST, _STRONGEST = 1e-6, 2.0
_PRECISION = 1e-4

# Inhibition has a tenth of excitation's driving force at rest, and half of it near threshold.
_INHIBITION_GAINS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 14.0, 20.0)


def fires(cell: Cell, batch: Batch, backend: Backend) -> Bools:
    """Return which runs spike."""
    return simulate(cell, batch, backend, until_first_spike=True).fired


def calibrate(
    cell: Cell, batch: Batch, backend: Backend, fraction: float = 0.5
) -> tuple[float, Bools]:
    """Return the factor on the weights at which this fraction of runs fires, and which do.

    This is a bisection that drops each run once it is decided, since stronger weights do not
    silence a run that fires. Where the fraction is out of reach, the nearest is returned.
    """
    largest = np.abs(batch.weights).max(initial=0) or 1.0
    low, high = _WEAKEST / largest, _STRONGEST / largest
    wanted = round(fraction * len(batch.pattern))
    fired = np.zeros(len(batch.pattern), bool)
    undecided = np.arange(len(batch.pattern))
    while True:
        scale = math.sqrt(low * high)
        now = fires(cell, batch.only(undecided)._replace(scale=scale), backend)
        fired[undecided] = now
        if fired.sum() == wanted or high < low * (1 + _PRECISION):
            return scale, fired
        if fired.sum() > wanted:
            high, undecided = scale, undecided[now]
        else:
            low, undecided = scale, undecided[~now]


def gaussian_weights(cell: Cell, spikes: Spikes, rng: Rng) -> Floats:
    """Draw the paper's random weights, scaled so that half of these patterns fire."""
    weights = rng.standard_normal(spikes.n_inputs)
    return weights * calibrate(cell, Batch.of(spikes, weights), "numba")[0]


class WeightConversion(NamedTuple):
    """The conductances, in mS/cm², that stand for a tempotron's weights of +1 and of -1."""

    excitatory: float
    inhibitory: float

    def __call__(self, weights: Floats) -> Floats:
        """Return the tempotron's weights as conductances."""
        return np.where(weights > 0, self.excitatory * weights, self.inhibitory * weights)


def fit_conversion(cell: Cell, spikes: Spikes, weights: Floats) -> WeightConversion:
    """Choose the two conductances that make the fewest errors on these patterns."""
    if spikes.labels is None or len(spikes.classes) != 2:
        raise InputError(
            "a tempotron's weights are fitted to this neuron on labelled data of two classes; "
            "give each trial a `label`, and choose two with data.classes"
        )
    candidates = []
    for gain in _INHIBITION_GAINS:
        batch = Batch.of(spikes, WeightConversion(1.0, gain)(weights))
        scale, fired = calibrate(cell, batch, "numba", float(spikes.labels.mean()))
        candidates.append((np.sum(fired != spikes.labels), WeightConversion(scale, scale * gain)))
    return min(candidates, key=lambda candidate: candidate[0])[1]
