"""Simulate the recalls and the samples that a report shows."""

import numpy as np

from spikeplast.arrays import Array, State
from spikeplast.contracts import Run
from spikeplast.families.recurrent import CLAMP, RecurrentRule
from spikeplast.seeds import stream
from . import recall
from .retrieval import Criterion, Retrieval
from .simulator import RecurrentSimulator

ROWS, COLUMNS = 4, 10
SAMPLING_STEPS = 50


def criterion_of(result: Run) -> Criterion:
    """Return the run's first test of retrieval, or else the default one."""
    return next((m for m in result.experiment.measures if isinstance(m, Criterion)), Retrieval())


def simulate(result: Run) -> State:
    """Recall a few patterns from noisy cues; with hidden neurons, draw samples too."""
    rng, criterion = stream(result.experiment.seed, "figure"), criterion_of(result)
    data, setup = result.data, result.model.setup(result.state)
    simulator, patterns = RecurrentSimulator(setup), data.values[data.sample(COLUMNS)]
    if isinstance(result.rule, RecurrentRule) and result.rule.single_pass and data.labels is None:
        patterns = data.values[-COLUMNS:]
    flipped = rng.random(patterns.shape).argsort(axis=1) < round(criterion.noise * data.n_inputs)
    cues = np.where(flipped, 1 + setup.circuit.off - patterns, patterns)
    found = {"cue": cues, "original": patterns}
    if data.image_shape:
        found["recall"] = recall.recall(simulator, cues, result.model.n_steps, rng)
    else:
        walks = (recall.from_cue(simulator, cue, criterion.n_steps, rng) for cue in cues)
        pairs = zip(walks, patterns, strict=True)
        found["overlaps"] = np.hstack([recall.overlaps(w[:, : len(p)], p[None]) for w, p in pairs])
    return found | ({"samples": _samples(result, simulator)} if result.model.n_hidden else {})


def _samples(result: Run, simulator: RecurrentSimulator) -> Array:
    rng = stream(result.experiment.seed, "figure")
    circuit, size = simulator.setup.circuit, result.data.n_inputs
    labels = np.arange(circuit.n_visible - size) // max(result.model.n_label_neurons, 1)
    level, samples = np.full(circuit.size, 0.5), np.empty((ROWS, COLUMNS, size))
    level[:size] = np.mean(result.data.values > 0, axis=0)
    for row, column in np.ndindex(ROWS, COLUMNS):
        field = np.zeros(circuit.size)
        if len(labels):
            label = column % len(result.data.classes)
            field[size : circuit.n_visible] = np.where(labels == label, CLAMP, -CLAMP)
        start = np.where(rng.random(circuit.size) < level, 1, circuit.off)
        activity = simulator.walk(start, SAMPLING_STEPS, field, rng)
        # Even and odd steps are two independent chains, since the layers alternate.
        samples[row, column] = np.mean(activity[-9::2, :size] > 0, axis=0)
    return samples
