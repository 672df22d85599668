"""Storkey's rule, as eq. 2.9 of Saglietti et al. (2018) states it."""

from typing import Any, Self

from spikeplast.arrays import Array, Rng
from spikeplast.errors import InputError
from spikeplast.families.recurrent import CLAMPED, Circuit, RecurrentRule, Staircase, Window


class Storkey(RecurrentRule):
    """Hebb's rule, less what the local fields already explain; each pattern is seen once."""

    name = "storkey"
    single_pass = True

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        size, pattern, h = len(weights), event.pattern, event.inputs
        for j in range(size):
            for i in range(size):
                product = pattern[i] * pattern[j]
                weights[i, j] += (product - (h[i] * pattern[j] + h[j] * pattern[i])) / size

    def staircase(self) -> Staircase:
        return CLAMPED

    def resolve(self, circuit: Circuit) -> Self:
        self.require_visible(circuit)
        if circuit.neurons != "+-1":
            raise InputError("rule 'storkey' needs neurons = \"+-1\"; for 0/1 neurons use dcm")
        return super().resolve(circuit)
