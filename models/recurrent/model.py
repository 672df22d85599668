"""The model `recurrent`: a network of stochastic binary neurons (Saglietti et al. 2018).

A neuron is active (1) or silent (`off`: -1 or 0). The network learns patterns, so that it returns
to one when it starts from a similar state, called a *cue*.

The neurons are ordered: one for each value of a pattern, then any label neurons (a group for each
class), then any hidden neurons. The first two kinds are *visible*. Label neurons exist only
together with hidden ones.

A learned state holds `weights` as [post, pre] and `threshold`. Without hidden neurons, it also
holds the training patterns, to name what a cue recalls. For winner-takes-all, it holds `winners`.

The core calls `resolve` (fill in the defaults), `prepare` (check the data), `trainer` or, without a
rule, `given_state`, and then `respond` and `record` (simulate with fixed weights).
"""

import dataclasses
from pathlib import Path
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from spikeplast.arrays import Array, Rng, State
from spikeplast.contracts import Backend, Footprint, Job, Model, Plot, Response, Run, Trainer
from spikeplast.data import Data, Patterns
from spikeplast.data.recording import Record, Recorded, Train
from spikeplast.errors import InputError, suggest
from spikeplast.families.recurrent.rule import Circuit, Neurons, RecurrentRule, as_states
from spikeplast.io.read.load import FileSource
from spikeplast.parameters import NumberArray, auto
from . import figure_data, figures, initial_state, recall
from .simulator import Inhibition, NetworkSetup, RecurrentSimulator, Walker
from .sources import Pictures, RandomMemories
from .training import RecurrentNumbaTrainer

NeuronCount = Annotated[int, Field(ge=0, le=10**6)]


