"""The training loop of the rules that steer belief propagation toward one solution."""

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
        """`own` names the arrays that `steer` changes, so that checkpoints hold them."""
        self.beliefs, self.threshold, self.rng = beliefs, threshold, rng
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
        """Act on the beliefs before this epoch's sweep."""

    @property
    def done(self) -> bool:
        return bool(self.fewest_errors <= self.beliefs.n_impossible)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        beliefs, curve = self.beliefs, []
        for epoch in range(first_epoch, first_epoch + n_epochs):
            if self.done:
                break
            self.steer(epoch)
            beliefs.sweep(self.rng)
            with interrupts_deferred():
                n_errors = count_errors(beliefs.graph, np.where(beliefs.fields > 0, 1, -1))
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
