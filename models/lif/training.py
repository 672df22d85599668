"""Train a population on either backend, and keep the right state."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from spikeplast.arrays import Floats, State
from spikeplast.backends.random import shuffle
from spikeplast.contracts import Backend, Job, Metrics, Trainer
from spikeplast.data import Spikes
from spikeplast.families.spiking import SpikingRule, SpikingScale
from spikeplast.families.spiking.compiled import CompiledRule, initial_state, padded
from spikeplast.families.spiking.teacher import SPIKES, Teacher
from .engine import EventSimulator
from .history import History
from .layer_setup import LayerSetup
from .simulator import Answers, LayerSimulator

_SPIKES_TO_FIT_ON = 100_000
_NEURONS_TO_FIT_ON = 8
_HALVINGS = 8

SimulatorClass: TypeAlias = Callable[
    [LayerSetup, Spikes, Teacher, CompiledRule, History], LayerSimulator
]


def simulator_class(backend: Backend) -> SimulatorClass:
    """Return a backend's simulator; Brian2 is slow to import."""
    if backend == "numba":
        return EventSimulator
    from .brian2_model import BrianSimulator

    return BrianSimulator


def answers_of(
    circuit: LayerSetup,
    spikes: Spikes,
    teacher: Teacher,
    weights: Floats,
    backend: Backend = "numba",
) -> Answers:
    """Simulate every trial with fixed weights, given as [neuron, input]."""
    fixed = CompiledRule.none(padded(circuit.flat(weights)))
    return simulator_class(backend)(circuit, spikes, teacher, fixed, History.none()).answer()


def threshold_for_rate(circuit: LayerSetup, spikes: Spikes, weights: Floats, rate: float) -> float:
    """Return the threshold at which these weights fire at a rate in Hz, on a sample of the data."""
    n_trials = math.ceil(len(spikes) * _SPIKES_TO_FIT_ON / max(len(spikes.times), 1))
    sample = spikes.select(spikes.sample(n_trials))
    if len(sample) == 1 and len(sample.times) > _SPIKES_TO_FIT_ON:
        t_stop = max(sample.times[_SPIKES_TO_FIT_ON], sample.t_start + 1)
        count = np.searchsorted(sample.times, t_stop)
        first: dict[str, Any] = {"offsets": np.array([0, count]), "times": sample.times[:count]}
        sample = dataclasses.replace(sample, inputs=sample.inputs[:count], t_stop=t_stop, **first)
    weights = weights[:_NEURONS_TO_FIT_ON]
    wanted = max(rate / 1000 * sample.duration, 1) * len(sample) * len(weights)
    alone = dataclasses.replace(circuit, delays=np.zeros(weights.shape), recurrent=None)

    def fires_enough(threshold: float) -> bool:
        membrane = circuit.membrane._replace(threshold=threshold)
        trial = dataclasses.replace(alone, membrane=membrane)
        return bool(answers_of(trial, sample, Teacher(), weights).offsets[-1] >= wanted)

    # No potential gets higher than if all the spikes of a trial came at once.
    high = float(weights.max() * np.diff(sample.offsets).max())
    if not high > 0:
        return 1.0
    while not fires_enough(high / 2) and high > 1e-3 * weights.max():
        high /= 2
    low = high / 2
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if fires_enough(middle) else (low, middle)
    return low


class PopulationTrainer(Trainer):
    """Keeps the last state of a rule without a teacher, and else the best one judged.

    A state is judged, with learning off, after each epoch with no error or fewer than any before
    it, and at the end.
    """

    def __init__(
        self,
        job: Job[Spikes, SpikingRule],
        circuit: LayerSetup,
        weights: Floats,
        scale: SpikingScale,
        fixed_arrays: State,
    ) -> None:
        self.fixed_arrays = fixed_arrays
        spikes, rule = job.data, job.rule
        self.circuit, self.rng, self.rule = circuit, job.rng, rule
        self.teacher = Teacher.of(rule, len(spikes.classes))
        self.state = initial_state(rule, circuit.flat(weights), circuit.n_neurons)
        self.compiled = CompiledRule.of(rule, self.state, scale, job.rng)
        numbers = circuit.square(np.arange(weights.size))
        self.history = History.of(numbers, len(spikes) * spikes.duration)
        common, simulator = (circuit, spikes, self.teacher), simulator_class(job.backend)
        self.learner = simulator(*common, self.compiled, self.history)
        self.order = np.arange(len(spikes), dtype=np.uint32)
        self.n_epochs = np.array(0)
        self.arrays = self.state | {"n_epochs": self.n_epochs, "order": self.order}
        self.arrays |= {"history": self.history.weights, "history_taken": self.history.taken}
        self.arrays = {f"rule.{k}" if k in self.state else k: v for k, v in self.arrays.items()}
        self.best, self.kept_epoch, self.finished = self.state, self.n_epochs, np.array(False)
        if self.teacher.kind != SPIKES:
            fixed = CompiledRule.none(self.state["weights"])
            self.evaluator = simulator(*common, fixed, History.none())
            self.best = {key: values.copy() for key, values in self.state.items()}
            self.kept_epoch = np.array(0)
            self.fewest_online, self.fewest_judged = (np.array(len(spikes) + 1) for _ in range(2))
            self.arrays |= {f"best.{key}": values for key, values in self.best.items()}
            counters = "kept_epoch", "finished", "fewest_online", "fewest_judged"
            self.arrays |= {name: getattr(self, name) for name in counters}

    @property
    def done(self) -> bool:
        return bool(self.finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        errors: list[float] = []
        while len(errors) < n_epochs and not self.done:
            errors.append(self._epoch(first_epoch + len(errors)))
        return np.array(errors)

    def _epoch(self, epoch: int) -> float:
        if self.teacher.kind != SPIKES:
            shuffle(self.order, self.rng)
        n_wrong = self.learner.learn(self.order, epoch)
        self.compiled.require_finite()
        self.n_epochs[()] = epoch + 1
        if self.teacher.kind == SPIKES:
            return math.nan
        if n_wrong < self.fewest_online or not n_wrong:
            self.fewest_online[()] = n_wrong
            self.finished[()] = self._judge() == n_wrong == 0
        return n_wrong / len(self.order)

    def _judge(self) -> int:
        n_wrong = int(self.evaluator.answer().wrong.any(axis=1).sum())
        if n_wrong <= self.fewest_judged:
            self.fewest_judged[()], self.kept_epoch[()] = n_wrong, self.n_epochs
            for key, values in self.state.items():
                self.best[key][:] = values
        return n_wrong

    def learned(self) -> State:
        if self.teacher.kind != SPIKES and not self.done:
            self._judge()
        state = {
            key: values.copy() if key in self.rule.per_neuron else self.circuit.square(values)
            for key, values in self.best.items()
        }
        state["threshold"] = np.array(self.circuit.membrane.threshold)
        state |= self.fixed_arrays
        return state | self.teacher.stored() | self.history.stored(state["weights"].shape)

    def metrics(self) -> Metrics:
        return {} if self.teacher.kind == SPIKES else {"kept_epoch": int(self.kept_epoch)}
