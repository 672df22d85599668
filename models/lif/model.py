"""The leaky integrate-and-fire population as a `Model`."""

import dataclasses
import functools
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from spikeplast.arrays import Floats, Rng, State
from spikeplast.contracts import Backend, Footprint, Job, Model, Plot, Response, Run, Trainer
from spikeplast.data import Data, Spikes
from spikeplast.data.layer import Layer
from spikeplast.data.recording import Record, Recorded
from spikeplast.data.spikes import require_spikes
from spikeplast.errors import InputError
from spikeplast.families.spiking import SpikingRule, SpikingScale
from spikeplast.families.spiking.compiled import drawn_weights, require_within_bounds
from spikeplast.families.spiking.membrane import Membrane
from spikeplast.families.spiking.teacher import Teacher
from spikeplast.parameters import Count, Positive, auto
from spikeplast.psp import AXIS_LABELS, PSP
from spikeplast.random_data import RandomSpikes
from spikeplast.seeds import branch
from spikeplast.units import Duration, Rate, Time, between
from . import figures, recording
from .hidden_patterns import Features, HiddenPatterns
from .layer_setup import LayerSetup
from .matrices import Delays, Matrices, Weights
from .tasks import RandomCounts, RandomTargets, SpikeFile
from .teaching import check_supervision, fitting_targets, response_of
from .training import PopulationTrainer, answers_of, threshold_for_rate

_TAIL = 5
_MOST_WINDOWS = 1e9


