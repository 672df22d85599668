"""A model with its weights: one neuron or network, or one neuron for each class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spikeplast.arrays import Array, State
from spikeplast.contracts import Backend, Model, Response
from spikeplast.data import Data, Spikes
from spikeplast.data.recording import Record, Recorded, Signal, Train
from spikeplast.seeds import stream
from spikeplast.units import Time
from .predictions import Predictions


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """A model and its learned state, which can answer new patterns."""

    model: Model
    state: State
    classes: tuple[str, ...]
    input_names: tuple[str, ...]
    per_class: bool
    """Each array of the state has a first axis with one neuron for each class."""
    seed: int
    window: tuple[float, float] | None = None
    """The training's window in ms, for spikes that come without one."""

    def states(self, state: State | None = None) -> list[State]:
        """Return the state of each neuron or network."""
        state = state or self.state
        if not self.per_class:
            return [state]
        positions = range(len(self.classes))
        return [{key: np.asarray(v[k]) for key, v in state.items()} for k in positions]

    def predict(self, data: Data) -> Predictions:
        """Answer new data on the fastest backend."""
        if self.window and isinstance(data, Spikes) and data.open_ended:
            data = data.windowed(*map(Time, self.window))
        prepared = self.model.prepare(data.aligned(self.input_names))
        return Predictions.of(
            prepared, self.respond(prepared, self.model.backends[0]), self.classes
        )

    def respond(self, data: Data, backend: Backend, state: State | None = None) -> Response:
        """Answer prepared data; among several neurons, the furthest above threshold wins."""
        rng = stream(self.seed, "respond")
        responses = [self.model.respond(each, data, backend, rng) for each in self.states(state)]
        if not self.per_class:
            return responses[0]
        margins = np.stack([np.asarray(response.margin) for response in responses])
        winner = margins.argmax(axis=0)

        def of_winner(arrays: Sequence[Array]) -> Array:
            return np.asarray(np.stack(arrays)[winner, np.arange(len(data))])

        columns = {
            k: of_winner([each.columns[k] for each in responses]) for k in responses[0].columns
        }
        return Response(winner, margins.max(axis=0), columns)

    def record(self, data: Data, options: Record) -> list[Recorded]:
        """Record prepared data; with a neuron per class, each is a channel and an output unit."""
        rng = stream(self.seed, "record")
        neurons = [self.model.record(state, data, options, rng) for state in self.states()]
        if not self.per_class:
            return neurons[0]
        return [_side_by_side(trial) for trial in zip(*neurons, strict=True)]


def stack_states(states: Sequence[State]) -> State:
    """Join the states of one neuron per class."""
    return {key: np.stack([state[key] for state in states]) for key in states[0]}


def _side_by_side(neurons: Sequence[Recorded]) -> Recorded:
    first = neurons[0]
    trains = dict(first.trains)
    if "output" in trains:
        outputs = [neuron.trains["output"].times for neuron in neurons]
        times = np.concatenate(outputs)
        units = np.repeat(np.arange(len(neurons)), [len(output) for output in outputs])
        order = np.argsort(times, kind="stable")
        trains["output"] = Train(times[order], units[order])
    signals = {
        name: Signal(np.column_stack([each.signals[name].values for each in neurons]), dt, unit)
        for name, (_, dt, unit) in first.signals.items()
    }
    return Recorded(first.t_start, first.t_stop, trains, signals)
