"""Reinforced belief propagation: Baldassi, Braunstein and Zecchina (2013), section III A."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from spikeplast.arrays import Rng
from spikeplast.contracts import Metrics, Trainer
from spikeplast.data import Bins
from spikeplast.families.tempotron import SynapseKind, TempotronSolver
from spikeplast.solvers.belief.beliefs import Beliefs, Form
from spikeplast.solvers.belief.training import BeliefTrainer

# Beliefs whose mean squared magnetisation passes this no longer move.
_FROZEN = 0.998


class ReinforcedBP(TempotronSolver):
    """Belief propagation in which each synapse is drawn ever harder toward its last belief."""

    name = "reinforced-bp"
    axis_labels: ClassVar = {
        "gamma_0": r"growth of the reinforcement $\gamma_0$",
    }

    gamma_0: Annotated[float, Field(gt=0, le=1)] = 0.002
    """How much the reinforcement grows with each sweep; larger is greedier."""
    form: Form = "standard"
    """The standard equations, or those corrected for the inputs' common mean."""
    feedback: Literal["field", "messages"] = "field"
    """Feed back the whole last field, or only the patterns' messages, as eq. 14 is printed."""

    def trainer(self, bins: Bins, threshold: float, synapses: SynapseKind, rng: Rng) -> Trainer:
        return _Reinforcement(self, Beliefs(bins, threshold, synapses, self.form), threshold, rng)


class _Reinforcement(BeliefTrainer):
    def __init__(self, rule: ReinforcedBP, beliefs: Beliefs, threshold: float, rng: Rng) -> None:
        self.rule = rule
        self.gamma = np.array(0.0)
        self.n_events = np.array(0)
        super().__init__(beliefs, threshold, rng, gamma=self.gamma, n_events=self.n_events)

    def steer(self, epoch: int) -> None:
        beliefs = self.beliefs
        is_whole = self.rule.feedback == "field"
        # Fed back whole, a field would grow without bound from gamma = 1 on.
        if (is_whole and self.gamma >= 1) or np.mean(beliefs.magnetisations() ** 2) > _FROZEN:
            # Polarised, yet with errors: a depolarisation event, with b = 2, 3, 4, ...
            self.n_events += 1
            beliefs.depolarise(float(self.n_events + 1))
            self.gamma[()] = 0
        fed_back = beliefs.fields - (0 if is_whole else beliefs.outside)
        beliefs.impose(self.gamma * fed_back)  # eq. 14
        self.gamma += self.rule.gamma_0

    def metrics(self) -> Metrics:
        return {"depolarisations": int(self.n_events)}
