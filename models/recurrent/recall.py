"""Answer a cue with a recurrent network: recall a stored pattern, or name a class.

A *cue* is a state of the neurons that carry a pattern; the network starts from it. A state is 1
(active) or `off` (silent: -1 or 0), and *activity* is states as [step, neuron]. To *clamp* a neuron
is to fix its state with a very strong external field.

The neurons are ordered: those of the pattern, then any label neurons (a group for each class),
then any hidden neurons. The first two kinds are the visible ones. A `Walker` runs the network on
either backend.
"""

import numpy as np

from spikeplast.arrays import Array, Floats, Rng, State
from spikeplast.contracts import Response
from spikeplast.data import Patterns
from spikeplast.families.recurrent import CLAMP, STABLE_OVERLAP
from .simulator import Walker


def memories(data: Patterns) -> State:
    """Return the training patterns as arrays for the stored state; `recognise` needs them."""
    arrays = {"patterns": data.values, "pattern_trials": data.trials}
    if data.labels is not None:
        arrays["pattern_labels"] = data.labels
    return arrays


def overlaps(first: Array, second: Array) -> Floats:
    """Return 1 - 2 * differences / N, as [row of first, row of second]."""
    products = _signs(first) @ _signs(second).T
    return np.asarray(products.astype(np.float64) / first.shape[1])


def _signs(states: Array) -> Array:
    return np.where(states > 0, np.float32(1), np.float32(-1))


def majority(activity: Array, off: int) -> Array:
    """Return the state that each neuron was in for most of these steps."""
    n_active_steps = (activity > 0).sum(axis=0)
    return np.where(2 * n_active_steps > len(activity), np.int8(1), np.int8(off))


def clamped(walker: Walker, cue: Array, n_steps: int, rng: Rng) -> Array:
    """Return the activity while the cue is clamped, and any label neurons are kept silent."""
    circuit = walker.setup.circuit
    start = np.full(circuit.size, circuit.off, np.int8)
    start[: len(cue)] = cue
    field = np.zeros(circuit.size)
    field[: circuit.n_visible] = np.where(start[: circuit.n_visible] > 0, CLAMP, -CLAMP)
    return walker.walk(start, n_steps, field, rng)


def from_cue(walker: Walker, cue: Array, n_steps: int, rng: Rng) -> Array:
    """Return the activity from a cue on, without an external field."""
    circuit = walker.setup.circuit
    start = cue
    if circuit.n_hidden:
        # Hold the cue for one step, so that the hidden neurons respond to it.
        start = clamped(walker, cue, n_steps=1, rng=rng)[-1]
    return walker.walk(start, n_steps, np.zeros(circuit.size), rng)


def recall(walker: Walker, cues: Array, n_steps: int, rng: Rng) -> Array:
    """Return the pattern that each cue leads to: the majority over the last fifth of the steps."""
    n_last = (n_steps // 5) | 1  # an odd number, so that there is no tie
    recalled = np.empty_like(cues)
    for index, cue in enumerate(cues):
        activity = from_cue(walker, cue, n_steps, rng)
        recalled[index] = majority(activity[-n_last:, : len(cue)], walker.setup.circuit.off)
    return recalled


def recognise(recalled: Array, state: State) -> Response:
    """Return the recalled patterns and, if `state` has `memories`, the most similar stored ones."""
    digits = np.where(recalled > 0, "1", "0").tolist()
    columns = {"recall": np.array([" ".join(row) for row in digits]), "recalled": recalled}
    if "patterns" not in state:
        return Response(columns=columns)
    all_overlaps = overlaps(recalled, state["patterns"])
    nearest = all_overlaps.argmax(axis=1)
    overlap = all_overlaps.max(axis=1)
    columns = {"nearest": state["pattern_trials"][nearest], "overlap": overlap, **columns}
    if "pattern_labels" in state:
        return Response(prediction=state["pattern_labels"][nearest], columns=columns)
    return Response(columns=columns, wrong=overlap < STABLE_OVERLAP - 1e-9)


def classify(
    walker: Walker, patterns: Array, n_steps: int, n_label_neurons: int, rng: Rng
) -> Response:
    """Clamp each pattern, and choose the class whose label neurons get the most input."""
    learned = walker.setup.state
    n_visible = walker.setup.circuit.n_visible
    label_neurons = slice(patterns.shape[1], n_visible)
    hidden_neurons = slice(n_visible, None)
    hidden_means = []
    for pattern in patterns:
        activity = clamped(walker, pattern, n_steps, rng)
        hidden_means.append(activity[1:, hidden_neurons].mean(axis=0))
    weights = learned["weights"][label_neurons, hidden_neurons]
    inputs = hidden_means @ weights.T - learned["threshold"][label_neurons]
    by_class = inputs.reshape(len(patterns), -1, n_label_neurons).mean(axis=2)
    return Response(prediction=by_class.argmax(axis=1), margin=by_class.max(axis=1))
