"""Train a population epoch by epoch, on either backend, and choose which weights to keep.

A rule without a teacher, such as STDP, sees the trials in their given order. Its last state is
kept.

A rule with a teacher sees them shuffled, and the state with the fewest wrong trials is kept. The
*online* errors of an epoch are counted while the weights change, so they describe no single state.
A state is therefore *judged*: all trials are simulated again, with learning off. To save time, that
happens only after an epoch with no online errors or fewer than ever before, and at the end.
"""

import math

import numpy as np

from spikeplast.arrays import Floats, State
from spikeplast.backends.random import shuffle
from spikeplast.contracts import Job, Metrics, Trainer
from spikeplast.data import Spikes
from spikeplast.families.spiking import SpikingRule, SpikingScale
from spikeplast.families.spiking.compiled import CompiledRule
from spikeplast.families.spiking.state import initial_state
from spikeplast.families.spiking.teacher import SPIKES, Teacher
from .backends import simulator_class
from .history import History
from .layer_setup import LayerSetup


class PopulationTrainer(Trainer):
    """One training of a population.

    `weights` are the initial ones, as [neuron, input]. `fixed_arrays` are only added to the result.
    The counters are arrays without axes, because a checkpoint is restored into `arrays` in place.
    """

    def __init__(
        self,
        job: Job[Spikes, SpikingRule],
        setup: LayerSetup,
        weights: Floats,
        scale: SpikingScale,
        fixed_arrays: State,
    ) -> None:
        spikes = job.data
        self.rule = job.rule
        self.rng = job.rng
        self.setup = setup
        self.fixed_arrays = fixed_arrays
        self.teacher = Teacher.of(job.rule, len(spikes.classes))
        self.has_teacher = self.teacher.kind != SPIKES

        self.state = initial_state(job.rule, setup.to_flat(weights), setup.n_neurons)
        self.compiled = CompiledRule.of(job.rule, self.state, scale, job.rng)
        flat_indices = setup.to_matrix(np.arange(weights.size))
        self.history = History.of(flat_indices, epoch_ms=len(spikes) * spikes.duration)
        simulator = simulator_class(job.backend)
        self.learner = simulator(setup, spikes, self.teacher, self.compiled, self.history)

        self.order = np.arange(len(spikes), dtype=np.uint32)
        self.n_epochs = np.array(0)
        self.finished = np.array(False)
        self.arrays = {f"rule.{name}": values for name, values in self.state.items()}
        self.arrays["n_epochs"] = self.n_epochs
        self.arrays["order"] = self.order
        self.arrays["history"] = self.history.weights
        self.arrays["history_taken"] = self.history.counters

        if self.has_teacher:
            # The evaluator shares the learner's weights, but never changes them.
            no_rule = CompiledRule.none(self.state["weights"])
            self.evaluator = simulator(setup, spikes, self.teacher, no_rule, History.none())
            self.best = {name: values.copy() for name, values in self.state.items()}
            self.kept_epoch = np.array(0)
            # The fewest wrong trials so far.
            self.fewest_online = np.array(len(spikes) + 1)
            self.fewest_judged = np.array(len(spikes) + 1)
            self.arrays |= {f"best.{name}": values for name, values in self.best.items()}
            self.arrays["kept_epoch"] = self.kept_epoch
            self.arrays["finished"] = self.finished
            self.arrays["fewest_online"] = self.fewest_online
            self.arrays["fewest_judged"] = self.fewest_judged

    @property
    def done(self) -> bool:
        return bool(self.finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        errors = []
        for epoch in range(first_epoch, first_epoch + n_epochs):
            if self.done:
                break
            errors.append(self._run_epoch(epoch))
        return np.array(errors)

    def _run_epoch(self, epoch: int) -> float:
        """Return the share of the trials that were wrong; NaN without a teacher."""
        if self.has_teacher:
            shuffle(self.order, self.rng)
        n_wrong = self.learner.learn(self.order, epoch)
        self.compiled.require_finite()
        self.n_epochs[()] = epoch + 1
        if not self.has_teacher:
            return math.nan
        if n_wrong < self.fewest_online or n_wrong == 0:
            self.fewest_online[()] = n_wrong
            n_wrong_when_judged = self._judge()
            self.finished[()] = n_wrong == 0 and n_wrong_when_judged == 0
        return n_wrong / len(self.order)

    def _judge(self) -> int:
        """Count the wrong trials with learning off, and keep the state if none was better."""
        n_wrong = int(self.evaluator.answer().wrong.any(axis=1).sum())
        if n_wrong <= self.fewest_judged:
            self.fewest_judged[()] = n_wrong
            self.kept_epoch[()] = self.n_epochs
            for name, values in self.state.items():
                self.best[name][:] = values
        return n_wrong

    def learned(self) -> State:
        if self.has_teacher and not self.done:
            self._judge()
        kept = self.best if self.has_teacher else self.state
        state = {}
        for name, values in kept.items():
            if name in self.rule.per_neuron:
                state[name] = values.copy()
            else:
                state[name] = self.setup.to_matrix(values)
        state["threshold"] = np.array(self.setup.membrane.threshold)
        state |= self.fixed_arrays
        state |= self.teacher.stored()
        state |= self.history.stored(state["weights"].shape)
        return state

    def metrics(self) -> Metrics:
        return {"kept_epoch": int(self.kept_epoch)} if self.has_teacher else {}
