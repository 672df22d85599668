"""Choose the size of the Hodgkin-Huxley neuron's weights.

The paper (Rubin, Monasson and Sompolinsky 2010) does not give it. A weight is a conductance in
mS/cm², with a minus sign if it is inhibitory.

`calibrate` finds the factor on the weights at which a given share of the runs fires. A run is one
neuron with one input pattern. `fit_conversion` uses it to turn a tempotron's weights into
conductances. It and `gaussian_weights` use numba, so both backends get the same weights.
"""

import math
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Bools, Floats, Rng
from spikeplast.contracts import Backend
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from .cell import Batch, Cell
from .simulation import simulate

# The range for the largest magnitude of a weight. One spike of weight _STRONGEST fires the neuron.
_WEAKEST = 1e-6
_STRONGEST = 2.0
_RELATIVE_PRECISION = 1e-4

# The ratios of an inhibitory to an excitatory conductance that `fit_conversion` tries.
# Inhibition has a tenth of excitation's driving force at rest, and half of it near threshold. So
# ratios from 2 to 10 would balance the two; the list goes twice as far each way.
_INHIBITION_GAINS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 14.0, 20.0)


class Calibration(NamedTuple):
    """A factor on the weights, and which runs fire with it."""

    scale: float
    fired: Bools


def fires(cell: Cell, batch: Batch, backend: Backend) -> Bools:
    """Return which runs spike."""
    return simulate(cell, batch, backend, until_first_spike=True).fired


def calibrate(cell: Cell, batch: Batch, backend: Backend, fraction: float = 0.5) -> Calibration:
    """Find the factor on the weights at which this fraction of the runs fires, by bisection.

    It assumes, without a check, that a run that fires also fires with a larger factor. So a run
    that fired at `low`, or was silent at `high`, is not simulated again. If the fraction is never
    met, the last factor tried is returned.
    """
    largest = np.abs(batch.weights).max(initial=0)
    if largest == 0:
        largest = 1.0
    low = _WEAKEST / largest
    high = _STRONGEST / largest
    n_runs = len(batch.pattern)
    wanted = round(fraction * n_runs)
    fired = np.zeros(n_runs, bool)
    undecided = np.arange(n_runs)
    while True:
        scale = math.sqrt(low * high)
        fired_now = fires(cell, batch.only(undecided)._replace(scale=scale), backend)
        fired[undecided] = fired_now
        if fired.sum() == wanted or high < low * (1 + _RELATIVE_PRECISION):
            return Calibration(scale, fired)
        if fired.sum() > wanted:
            high = scale
            undecided = undecided[fired_now]
        else:
            low = scale
            undecided = undecided[~fired_now]


def gaussian_weights(cell: Cell, spikes: Spikes, rng: Rng) -> Floats:
    """Draw the paper's random weights, scaled so that half of these patterns fire."""
    weights = rng.standard_normal(spikes.n_inputs)
    return weights * calibrate(cell, Batch.of(spikes, weights), "numba").scale


class WeightConversion(NamedTuple):
    """The conductances, in mS/cm², that stand for a tempotron's weights of +1 and of -1."""

    excitatory: float
    inhibitory: float

    def __call__(self, weights: Floats) -> Floats:
        """Return the tempotron's weights as conductances."""
        return np.where(weights > 0, self.excitatory * weights, self.inhibitory * weights)


def fit_conversion(cell: Cell, spikes: Spikes, weights: Floats) -> WeightConversion:
    """Scale each ratio to fire as often as the labels ask; keep the one with the fewest errors."""
    if spikes.labels is None or len(spikes.classes) != 2:
        raise InputError(
            "converting a tempotron's weights for this neuron needs labelled data of two classes; "
            "give each trial a `label`, and choose two with data.classes"
        )
    conversions = []
    n_errors = []
    for gain in _INHIBITION_GAINS:
        unscaled = WeightConversion(excitatory=1.0, inhibitory=gain)
        batch = Batch.of(spikes, unscaled(weights))
        scale, fired = calibrate(cell, batch, "numba", fraction=float(spikes.labels.mean()))
        conversions.append(WeightConversion(excitatory=scale, inhibitory=scale * gain))
        n_errors.append(np.count_nonzero(fired != spikes.labels))
    return conversions[int(np.argmin(n_errors))]
