"""Decode two stimuli from a recording, and ask whether the timing of the spikes matters.

Run it as `python examples/decode_recording.py [FILE]`. FILE is any labelled recording with trials
of 300 ms. Without one, a recording is made in which the stimuli differ in timing alone.
"""

import sys

import numpy as np

import spikeplast as sp
from spikeplast.measures.decoding import SpikeCount
from spikeplast.models import Tempotron
from spikeplast.plugins import Softmax


def made_up(n_trials=80, n_units=40):
    """Each unit fires twice. Units 0 to 9 fire together for "left", and 10 to 19 for "right"."""
    rng = np.random.default_rng(0)
    trial, unit, _ = np.indices((n_trials, n_units, 2))
    times = rng.uniform(0, 300, trial.shape)
    together = rng.normal(rng.uniform(50, 250, (n_trials, 1)), 3, (n_trials, n_units))
    times[..., 0] = np.where(unit[..., 0] // 10 == trial[..., 0] % 2, together, times[..., 0])
    label = np.where(trial % 2, "right", "left")
    columns = {"trial": trial, "unit": unit, "time_ms": times, "label": label}
    return {name: values.ravel() for name, values in columns.items()}


spikes = sp.load(sys.argv[1] if len(sys.argv) > 1 else made_up(), window=["0 ms", "300 ms"])
result = sp.train(Tempotron(), Softmax(), spikes, folds=5, measures=[SpikeCount()])

print(f"from spike times:  {result.metrics['accuracy']:.0%} of held-out trials are right")
print(f"from spike counts: {result.metrics['spike_count_accuracy']:.0%}")