class Recurrent(Model[Patterns, RecurrentRule]):
    """Binary neurons with asymmetric weights, all updated at once by Glauber dynamics."""

    name = "recurrent"
    rules = (RecurrentRule,)
    sources = (RandomMemories, FileSource, Pictures)
    variables = ("output",)
    single_neuron = False
    thread_safe = True
    axis_labels: ClassVar = {
        "n_neurons": "neurons $N$",
        "beta": r"inverse temperature $\beta$",
        "n_hidden": "hidden neurons",
    }

    n_neurons: Annotated[NeuronCount, Field(ge=2)] | None = auto(
        "The neurons that carry a pattern; taken from the data."
    )
    beta: Annotated[float, Field(ge=1e-6, le=1e6)] = 2.0
    """The inverse temperature: the probability of state s goes as exp(beta s h)."""
    neurons: Neurons | None = auto('The states: "+-1", or "0/1" with inhibition or hidden neurons.')
    inhibition: Inhibition = "none"
    """Any other choice imposes Dale's principle: excitatory weights, and this inhibition."""
    n_hidden: NeuronCount = 0
    """Hidden neurons; with any, synapses run only between them and the visible ones."""
    n_label_neurons: NeuronCount = 5
    """With hidden neurons and labelled data, the further visible neurons that stand for a class."""
    n_steps: Annotated[int, Field(ge=1, le=100_000)] | None = auto(
        "The time steps of a recall: 50, or 10 with hidden neurons."
    )
    weights: NumberArray | tuple[tuple[float, ...], ...] | Path | None = None
    """Rows [post][pre], or a .npy, .npz or text file: to simulate with, or to start from."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.inhibition != "none" and self.n_hidden:
            raise ValueError("inhibition is for networks without hidden neurons; leave one out")
        # A `Circuit` of any size raises if the kind of neuron does not suit the inhibition.
        self._circuit(n_visible=2)
        return self

    def _circuit(self, n_visible: int) -> Circuit:
        excitatory = self.inhibition != "none"
        neurons = self.neurons
        if neurons is None:
            neurons = "0/1" if excitatory or self.n_hidden else "+-1"
        return Circuit(
            n_visible=n_visible,
            n_hidden=self.n_hidden,
            beta=self.beta,
            neurons=neurons,
            excitatory=excitatory,
        )

    def _circuit_for(self, data: Patterns) -> Circuit:
        n_labels = self.n_label_neurons * len(data.classes) if self.n_hidden else 0
        return self._circuit(data.n_inputs + n_labels)

    def resolve(
        self, data: Data | None, rule: RecurrentRule | None
    ) -> tuple[Self, RecurrentRule | None]:
        if data is None:
            raise InputError('[data] is missing; add it, with type = "file" or "random"')
        data = _flattened(data)
        circuit = self._circuit_for(data)
        model = self.fill(
            n_neurons=data.n_inputs, neurons=circuit.neurons, n_steps=10 if self.n_hidden else 50
        )
        return model, None if rule is None else rule.resolve(circuit)

    def prepare(self, data: Data) -> Patterns:
        patterns = _flattened(data)
        if patterns.n_inputs != self.n_neurons:
            raise InputError(
                f"the patterns have {patterns.n_inputs} values each, but model.n_neurons is "
                f"{self.n_neurons}; give patterns of that length, or leave n_neurons out"
            )
        states = as_states(patterns.values, self._circuit(patterns.n_inputs).off)
        return dataclasses.replace(patterns, values=np.ascontiguousarray(states))

    def setup(self, state: State) -> NetworkSetup:
        """Return the network with this state. Check its shapes, since kernels check no bounds."""
        shape = state["weights"].shape
        min_size = (self.n_neurons or 2) + self.n_hidden
        # The model does not know its size if `n_neurons` is unset or there may be label neurons.
        size_is_known = self.n_neurons is not None and not self.n_hidden
        size = min_size if size_is_known or not shape else shape[0]
        if size < min_size or shape != (size, size) or state["threshold"].shape != (size,):
            raise InputError(
                f"the weights have shape {shape} and the thresholds {state['threshold'].shape}; "
                f"give a row, a column and a threshold for each of the {min_size} neurons"
            )
        circuit = self._circuit(n_visible=size - self.n_hidden)
        return NetworkSetup(circuit=circuit, inhibition=self.inhibition, state=state)

    def visible(self, data: Patterns, state: State | None = None) -> Array:
        """Return the states of all visible neurons: each pattern, and then its label."""
        circuit = self._circuit_for(data) if state is None else self.setup(state).circuit
        if circuit.n_visible == data.n_inputs or data.labels is None:
            return data.values
        class_of_neuron = np.arange(circuit.n_visible - data.n_inputs) // self.n_label_neurons
        is_active = data.labels[:, np.newaxis] == class_of_neuron
        labels = np.where(is_active, 1, circuit.off).astype(np.int8)
        return np.hstack([data.values, labels])

    def trainer(self, job: Job) -> Trainer:
        circuit = self._circuit_for(job.data)
        patterns = self.visible(job.data)
        if self.weights is None:
            state = initial_state.fresh(circuit, patterns, job.rng)
        else:
            state = initial_state.given(self.weights, circuit)
        state |= self._winners(job.data)
        if not self.n_hidden:
            state |= recall.memories(job.data)
        if job.backend == "numba":
            return RecurrentNumbaTrainer(job, self.setup(state), patterns)
        from .brian2_model import RecurrentBrianTrainer

        return RecurrentBrianTrainer(job, self.setup(state), patterns)

    def given_state(self, data: Patterns | None, rng: Rng) -> State:
        if self.weights is None or data is None:
            raise InputError("nothing to simulate: add a [rule] to learn weights, or model.weights")
        return initial_state.given(self.weights, self._circuit_for(data)) | self._winners(data)

    def _winners(self, data: Patterns) -> State:
        """For winner-takes-all, return the fewest and the most active neurons in a pattern."""
        if self.inhibition != "winner-takes-all":
            return {}
        n_active = data.values.sum(axis=1)
        return {"winners": np.array([n_active.min(), n_active.max()])}

    def simulate(
        self,
        state: State,
        start: ArrayLike,
        n_steps: int,
        *,
        field: ArrayLike = 0.0,
        backend: Backend = "numba",
        seed: int = 0,
    ) -> Array:
        """Return the activity as [step, neuron], from `start` on, under a constant external field.

        `state` holds `weights` and `threshold`, as `result.state` does.
        """
        setup = self.setup({key: np.asarray(values) for key, values in state.items()})
        initial_state.check(setup.state, setup.circuit, "state")
        size = setup.circuit.size
        start_values = np.asarray(start)
        external = np.asarray(field, float)
        if start_values.shape != (size,) or external.shape not in ((), (size,)) or n_steps < 1:
            raise InputError(f"give start and field {size} values each, and n_steps at least 1")
        if not np.isfinite(external).all():
            raise InputError("field must be finite; clamp a neuron with a large number instead")
        if self.inhibition == "winner-takes-all" and "winners" not in state:
            raise InputError("state lacks 'winners', the fewest and most active neurons; add it")
        if backend not in self.backends:
            raise InputError(f"backend = {backend!r}: {suggest(backend, self.backends)}")
        start_state = as_states(start_values, setup.circuit.off)
        rng = np.random.default_rng(seed)
        return _walker(setup, backend).walk(start_state, n_steps, external, rng)

    def respond(self, state: State, data: Patterns, backend: Backend, rng: Rng) -> Response:
        setup = self.setup(state)
        walker = _walker(setup, backend)
        n_steps = self.n_steps or 1
        has_label_neurons = setup.circuit.n_visible > data.n_inputs
        if has_label_neurons:
            return recall.classify(walker, data.values, n_steps, self.n_label_neurons, rng)
        recalled = recall.recall(walker, data.values, n_steps, rng)
        return recall.recognise(recalled, state)

    def record(self, state: State, data: Patterns, options: Record, rng: Rng) -> list[Recorded]:
        simulator = RecurrentSimulator(self.setup(state))
        n_steps = self.n_steps or 1
        recorded = []
        for cue in data.values:
            # A step lasts 1 ms, and a neuron spikes in each step in which it is active.
            steps, units = np.nonzero(recall.from_cue(simulator, cue, n_steps, rng) > 0)
            trains = {"output": Train(times=steps.astype(np.float64), units=units)}
            recorded.append(Recorded(t_start=0.0, t_stop=n_steps + 1.0, trains=trains, signals={}))
        return recorded

    def figure_data(self, result: Run) -> State:
        return figure_data.simulate(result)

    def plots(self, result: Run) -> dict[str, Plot]:
        return figures.of(result)

    def memory(self, footprint: Footprint) -> int:
        size = footprint.n_inputs + self.n_hidden
        weight_bytes = 16 * size**2  # four copies in float32
        pattern_bytes = 24 * footprint.n_patterns * footprint.n_inputs  # room for working copies
        return weight_bytes + pattern_bytes + footprint.n_bytes


def _walker(setup: NetworkSetup, backend: Backend) -> Walker:
    if backend == "numba":
        return RecurrentSimulator(setup)
    from .brian2_model import BrianNetwork

    return BrianNetwork(setup)


def _flattened(data: Data) -> Patterns:
    """Return the patterns with one row each. Further axes are kept as the shape of a picture."""
    if not isinstance(data, Patterns):
        raise InputError(
            "model 'recurrent' stores binary patterns, not spike times; give an .npz with "
            "`patterns` as (pattern, neuron)"
        )
    if data.values.ndim == 2:
        return data
    flat = data.values.reshape(len(data), -1)
    return dataclasses.replace(data, values=flat, image_shape=data.values.shape[1:])
