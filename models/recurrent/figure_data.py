"""Simulate what the figures of a recurrent network show, so that drawing simulates nothing.

`simulate` returns these arrays. A *cue* is a pattern with some of its bits flipped.

    original   [pattern, neuron]      a few of the training patterns
    cue        [pattern, neuron]      a cue for each of them
    recall     [pattern, neuron]      for pictures: what the network recalls from the cue
    overlaps   [step, pattern]        for other data: how close the state is to the original
    samples    [row, column, neuron]  with hidden neurons: patterns that the network generates
"""

import numpy as np

from spikeplast.arrays import Array, State
from spikeplast.contracts import Run
from spikeplast.families.recurrent import CLAMP, RecurrentRule
from spikeplast.seeds import stream
from . import recall
from .retrieval import Criterion, Retrieval
from .simulator import RecurrentSimulator

# The size of a grid of pictures.
ROWS = 4
COLUMNS = 10
SAMPLING_STEPS = 50


def criterion_of(result: Run) -> Criterion:
    """Return the run's first test of retrieval, or else the default one."""
    for measure in result.experiment.measures:
        if isinstance(measure, Criterion):
            return measure
    return Retrieval()


def simulate(result: Run) -> State:
    """Recall a few patterns from cues; with hidden neurons, draw samples too."""
    rng = stream(result.experiment.seed, "figure")
    criterion = criterion_of(result)
    simulator = RecurrentSimulator(result.model.setup(result.state))
    patterns = _patterns_to_show(result)

    n_flips = round(criterion.noise * result.data.n_inputs)
    is_flipped = rng.random(patterns.shape).argsort(axis=1) < n_flips
    inverted = 1 + simulator.setup.circuit.off - patterns  # exchanges 1 and the silent state
    cues = np.where(is_flipped, inverted, patterns)

    arrays = {"cue": cues, "original": patterns}
    if result.data.image_shape:
        arrays["recall"] = recall.recall(simulator, cues, result.model.n_steps, rng)
    else:
        columns = []
        for cue, pattern in zip(cues, patterns, strict=True):
            activity = recall.from_cue(simulator, cue, criterion.n_steps, rng)
            columns.append(recall.overlaps(activity[:, : len(pattern)], pattern[np.newaxis]))
        arrays["overlaps"] = np.hstack(columns)
    if result.model.n_hidden:
        arrays["samples"] = _samples(result, simulator)
    return arrays


def _patterns_to_show(result: Run) -> Array:
    data = result.data
    is_single_pass = isinstance(result.rule, RecurrentRule) and result.rule.single_pass
    if is_single_pass and data.labels is None:
        # Such a rule may have forgotten the early patterns.
        return np.asarray(data.values[-COLUMNS:])
    return np.asarray(data.values[data.sample(COLUMNS)])


def _samples(result: Run, simulator: RecurrentSimulator) -> Array:
    """Run the network from random states. With label neurons, each column holds one class on."""
    rng = stream(result.experiment.seed, "figure")
    circuit = simulator.setup.circuit
    n_pixels = result.data.n_inputs
    n_labels = circuit.n_visible - n_pixels
    start_probability = np.full(circuit.size, 0.5)
    start_probability[:n_pixels] = np.mean(result.data.values > 0, axis=0)

    samples = np.empty((ROWS, COLUMNS, n_pixels))
    for row, column in np.ndindex(ROWS, COLUMNS):
        # The external field; +-CLAMP is strong enough to fix a neuron's state.
        field = np.zeros(circuit.size)
        if n_labels > 0:
            class_of_neuron = np.arange(n_labels) // result.model.n_label_neurons
            is_held_on = class_of_neuron == column % len(result.data.classes)
            field[n_pixels : circuit.n_visible] = np.where(is_held_on, CLAMP, -CLAMP)
        start = np.where(rng.random(circuit.size) < start_probability, 1, circuit.off)
        activity = simulator.walk(start, SAMPLING_STEPS, field, rng)
        # Each layer depends only on the other, so even and odd steps are independent chains.
        # Average the last five states of one chain.
        samples[row, column] = np.mean(activity[-9::2, :n_pixels] > 0, axis=0)
    return samples
