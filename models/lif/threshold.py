"""Fit the threshold so that a population's initial weights make it fire at a given rate.

STDP learns only from output spikes. So if the user gives no threshold, the model needs one at which
the neurons fire from the start. The fit is a bisection, with a short simulation in each step.
"""

import dataclasses
import math

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.data import Spikes
from spikeplast.families.spiking.teacher import Teacher
from .backends import answers_of
from .layer_setup import LayerSetup

_SPIKES_TO_FIT_ON = 100_000
_NEURONS_TO_FIT_ON = 8
_BISECTION_STEPS = 8


def threshold_for_rate(setup: LayerSetup, spikes: Spikes, weights: Floats, rate: float) -> float:
    """Return the threshold at which the weights, given as [neuron, input], fire at `rate` Hz.

    The fit uses a part of the data and of the neurons, and ignores delays and recurrent weights.
    """
    sample = _sample_of(spikes)
    weights = weights[:_NEURONS_TO_FIT_ON]
    spikes_per_trial = max(rate / 1000 * sample.duration, 1)
    n_wanted = spikes_per_trial * len(sample) * len(weights)
    simplified = dataclasses.replace(setup, delays=np.zeros(weights.shape), recurrent=None)

    def fires_enough(threshold: float) -> bool:
        membrane = setup.membrane._replace(threshold=threshold)
        candidate = dataclasses.replace(simplified, membrane=membrane)
        answers = answers_of(candidate, sample, Teacher(), weights)
        return len(answers.trains.times) >= n_wanted

    # The potential would be highest if all the spikes of a trial came at once.
    high = float(weights.max() * np.diff(sample.offsets).max())
    if not high > 0:
        return 1.0
    # Search from above, since a threshold that is far too low causes runaway firing. Give up
    # at a thousandth of the largest weight.
    while not fires_enough(high / 2) and high > 1e-3 * weights.max():
        high /= 2
    low = high / 2
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        if fires_enough(middle):
            low = middle
        else:
            high = middle
    return low


def _sample_of(spikes: Spikes) -> Spikes:
    """Return about `_SPIKES_TO_FIT_ON` spikes: some of the trials, or the start of a long one."""
    n_trials = math.ceil(len(spikes) * _SPIKES_TO_FIT_ON / max(len(spikes.times), 1))
    sample = spikes.select(spikes.sample(n_trials))
    if len(sample) > 1 or len(sample.times) <= _SPIKES_TO_FIT_ON:
        return sample
    t_stop = max(sample.times[_SPIKES_TO_FIT_ON], sample.t_start + 1)
    count = np.searchsorted(sample.times, t_stop)
    return dataclasses.replace(
        sample,
        offsets=np.array([0, count]),
        times=sample.times[:count],
        inputs=sample.inputs[:count],
        t_stop=t_stop,
    )