class LIF(Model[Spikes, SpikingRule]):
    """A population of leaky integrate-and-fire neurons, with delays and recurrent connections."""

    name = "lif"
    rules = (SpikingRule,)
    sources = (SpikeFile, RandomSpikes, RandomCounts, RandomTargets, Features, HiddenPatterns)
    single_neuron = False
    answers_with_spikes = True
    thread_safe = True
    axis_labels: ClassVar = AXIS_LABELS

    n_neurons: Count | None = auto("The size of the population: 1, or the rows of the weights.")
    n_inputs: Count | None = auto("The synapses onto each neuron; from the data or the weights.")
    tau_m: Duration = Time(10)
    """The membrane time constant."""
    tau_s: Duration | None = auto("The synaptic time constant: a quarter of tau_m.")
    threshold: Positive | None = auto(
        "In PSPs of weight 1. It is 1, or fitted to the random weights that STDP starts from."
    )
    reset: float = 0.0
    """The potential after a spike; the synaptic current flows on."""
    refractory: Annotated[Time, between(0, 1e12)] = Time(0)
    """How long the potential is held at `reset`."""
    weights: Weights | None = None
    """[neuron, input]: one value, a list, or a file; to simulate with, or to start from."""
    delays: Delays = Time(0)
    """[neuron, input]: one time, a list, or a file of numbers in ms."""
    recurrent_weights: Weights | None = None
    """Fixed, as [post, pre]. One value connects each neuron to every other."""
    recurrent_delay: Duration = Time(1)
    """The delay of every recurrent connection."""
    max_rate: Annotated[Rate, between(1e-3, 1e12)] = Rate(10_000)
    """A neuron that keeps above this rate for 1,000 spikes stops the run."""
    max_spikes: Count = 10_000_000
    """More output spikes than this, in one pass over the data, stop the run."""
    dt: Duration = Time(0.1)
    """Brian2's time step; the numba engine has none."""

    @model_validator(mode="after")
    def _resets_below_threshold(self) -> Self:
        if self.threshold is not None and self.reset >= self.threshold:
            raise ValueError(
                f"reset = {self.reset:g} is not below threshold = {self.threshold:g}, so a neuron "
                "would never stop firing; lower reset, or raise threshold"
            )
        return self

    @property
    def time_constants(self) -> tuple[float, float]:
        """`tau_m` and `tau_s`, in ms."""
        return float(self.tau_m), float(self.tau_s or self.tau_m / 4)

    @functools.cached_property
    def _given(self) -> Matrices:
        return Matrices(self.weights, self.delays, self.recurrent_weights)

    def classifies(self, rule: SpikingRule) -> bool:
        return rule.learns_from == "reward"

    def count_neurons(self) -> int:
        """Return the size of the population: as stated, or of the given arrays, or 1."""
        return self.n_neurons or self._given.n_neurons or 1

    def count_inputs(self, data: Data | None) -> int | None:
        return self.n_inputs or self._given.n_inputs or super().count_inputs(data)

    def resolve(
        self, data: Data | None, rule: SpikingRule | None
    ) -> tuple[Self, SpikingRule | None]:
        rule = rule and rule.resolve()
        is_fitted = rule and rule.starting_rate() and self.weights is None and not self.reset
        model = self.fill(
            n_neurons=self.count_neurons(),
            n_inputs=self.count_inputs(data),
            tau_s=Time(self.time_constants[1]),
            threshold=self._given.threshold or (None if is_fitted else 1.0),
        )
        # Whatever `check` passes must start.
        model.circuit(1.0)
        weights = model._given.weights(model._shape())
        if rule is not None and data is not None:
            spikes = require_spikes(data, self.name)
            check_supervision(spikes, rule, model.count_neurons(), self.refractory)
            if weights is not None:
                require_within_bounds(weights, rule)
        return model, rule

    def _shape(self) -> tuple[int, int]:
        return self.count_neurons(), self.count_inputs(None) or 1

    def circuit(self, threshold: float) -> LayerSetup:
        """Return the resolved model as checked arrays."""
        return LayerSetup(
            Membrane.of(*self.time_constants, threshold, self.reset, self.refractory),
            self._given.delays(self._shape()),
            self._given.recurrent(self.count_neurons()),
            float(self.recurrent_delay),
            float(self.dt),
            float(self.max_rate),
            self.max_spikes,
        )

    def prepare(self, data: Data) -> Spikes:
        spikes = require_spikes(data, self.name).with_n_inputs(self.count_inputs(data) or 0)
        circuit = self.circuit(1.0)
        spikes = spikes.closed(_TAIL * max(self.time_constants) + float(circuit.delays.max()))
        has_windows = circuit.recurrent is not None and circuit.width < circuit.n_neurons
        reach = max(abs(spikes.t_start), abs(spikes.t_stop), spikes.duration)
        if has_windows and reach / self.recurrent_delay > _MOST_WINDOWS:
            raise InputError(
                f"model.recurrent_delay = {self.recurrent_delay!r} is too short for trials that "
                f"reach {reach:g} ms: neurons with delays of their own meet after each; raise it"
            )
        return fitting_targets(spikes, circuit.n_neurons)

    def trainer(self, job: Job[Spikes, SpikingRule]) -> Trainer:
        spikes, rule, rng = job.data, job.rule, branch(job.rng)
        rates = spikes.counts_by_unit() / (len(spikes) * spikes.duration)
        psp_norm = PSP.of(*self.time_constants).trace_norm(rates)
        scale = SpikingScale(spikes.n_inputs, self.threshold or 1.0, psp_norm)
        weights = self._given.weights(self._shape())
        if weights is None:
            weights = np.array([drawn_weights(rule, scale, rng) for _ in range(self._shape()[0])])
        if self.threshold is None:
            rate = rule.starting_rate() or 0
            threshold = threshold_for_rate(self.circuit(1.0), spikes, weights, rate)
            scale = dataclasses.replace(scale, threshold=threshold)
        return PopulationTrainer(
            job, self.circuit(scale.threshold), weights, scale, self._from_files()
        )

    def given_state(self, data: Spikes | None, rng: Rng) -> State:
        weights = self._given.weights(self._shape())
        weights = rng.standard_normal(self._shape()) if weights is None else np.array(weights)
        return {"weights": weights, "threshold": np.array(self.threshold)} | self._from_files()

    def _parts_of(self, state: State, data: Spikes) -> tuple[LayerSetup, Floats]:
        """Return circuit and weights, checked against the data: kernels check no bounds."""
        circuit, weights = self.circuit(float(state["threshold"])), state["weights"]
        if not weights.shape == circuit.delays.shape == (circuit.n_neurons, data.n_inputs):
            raise InputError(
                f"the weights have shape {weights.shape}, but there are {circuit.n_neurons} "
                f"neurons and {data.n_inputs} inputs; use data like those of the training"
            )
        return circuit, weights

    def respond(self, state: State, data: Spikes, backend: Backend, rng: Rng) -> Response:
        (circuit, weights), teacher = self._parts_of(state, data), Teacher.stored_in(state)
        answers = answers_of(circuit, data, teacher, weights, backend)
        return response_of(answers, data, teacher, circuit.n_neurons)

    def record(self, state: State, data: Spikes, options: Record, rng: Rng) -> list[Recorded]:
        return recording.record_trials(*self._parts_of(state, data), data, options)

    def count_samples(self, data: Spikes, options: Record) -> float:
        return recording.count_samples(data, options, self.count_neurons()) * self.count_neurons()

    def recorded_state(self, state: State) -> State:
        return super().recorded_state(state) | recording.some_history(state)

    def _from_files(self) -> State:
        """Return the arrays that the state must keep, since their files may change."""
        circuit, size = self.circuit(1.0), self.count_neurons()
        recurrent = np.zeros((size, size)) if circuit.recurrent is None else circuit.recurrent
        arrays = {"delays": circuit.delays, "recurrent_weights": recurrent}
        return {k: np.array(v) for k, v in arrays.items() if isinstance(getattr(self, k), Path)}

    def restored(self, state: State) -> Self:
        kept: dict[str, Any] = {"weights": None}
        if isinstance(self.delays, Path) and "delays" in state:
            kept["delays"] = [list(map(Time, row)) for row in state["delays"]]
        if isinstance(self.recurrent_weights, Path) and "recurrent_weights" in state:
            kept["recurrent_weights"] = state["recurrent_weights"]
        return self.replace(**kept)

    def layer(self, state: State) -> Layer:
        circuit, taus = self.circuit(float(state["threshold"])), self.time_constants
        return Layer(
            state["weights"],
            *taus,
            PSP.of(*taus).gain,
            np.full(circuit.n_neurons, circuit.membrane.threshold),
            self.reset,
            circuit.delays,
            None if circuit.recurrent is None else (circuit.recurrent, circuit.recurrent_delay),
            (f"the refractory period of {self.refractory!r}, so the graph's neurons have none",)
            * bool(self.refractory),
        )

    def plots(self, result: Run) -> dict[str, Plot]:
        return figures.plots_of(result)

    def memory(self, footprint: Footprint) -> int:
        # Folds copy the spikes, and a rule's `update` is handed those of a trial once more.
        n_neurons = self.count_neurons()
        n_pairs = n_neurons * (
            footprint.n_inputs + n_neurons * (self.recurrent_weights is not None)
        )
        return 3 * footprint.n_bytes + 120 * n_pairs + footprint.n_patterns * n_neurons
