"""A neuron learns how many spikes to fire, after the multi-spike tempotron of Gütig (2016)."""

from typing import Any

from spikeplast.arrays import Floats, Rng
from spikeplast.families.spiking import (
    SpikingRule,
    SpikingScale,
    Trial,
    add_psps,
    highest_peak,
    shallowest_spike,
)
from spikeplast.parameters import NonNegative, Positive


class MultiSpike(SpikingRule):
    """Raise the highest peak if spikes are missing, and lower the weakest spike if too many."""

    name = "multi-spike"
    learns_from = "count"

    rate: Positive = 0.2
    """The fraction of the threshold by which one step moves a typical potential."""
    decay: NonNegative = 0.02
    """The rate is divided by 1 + decay * epoch."""

    @staticmethod
    def update(rule: Any, event: Trial, rng: Rng, weights: Floats) -> None:
        step = rule.rate * rule.weight_scale / (1 + rule.decay * event.epoch)
        if len(event.output_times) < event.label:
            add_psps(event, highest_peak(event, weights), step, weights)
        elif len(event.output_times) > event.label:
            add_psps(event, shallowest_spike(event, weights), -step, weights)

    def constants(self, scale: SpikingScale) -> dict[str, float]:
        return {"weight_scale": scale.threshold / scale.psp_norm**2}
