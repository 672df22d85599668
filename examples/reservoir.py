"""Ten integrate-and-fire neurons learn ten classes from a recurrent Brian2 reservoir.

Run it as `python examples/reservoir.py`, and add `bpi` to learn binary weights.
"""

import sys

import brian2 as b2
import numpy as np
from brian2 import ms, mV

import spikeplast as sp
from spikeplast.plugins import BPI, Gradient

rule = sys.argv[1] if len(sys.argv) > 1 else "gradient"
b2.prefs.codegen.target = "numpy"
b2.defaultclock.dt = 1 * ms
b2.seed(0)
rng = np.random.default_rng(0)

# Each class is a volley from 60 inputs, jittered anew in each trial. The last 50 trials are a test.
labels = np.concatenate([rng.permutation(10) for _ in range(45)])
times = rng.uniform(5, 45, (10, 60))[labels] + rng.normal(0, 1, (len(labels), 60))
times += 100 * np.arange(len(labels))[:, None]
inputs = b2.SpikeGeneratorGroup(60, np.tile(np.arange(60), len(labels)), times.ravel() * ms)


def neurons(count, threshold):
    """Leaky integrate-and-fire neurons, in which a weight is the peak of its PSP."""
    group = b2.NeuronGroup(
        count,
        """dv/dt = (-70*mV - v + 6.35 * I) / (10*ms) : volt (unless refractory)
           dI/dt = -I / (2.5*ms) : volt""",
        threshold=f"v > {threshold}*mV",
        reset="v = -70*mV",
        refractory=3 * ms,
        method="exact",
    )
    # Each trial starts at rest.
    group.run_regularly("v = -70*mV; I = 0*mV", dt=100 * ms)
    return group


def connect(source, target, probability, weight="0*mV"):
    synapses = b2.Synapses(source, target, "w : volt", on_pre="I += w")
    synapses.connect(p=probability)
    synapses.w = weight
    synapses.delay = "1*ms + 4*ms * rand()"
    return synapses


reservoir = neurons(800, threshold=-60)
readout = neurons(10, threshold=-60)
drive = connect(inputs, reservoir, 0.2, "(1 + 3 * randn()) * mV")
recurrence = connect(reservoir, reservoir, 0.02, "(-0.3 + randn()) * mV")
plastic = connect(reservoir, readout, 1)

# The binding learns at the end of each trial. It only answers a trial whose label is None.
binding = sp.bind(
    BPI() if rule == "bpi" else Gradient(rate=0.1, momentum=0.5),
    plastic,
    rest=-70 * mV,
    threshold=-60 * mV,
    weight_unit=0.5 * mV,
    duration=100 * ms,
    labels=list(labels[:-50]) + [None] * 50,
)
b2.run(len(labels) * 100 * ms)

# `answers` has each neuron's highest potential in each trial. The highest neuron gives the class.
predicted = np.argmax(binding.answers[-50:], axis=1)
print(f"{rule}: {np.mean(predicted == labels[-50:]):.0%} of the test trials are right")
