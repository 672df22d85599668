"""Storkey's rule for a recurrent network of N neurons (eq. 2.9 of Saglietti et al. 2018).

Each pattern xi of +-1 states is seen once, with the neurons fixed to it (`CLAMPED`), and adds

    J_ij += (xi_i xi_j - h_i xi_j - h_j xi_i) / N

where h_i = sum_k J_ik xi_k is the local field of neuron i. The model keeps J_ii at 0.
"""

from typing import Any, Self

from spikeplast.arrays import Array, Rng
from spikeplast.errors import InputError
from spikeplast.families.recurrent import CLAMPED, Circuit, RecurrentRule, Staircase, Window


class Storkey(RecurrentRule):
    """Hebb's rule, minus what the local fields already explain; each pattern is seen once."""

    name = "storkey"
    single_pass = True

    @staticmethod
    def update(rule: Any, event: Window, rng: Rng, weights: Array, threshold: Array) -> None:
        size = len(weights)
        xi = event.pattern
        h = event.inputs  # less any given thresholds, which this rule does not change
        for j in range(size):
            for i in range(size):
                weights[i, j] += (xi[i] * xi[j] - (h[i] * xi[j] + h[j] * xi[i])) / size

    def staircase(self) -> Staircase:
        return CLAMPED

    def resolve(self, circuit: Circuit) -> Self:
        self.require_visible(circuit)
        if circuit.neurons != "+-1":
            raise InputError("rule 'storkey' needs neurons = \"+-1\"; for 0/1 neurons use dcm")
        return super().resolve(circuit)
