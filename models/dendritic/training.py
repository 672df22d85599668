"""The training loop of a dendritic neuron, for either backend."""

from abc import abstractmethod

import numpy as np

from spikeplast.arrays import Floats, Ints, State
from spikeplast.backends.rule_compiler import require_finite
from spikeplast.contracts import Job, Trainer
from spikeplast.families.dendritic.rule import DendriticNeuron, DendriticRule, starting_state
from .weights import stored_state


class DendriticTrainer(Trainer):
    """Runs epochs until every pattern is right; a backend supplies `present` and `somas`."""

    def __init__(
        self,
        job: Job,
        neuron: DendriticNeuron,
        theta_s: float,
        weights: Floats | None,
        storage: Floats,
    ) -> None:
        """Start from `weights`, if any, and keep the weights in the backend's `storage`."""
        self.rule: DendriticRule = job.rule
        self.rng = job.rng
        self.neuron, self.theta_s = neuron, theta_s
        self.signs = (2 * job.data.labels - 1).astype(np.int8)
        state = starting_state(self.rule, neuron, job.rng)
        storage[:] = state["weights"] if weights is None else weights
        self.state = state | {"weights": storage}
        self.order = np.arange(len(self.signs), dtype=np.uint32)
        self.finished = np.array(False)
        self.arrays = {**self.state, "order": self.order, "finished": self.finished}

    @abstractmethod
    def present(self, epochs: Ints) -> Ints:
        """Run these epochs, until one has no errors; return their errors."""

    @abstractmethod
    def somas(self) -> Floats:
        """Return every training pattern's somatic input under the present weights."""

    @property
    def done(self) -> bool:
        return bool(self.finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        curve: list[Ints] = []
        n_run = 0
        while n_run < n_epochs and not self.done:
            errors = self.present(first_epoch + np.arange(n_run, n_epochs))
            require_finite(self.state, self.rule.name)
            curve.append(errors)
            n_run += len(errors)
            # A rule that also learns from right answers may have spoilt an earlier one.
            if errors[-1] == 0:
                self.finished[()] = np.array_equal(self.somas() > 0, self.signs > 0)
        return np.asarray(np.concatenate([np.empty(0), *curve]) / len(self.signs))

    def learned(self) -> State:
        return stored_state(self.neuron, self.theta_s, self.state)
