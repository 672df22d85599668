"""Delayed-correlations matching (Saglietti et al. 2018, eq. 2.6)."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from spikeplast.arrays import Array, Rng
from spikeplast.families.recurrent import CLAMP, Circuit, RecurrentRule, Staircase, Window
from spikeplast.families.recurrent.correlations import add_activity_gap, add_correlation_gap
from spikeplast.parameters import NonNegative, Positive, auto

Strength = Annotated[float, Field(ge=-CLAMP, le=CLAMP)]
Few = Annotated[int, Field(ge=1, le=10_000)]


class DCM(RecurrentRule):
    """Make the network's delayed correlations under a weaker field match those under a stronger."""

    name = "dcm"
    axis_labels: ClassVar = {
        "field_max": r"strongest field $\lambda_\mathrm{max}$",
        "field_min": r"weakest field $\lambda_\mathrm{min}$",
        "n_steps": "steps in a phase $T$",
    }

    rate: Positive | None = auto("The learning rate; by default it falls as 1 / (beta N).")
    threshold_rate: NonNegative | None = auto(
        "The thresholds' learning rate: `rate`, or 0.4 / beta under Dale's principle."
    )
    field_max: Strength | None = auto("The field at the top of the staircase.")
    field_min: Strength | None = auto(
        "The field at the bottom; a negative one opposes the pattern."
    )
    n_windows: Few | None = auto("The steps down from `field_max` to `field_min`.")
    n_steps: Few | None = auto("The time steps in each phase of a window: the paper's T.")

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        add_correlation_gap(weights, event, rule.rate)
        add_activity_gap(threshold, event, -rule.threshold_rate)

    def staircase(self) -> Staircase:
        assert self.field_max is not None and self.field_min is not None
        assert self.n_windows and self.n_steps
        fields = np.linspace(self.field_max, self.field_min, self.n_windows + 1)
        # Equal phases cancel in this update; they need not in a subclass's.
        return Staircase(tuple(fields), self.n_steps, skips_still=self.update is DCM.update)

    def resolve(self, circuit: Circuit) -> Self:
        rule = super().resolve(circuit)
        if circuit.n_hidden:
            # Such networks learn from thousands of patterns, each in a short presentation.
            rule = rule.fill(n_windows=1, n_steps=10)
        if circuit.excitatory:
            # Inhibition cancels the sum of a neuron's weights, so its threshold must do that work.
            rule = rule.fill(threshold_rate=0.4 / circuit.beta)
        return rule.fill(
            rate=circuit.unit_rate,
            threshold_rate=rule.rate or circuit.unit_rate,
            field_max=12 / circuit.gain,
            field_min=0.0,
            n_windows=3,
            n_steps=20,
        )

    @model_validator(mode="after")
    def _descends(self) -> Self:
        top, bottom = self.field_max, self.field_min
        if top is not None and top <= max(bottom or 0, 0):
            raise ValueError(f"field_max = {top:g} must be positive and above field_min; raise it")
        return self
