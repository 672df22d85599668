"""DCM as a palimpsest: each pattern is learned once, and old ones fade."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng
from spikeplast.errors import note
from spikeplast.families.recurrent import Circuit, Staircase, Window
from spikeplast.families.recurrent.correlations import add_activity_gap, add_correlation_gap
from spikeplast.parameters import auto
from .dcm import DCM, Few, Strength

_FEWEST_GENTLE_REPEATS = 100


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
        "Where `field_min` is positive, it would hold any pattern. A further phase at this "
        "slightly opposing field then asks whether the network does: -0.4 at beta = 2."
    )

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        if event.onset:
            kept = np.float32(1 - rule.decay)
            for j in range(len(weights)):
                threshold[j] *= kept
                for i in range(len(weights)):
                    weights[i, j] *= kept
        add_correlation_gap(weights, event, rule.rate)
        add_activity_gap(threshold, event, -rule.threshold_rate)

    def staircase(self) -> Staircase:
        return super().staircase()._replace(max_repeats=self.max_repeats, probe=self.probe_field)

    def resolve(self, circuit: Circuit) -> Self:
        self.require_visible(circuit)
        rule = self
        if (self.field_min or 0) > 0:
            # The paper's form: the field keeps the network from older memories, which it erases.
            rule = self.fill(
                rate=circuit.unit_rate,
                decay=min(1 / circuit.size, 0.5),
                field_max=5 * (self.field_min or 0),
                probe_field=-1.6 / circuit.gain,
                n_steps=10,
            )
            if self.max_repeats < _FEWEST_GENTLE_REPEATS:
                note(
                    "with a positive field_min, a pattern may need hundreds of presentations; set "
                    "rule.max_repeats = 1000"
                )
        # By default a single step against an opposing field leaves no time to reach them.
        rule = rule.fill(
            rate=2 * circuit.unit_rate,
            decay=min(4 / circuit.size, 0.5),
            field_max=64 / circuit.gain,
            field_min=-16 / circuit.gain,
            n_windows=1,
            n_steps=1,
        )
        return DCM.resolve(rule, circuit)
