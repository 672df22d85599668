"""One-shot DCM (Saglietti et al. 2018): the network sees each pattern once, and forgets old ones.

DCM (`dcm.py`, eq. 2.6) matches the network's delayed correlations under a weaker external field to
those under a stronger one. This rule inherits its parameters, and differs in two ways:

- A pattern's presentation is repeated until the network holds it. The pattern never returns.
- At the start of each pattern, all weights and thresholds shrink by the share `decay`.

A positive `field_min` gives the paper's form. The defaults are a faster form of our own.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng
from spikeplast.errors import note
from spikeplast.families.recurrent import Circuit, Staircase, Window
from spikeplast.families.recurrent.correlations import add_activity_gap, add_correlation_gap
from spikeplast.parameters import auto
from .dcm import DCM, Few, Strength

# With a positive field_min, a lower max_repeats is seldom enough.
_FEWEST_USEFUL_REPEATS = 100


class OneShotDCM(DCM):
    """Present a pattern until the network holds it, then never again; weights decay in between."""

    name = "dcm-one-shot"
    single_pass = True

    decay: Annotated[float, Field(ge=0, lt=1)] | None = auto(
        "The share of every weight and threshold that is lost per pattern: 4 / N, or 1 / N with "
        "a positive field_min."
    )
    max_repeats: Few = 20
    """The most presentations that one pattern gets; give 1000 with a positive `field_min`."""
    probe_field: Strength | None = auto(
        "The field of a further phase, which tests whether the network holds the pattern. It is "
        "needed with a positive `field_min`, which would hold any pattern: then -0.4 at beta = 2."
    )

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        if event.onset:  # the first update for this pattern
            decay_factor = np.float32(1 - rule.decay)
            for j in range(len(weights)):
                threshold[j] *= decay_factor
                for i in range(len(weights)):
                    weights[i, j] *= decay_factor
        add_correlation_gap(weights, event, rule.rate)
        add_activity_gap(threshold, event, -rule.threshold_rate)

    def staircase(self) -> Staircase:
        return super().staircase()._replace(max_repeats=self.max_repeats, probe=self.probe_field)

    def resolve(self, circuit: Circuit) -> Self:
        self.require_visible(circuit)
        # `fill` sets only open keys, so the first value wins. A field x / gain has log-odds x.
        rule = self
        if self.field_min is not None and self.field_min > 0:
            # The paper's form. Without the field, the network could move to an older memory, and
            # the update would erase that memory.
            rule = self.fill(
                rate=circuit.unit_rate,
                decay=min(1 / circuit.size, 0.5),
                field_max=5 * self.field_min,
                probe_field=-1.6 / circuit.gain,
                n_steps=10,
            )
            if self.max_repeats < _FEWEST_USEFUL_REPEATS:
                note(
                    "with a positive field_min, a pattern may need hundreds of presentations; set "
                    "rule.max_repeats = 1000"
                )
        # Our form: a phase of one step leaves no time to move to an older memory.
        rule = rule.fill(
            rate=2 * circuit.unit_rate,
            decay=min(4 / circuit.size, 0.5),
            field_max=64 / circuit.gain,
            field_min=-16 / circuit.gain,
            n_windows=1,
            n_steps=1,
        )
        return DCM.resolve(rule, circuit)
