"""The training loop of the rules that use belief propagation to find one solution.

Belief propagation gives each binary synapse a field, whose sign is its more probable weight. A
sweep updates all fields once. Alone, the sweeps describe all solutions together. So before each
sweep a rule adds external fields, which push the synapses towards a single solution.
"""

from abc import abstractmethod

import numpy as np

from spikeplast.arrays import Floats, Rng, State
from spikeplast.backends.jit import interrupts_deferred
from spikeplast.contracts import Trainer
from .beliefs import Beliefs
from .graph import count_errors


class BeliefTrainer(Trainer):
    """An epoch is one sweep. The weights follow the fields' signs, and the best ones are kept."""

    def __init__(self, beliefs: Beliefs, threshold: float, rng: Rng, **own: np.ndarray) -> None:
        """`own` has the rule's arrays that `steer` changes, so that checkpoints include them."""
        self.beliefs = beliefs
        self.threshold = threshold
        self.rng = rng
        self.best_fields = beliefs.fields.copy()
        self.fewest_errors = np.array(len(beliefs.graph.labels) + 1)
        self.arrays = {
            **beliefs.arrays,
            **own,
            "best_fields": self.best_fields,
            "fewest_errors": self.fewest_errors,
        }

    @abstractmethod
    def steer(self, epoch: int) -> None:
        """Set the external fields with `beliefs.impose`, before this epoch's sweep."""

    @property
    def done(self) -> bool:
        # The only errors left are on patterns that no weights can get right.
        return bool(self.fewest_errors <= self.beliefs.n_impossible)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        beliefs = self.beliefs
        curve = []
        for epoch in range(first_epoch, first_epoch + n_epochs):
            if self.done:
                break
            self.steer(epoch)
            beliefs.sweep(self.rng)
            spins = np.where(beliefs.fields > 0, 1, -1)
            with interrupts_deferred():
                n_errors = count_errors(beliefs.graph, spins)
            curve.append(n_errors / len(beliefs.graph.labels))
            if n_errors < self.fewest_errors:
                self.fewest_errors[()] = n_errors
                self.best_fields[:] = beliefs.fields
        return np.array(curve)

    def learned(self) -> State:
        return {
            "weights": np.where(self.best_fields > 0, 1.0, self.beliefs.low_weight),
            "threshold": np.array(self.threshold),
            "fields": self.best_fields,
        }
