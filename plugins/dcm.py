"""Delayed-correlations matching, DCM (Saglietti et al. 2018, figure 1 and eq. 2.6).

An external field pushes a recurrent network towards a pattern. Its strength lambda falls from
`field_max` to `field_min` in equal drops: the *staircase*. A *window* is T steps before a drop (the
strong phase) and T steps after it (the weak phase). After each window,

    J_ij    += rate           * (<s_i(t + 1) s_j(t)>_strong - <s_i(t + 1) s_j(t)>_weak)
    theta_i -= threshold_rate * (<s_i(t + 1)>_strong        - <s_i(t + 1)>_weak)

where <> is the average over a phase. So the weights learn to replace the external field.

numba compiles `update`, and passes the parameters as `rule`. `resolve` chooses their defaults:
`fill` sets only those that are still open, so the first value for a key wins.
"""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from spikeplast.arrays import Array, Rng
from spikeplast.families.recurrent import CLAMP, Circuit, RecurrentRule, Staircase, Window
from spikeplast.families.recurrent.correlations import add_activity_gap, add_correlation_gap
from spikeplast.parameters import NonNegative, Positive, auto

Strength = Annotated[float, Field(ge=-CLAMP, le=CLAMP)]
"""The strength of an external field."""
Few = Annotated[int, Field(ge=1, le=10_000)]
"""A count of windows, steps or repeats."""


class DCM(RecurrentRule):
    """Make the network's delayed correlations under a weaker field match those under a stronger."""

    name = "dcm"
    axis_labels: ClassVar = {
        "field_max": r"strongest field $\lambda_\mathrm{max}$",
        "field_min": r"weakest field $\lambda_\mathrm{min}$",
        "n_steps": "steps in a phase $T$",
    }

    rate: Positive | None = auto("The learning rate; by default in proportion to 1 / (beta N).")
    threshold_rate: NonNegative | None = auto(
        "The thresholds' learning rate: `rate`, or 0.4 / beta under Dale's principle."
    )
    field_max: Strength | None = auto("The external field at the start of a presentation.")
    field_min: Strength | None = auto(
        "The external field at its end; a negative one opposes the pattern."
    )
    n_windows: Few | None = auto("The number of equal drops from `field_max` to `field_min`.")
    n_steps: Few | None = auto("The time steps in each phase of a window: the paper's T.")

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        # A gap is the average in the strong phase minus that in the weak phase.
        add_correlation_gap(weights, event, rule.rate)
        add_activity_gap(threshold, event, -rule.threshold_rate)

    def staircase(self) -> Staircase:
        assert self.field_max is not None and self.field_min is not None
        assert self.n_windows and self.n_steps
        fields = np.linspace(self.field_max, self.field_min, self.n_windows + 1)
        # This update is zero if no neuron changed its state. That of a subclass may not be.
        skips_still = self.update is DCM.update
        return Staircase(fields=tuple(fields), n_steps=self.n_steps, skips_still=skips_still)

    def resolve(self, circuit: Circuit) -> Self:
        rule = super().resolve(circuit)
        if circuit.n_hidden:
            # Such networks learn from thousands of patterns, each in a short presentation.
            rule = rule.fill(n_windows=1, n_steps=10)
        if circuit.excitatory:
            # Inhibition cancels the sum of a neuron's weights, so its threshold must do that work.
            rule = rule.fill(threshold_rate=0.4 / circuit.beta)
        rule = rule.fill(rate=circuit.unit_rate)
        return rule.fill(
            threshold_rate=rule.rate,
            field_max=12 / circuit.gain,  # adds 12 to the log-odds of the pattern's state
            field_min=0.0,
            n_windows=3,
            n_steps=20,
        )

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        field_min = 0.0 if self.field_min is None else self.field_min
        if self.field_max is not None and self.field_max <= max(field_min, 0):
            raise ValueError(
                f"field_max = {self.field_max:g} must be positive and above field_min; raise it"
            )
        return self
