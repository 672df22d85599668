"""Belief propagation with decimation: Baldassi, Braunstein and Zecchina (2013), section III A.

Belief propagation gives each binary synapse a field. Its sign is the more probable weight among the
solutions, and a synapse with a large field is called polarised. A sweep updates all fields once.

After every few sweeps, this rule fixes the most polarised synapses that are still free. It does so
with a very large external field (`beliefs.outside`), which is 0 for a free synapse.
"""

import math

import numpy as np

from spikeplast.arrays import Rng
from spikeplast.contracts import Trainer
from spikeplast.data import Bins
from spikeplast.families.tempotron import SynapseKind, TempotronSolver
from spikeplast.parameters import Count, Level
from spikeplast.solvers.belief.beliefs import Beliefs, Form
from spikeplast.solvers.belief.training import BeliefTrainer

# A field that no sum of messages can outweigh.
_FIXING_FIELD = 1e9


class BPDecimation(TempotronSolver):
    """Belief propagation that fixes the most polarised synapses, a few at a time."""

    name = "bp-decimation"

    fraction: Level = 0.01
    """The share of the free synapses that a round fixes, rounded up."""
    sweeps: Count = 2
    """The sweeps between two rounds."""
    form: Form = "standard"
    """The standard equations, or those corrected for the inputs' common mean."""

    def trainer(self, bins: Bins, threshold: float, synapses: SynapseKind, rng: Rng) -> Trainer:
        beliefs = Beliefs(bins, threshold, synapses, self.form)
        return _Decimation(self, beliefs, threshold, rng)


class _Decimation(BeliefTrainer):
    """The base class calls `steer` before each sweep. An epoch is one sweep."""

    def __init__(self, rule: BPDecimation, beliefs: Beliefs, threshold: float, rng: Rng) -> None:
        self.rule = rule
        super().__init__(beliefs, threshold, rng)

    def steer(self, epoch: int) -> None:
        if epoch == 0 or epoch % self.rule.sweeps != 0:
            return
        fields = self.beliefs.fields
        outside = self.beliefs.outside.copy()
        free = np.flatnonzero(outside == 0)
        by_polarisation = free[np.argsort(-np.abs(fields[free]), kind="stable")]
        chosen = by_polarisation[: math.ceil(self.rule.fraction * len(free))]
        outside[chosen] = np.where(fields[chosen] > 0, _FIXING_FIELD, -_FIXING_FIELD)
        self.beliefs.impose(outside)

    @property
    def done(self) -> bool:
        all_fixed = bool(np.all(self.beliefs.outside != 0))
        return super().done or all_fixed
