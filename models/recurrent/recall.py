"""Recall a stored pattern, or a class, from a cue."""

import numpy as np

from spikeplast.arrays import Array, Floats, Rng, State
from spikeplast.contracts import Response
from spikeplast.data import Patterns
from spikeplast.families.recurrent import CLAMP, STABLE_OVERLAP
from .simulator import Walker


def memories(data: Patterns) -> State:
    """Return the stored patterns as arrays of the state, to identify recalls by."""
    labels = {} if data.labels is None else {"pattern_labels": data.labels}
    return {"patterns": data.values, "pattern_trials": data.trials} | labels


def overlaps(first: Array, second: Array) -> Floats:
    """Return 1 - 2 * differences / N for each pair of rows."""
    left, right = (np.where(rows > 0, np.float32(1), np.float32(-1)) for rows in (first, second))
    return np.asarray((left @ right.T).astype(np.float64) / first.shape[1])


def majority(activity: Array, off: int) -> Array:
    """Return the state that each neuron was in for most of these steps."""
    return np.where(2 * (activity > 0).sum(axis=0) > len(activity), np.int8(1), np.int8(off))


def clamped(walker: Walker, cue: Array, n_steps: int, rng: Rng) -> Array:
    """Return the activity while the cue is clamped, and any label neurons are kept silent."""
    circuit = walker.setup.circuit
    start, field = np.full(circuit.size, circuit.off, np.int8), np.zeros(circuit.size)
    start[: len(cue)] = cue
    field[: circuit.n_visible] = np.where(start[: circuit.n_visible] > 0, CLAMP, -CLAMP)
    return walker.walk(start, n_steps, field, rng)


def from_cue(walker: Walker, cue: Array, n_steps: int, rng: Rng) -> Array:
    """Return the free activity from a cue on; hidden neurons first see it for a step."""
    start = clamped(walker, cue, 1, rng)[-1] if walker.setup.circuit.n_hidden else cue
    return walker.walk(start, n_steps, np.zeros(walker.setup.circuit.size), rng)


def recall(walker: Walker, cues: Array, n_steps: int, rng: Rng) -> Array:
    """Return where each cue leads: the majority over the last fifth of the steps."""
    n_last, recalled = (n_steps // 5) | 1, np.empty_like(cues)
    for index, cue in enumerate(cues):
        activity = from_cue(walker, cue, n_steps, rng)
        recalled[index] = majority(activity[-n_last:, : len(cue)], walker.setup.circuit.off)
    return recalled


def recognise(recalled: Array, state: State) -> Response:
    """Name the stored pattern nearest to each recall, if the state knows its patterns."""
    as_text = [" ".join(row) for row in np.where(recalled > 0, "1", "0").tolist()]
    columns = {"recall": np.array(as_text), "recalled": recalled}
    if "patterns" not in state:
        return Response(columns=columns)
    nearness = overlaps(recalled, state["patterns"])
    nearest, overlap = nearness.argmax(axis=1), nearness.max(axis=1)
    columns = {"nearest": state["pattern_trials"][nearest], "overlap": overlap} | columns
    if "pattern_labels" in state:
        return Response(prediction=state["pattern_labels"][nearest], columns=columns)
    return Response(columns=columns, wrong=overlap < STABLE_OVERLAP - 1e-9)


def classify(
    walker: Walker, patterns: Array, n_steps: int, n_label_neurons: int, rng: Rng
) -> Response:
    """Clamp each pattern, and choose the class whose neurons get the most input."""
    n_visible, state = walker.setup.circuit.n_visible, walker.setup.state
    hidden = [clamped(walker, row, n_steps, rng)[1:, n_visible:].mean(axis=0) for row in patterns]
    labels = slice(patterns.shape[1], n_visible)
    inputs = hidden @ state["weights"][labels, n_visible:].T - state["threshold"][labels]
    by_class = inputs.reshape(len(patterns), -1, n_label_neurons).mean(axis=2)
    return Response(prediction=by_class.argmax(axis=1), margin=by_class.max(axis=1))
