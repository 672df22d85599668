"""A neuron learns how many spikes to fire, after the multi-spike tempotron of Gütig (2016).

The label of a trial is the wanted number of output spikes. If the neuron fires another number,
the rule picks one moment, and changes each weight in proportion to its synapse's postsynaptic
potentials (PSPs) at that moment:

    too few spikes     raise the potential at its highest peak that made no spike
    too many spikes    lower the potential at the spike where it rose most slowly

This is simpler than the paper's gradient of the spike-threshold surface. numba compiles `update`,
and passes the parameters and the values of `constants` as `rule`.
"""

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
        # `psp_norm` is the typical length of the vector of the synapses' PSPs. So a step of this
        # size times the PSPs moves a typical potential by one threshold.
        return {"weight_scale": scale.threshold / scale.psp_norm**2}
