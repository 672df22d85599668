"""Reinforced belief propagation: Baldassi, Braunstein and Zecchina (2013), section III A.

Belief propagation gives each binary synapse a field. The magnetisation tanh(field) is the mean of
its weight, written as +1 or -1, over all solutions. A sweep updates all fields once.

Before each sweep, this rule adds gamma times the last field as an external field (eq. 14). gamma
grows with each sweep, so the magnetisations polarise: they approach +1 or -1. If errors remain by
then, a depolarisation event shrinks all fields and sets gamma back to 0.
"""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from spikeplast.arrays import Rng
from spikeplast.contracts import Metrics, Trainer
from spikeplast.data import Bins
from spikeplast.families.tempotron import SynapseKind, TempotronSolver
from spikeplast.solvers.belief.beliefs import Beliefs, Form
from spikeplast.solvers.belief.training import BeliefTrainer

# Above this mean squared magnetisation, the sweeps no longer change the weights.
_POLARISED = 0.998


class ReinforcedBP(TempotronSolver):
    """Belief propagation that pushes each synapse more and more towards its last belief."""

    name = "reinforced-bp"
    axis_labels: ClassVar = {
        "gamma_0": r"growth of the reinforcement $\gamma_0$",
    }

    gamma_0: Annotated[float, Field(gt=0, le=1)] = 0.002
    """How much the reinforcement grows with each sweep; larger is faster but fails more often."""
    form: Form = "standard"
    """The standard equations, or those corrected for the inputs' common mean."""
    feedback: Literal["field", "messages"] = "field"
    """Feed back the whole last field, or only the patterns' messages, as eq. 14 is printed."""

    def trainer(self, bins: Bins, threshold: float, synapses: SynapseKind, rng: Rng) -> Trainer:
        beliefs = Beliefs(bins, threshold, synapses, self.form)
        return _Reinforcement(self, beliefs, threshold, rng)


class _Reinforcement(BeliefTrainer):
    """The base class calls `steer` before each sweep, until the weights make no error."""

    def __init__(self, rule: ReinforcedBP, beliefs: Beliefs, threshold: float, rng: Rng) -> None:
        self.rule = rule
        # These are 0-d arrays, so that a checkpoint can restore them in place.
        self.gamma = np.array(0.0)
        self.n_events = np.array(0)
        super().__init__(beliefs, threshold, rng, gamma=self.gamma, n_events=self.n_events)

    def steer(self, epoch: int) -> None:
        beliefs = self.beliefs
        if self._is_polarised():
            self.n_events += 1
            b = float(self.n_events + 1)  # 2, 3, 4, ...
            beliefs.depolarise(divisor=b)
            self.gamma[()] = 0
        if self.rule.feedback == "field":
            last_field = beliefs.fields
        else:
            last_field = beliefs.fields - beliefs.outside  # Without the external field.
        beliefs.impose(self.gamma * last_field)  # eq. 14
        self.gamma += self.rule.gamma_0

    def _is_polarised(self) -> bool:
        # From gamma = 1 on, a field that includes its own reinforcement grows without bound.
        if self.rule.feedback == "field" and self.gamma >= 1:
            return True
        return bool(np.mean(self.beliefs.magnetisations() ** 2) > _POLARISED)

    def metrics(self) -> Metrics:
        return {"depolarisations": int(self.n_events)}
