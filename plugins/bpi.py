"""The BP-inspired rule of Baldassi, Braunstein and Zecchina (2013), sections III B and VI A.

It is an online simplification of belief propagation (BP), for a tempotron with binary weights. Each
synapse has an odd hidden state h between -h_max and h_max, and its weight is high if h > 0. Let
sigma be +1 if the neuron should fire and -1 if not. After a pattern, the rule looks at the margin
Phi = sigma (peak - threshold) - rho threshold:

    Phi > band        do nothing
    0 < Phi <= band   with probability r, update the synapses whose h has the sign of sigma
    Phi <= 0          update all synapses

An update is h -> h + 2 sigma. A synapse takes part with probability min(xi, 1), where xi is its
trace: its input at the peak. N is the number of synapses, and K that of time bins.

numba compiles `update`. Its `rule` holds the parameters and `constants`, and its arrays are those
of `initial_state`. `event.margin` is Phi.
"""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator

from spikeplast.arrays import Array, Floats, Ints, Rng, State
from spikeplast.errors import InputError
from spikeplast.families.tempotron import Neuron, Presentation, Scale, TempotronRule
from spikeplast.parameters import Count, NonNegative, Positive, Probability, auto


class BPI(TempotronRule):
    """Binary weights that follow the sign of bounded hidden states."""

    name = "bpi"
    synapse_kinds = ("+-1", "0/1")
    axis_labels: ClassVar = {
        "h_max": r"bound of the hidden states $h_\mathrm{max}$",
        "r": "probability of reinforcing $r$",
        "rho": r"robustness $\rho$",
    }

    h_max: Annotated[int, Field(ge=1, le=32_001)] | None = auto(
        "The odd bound on the hidden states: 2.06 sqrt(N / K), or 4 times that in continuous time."
    )
    r: Probability | None = auto(
        "The probability of reinforcing a barely correct answer: 0.4, or 0.3 through bins."
    )
    band: NonNegative | None = auto(
        "The margin up to which an answer is barely correct: 1, or 0.5 at the exact peak."
    )
    n_bins: Count | None = None
    """Learn a continuous-time task through this many time bins, not at the exact peak."""
    rho: NonNegative | None = auto(
        "The final robustness, as a fraction of the threshold: 0.2 through bins, else 0."
    )
    rho_step: Positive = 0.01
    """The robustness rises from 0 in steps of this size."""
    rho_epochs: Count = 1000
    """The epochs spent at each step of the robustness."""
    max_epochs: Count = Field(
        21_000, description=TempotronRule.model_fields["max_epochs"].description
    )

    @staticmethod
    def update(rule: Any, event: Presentation, rng: Rng, weights: Array, hidden: Array) -> None:
        # This is not called for Phi > band, which `reach` returns.
        barely_correct = event.margin > 0
        if barely_correct and rng.random() >= rule.r:
            return
        sigma = event.sign
        h_max = rule.h_max
        low_weight = rule.low_weight
        # A synapse is updated if sigma * h is at least this, and has not reached h_max.
        least = 0 if barely_correct else -h_max
        for slot in range(len(event.inputs)):
            i = event.inputs[slot]
            xi = event.traces[slot]
            if xi >= 1 or rng.random() < xi:
                h = hidden[i]
                # `&` is faster than `and` here, because it needs no branch.
                is_updated = (least <= sigma * h) & (sigma * h < h_max)
                hidden[i] = h + 2 * sigma if is_updated else h
                weights[i] = 1 if hidden[i] > 0 else low_weight

    def initial_state(self, neuron: Neuron, scale: Scale, rng: Rng) -> State:
        hidden = np.where(rng.random(neuron.n_inputs) < 0.5, 1, -1).astype(np.int16)
        weights = np.where(hidden > 0, 1, _low_weight(neuron)).astype(np.int8)
        return {"weights": weights, "hidden": hidden}

    def adopt(self, state: State, weights: Floats) -> None:
        super().adopt(state, weights)
        state["hidden"][:] = np.where(weights > 0, 1, -1)

    def constants(self, neuron: Neuron, scale: Scale) -> dict[str, float]:
        return {"low_weight": _low_weight(neuron)}

    def resolve(self, neuron: Neuron) -> Self:
        if self.n_bins and not neuron.continuous:
            raise InputError("rule.n_bins is for continuous time; here, set model.n_bins")
        n_states = 2.06 * math.sqrt(neuron.n_inputs / neuron.n_bins)  # The fit in Fig. 3.
        if not neuron.continuous:
            return self.fill(h_max=_odd_bound(n_states), r=0.4, band=1.0, rho=0.0)
        # With graded traces the updates are random. More hidden states average out that noise.
        h_max = _odd_bound(4 * n_states)
        if self.n_bins:
            return self.fill(h_max=h_max, r=0.3, band=1.0, rho=0.2)
        return self.fill(h_max=h_max, r=0.4, band=0.5, rho=0.0)

    def reach(self) -> float:
        return self.band or 0.0

    def robustness(self, epochs: Ints) -> Floats:
        n_steps = epochs // self.rho_epochs
        return np.asarray(np.minimum(n_steps * self.rho_step, self.rho or 0.0), float)

    def time_bins(self) -> int | None:
        return self.n_bins

    @field_validator("h_max")
    @classmethod
    def _odd(cls, h_max: int | None) -> int | None:
        if h_max is not None and h_max % 2 == 0:
            raise ValueError(f"hidden states are odd; use {h_max - 1} or {h_max + 1}")
        return h_max


def _low_weight(neuron: Neuron) -> int:
    return -1 if neuron.synapses == "+-1" else 0


def _odd_bound(n_states: float) -> int:
    """Return the odd h_max, at least 3, that gives about this many hidden states (h_max + 1)."""
    return max(2 * round(n_states / 2) - 1, 3)
