"""The training loop of a dendritic neuron, which both backends share.

An epoch presents every pattern once, in random order. The neuron fires if a pattern's *somatic
input* is positive, and it should fire if the pattern's label is 1.
"""

from abc import abstractmethod

import numpy as np

from spikeplast.arrays import Floats, Ints, State
from spikeplast.backends.rule_compiler import require_finite
from spikeplast.contracts import Job, Trainer
from spikeplast.families.dendritic.rule import DendriticNeuron, DendriticRule, starting_state
from .weights import stored_state


class DendriticTrainer(Trainer):
    """Runs epochs until every pattern is right; a backend supplies the abstract methods."""

    def __init__(
        self,
        job: Job,
        neuron: DendriticNeuron,
        theta_s: float,
        weights: Floats | None,
        storage: Floats,
    ) -> None:
        """Start from `weights` or, if they are None, from the rule's initial weights.

        `storage` is the backend's array for the weights. Both are [branch, input], with padding.
        """
        self.rule: DendriticRule = job.rule
        self.rng = job.rng
        self.neuron = neuron
        self.theta_s = theta_s
        # +1 for a pattern that should fire, else -1.
        self.signs = (2 * job.data.labels - 1).astype(np.int8)
        state = starting_state(self.rule, neuron, job.rng)
        storage[:] = state["weights"] if weights is None else weights
        self.state = state | {"weights": storage}
        # Each epoch shuffles the order of the one before, so a checkpoint must keep it.
        self.order = np.arange(len(self.signs), dtype=np.uint32)
        self.finished = np.array(False)
        # A checkpoint restores these in place, which is why `finished` is an array too.
        self.arrays = {**self.state, "order": self.order, "finished": self.finished}

    @abstractmethod
    def present(self, epochs: Ints) -> Ints:
        """Run these epochs, but stop after one without errors. Return each one's error count."""

    @abstractmethod
    def somatic_inputs(self) -> Floats:
        """Return every training pattern's somatic input under the present weights."""

    @property
    def done(self) -> bool:
        return bool(self.finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        errors: list[int] = []
        while len(errors) < n_epochs and not self.done:
            epochs = first_epoch + np.arange(len(errors), n_epochs)
            errors += self.present(epochs).tolist()
            require_finite(self.state, self.rule.name)
            if errors[-1] == 0:
                # Check again: an update after a right answer can make an earlier answer wrong.
                self.finished[()] = np.array_equal(self.somatic_inputs() > 0, self.signs > 0)
        return np.array([count / len(self.signs) for count in errors])

    def learned(self) -> State:
        return stored_state(self.neuron, self.theta_s, self.state)
