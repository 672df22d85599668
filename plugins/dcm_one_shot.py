"""DCM as a palimpsest: each pattern is learned once, and old ones fade."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng
from spikeplast.families.recurrent import Circuit, Staircase, Window
from spikeplast.families.recurrent.correlations import add_activity_gap, add_correlation_gap
from spikeplast.parameters import auto
from .dcm import DCM, Few


class OneShotDCM(DCM):
    """Present a pattern until the network holds it, then never again; weights decay in between."""

    name = "dcm-one-shot"
    single_pass = True

    decay: Annotated[float, Field(ge=0, lt=1)] | None = auto(
        "The share of every weight and threshold that is lost per pattern: 4 / N."
    )
    max_repeats: Few = 20
    """The most presentations that one pattern gets."""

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
        return super().staircase()._replace(max_repeats=self.max_repeats)

    def resolve(self, circuit: Circuit) -> Self:
        self.require_visible(circuit)
        # In one step the network cannot reach an older memory, which the update would erase.
        rule = self.fill(
            rate=2 * circuit.unit_rate,
            decay=min(4 / circuit.size, 0.5),
            field_max=64 / circuit.gain,
            field_min=-16 / circuit.gain,
            n_windows=1,
            n_steps=1,
        )
        return DCM.resolve(rule, circuit)
