"""Finite-precision learning of Memmesheimer, Rubin, Ölveczky and Sompolinsky (2014).

A neuron learns to fire within `tolerance` of each of its target times. After a trial, the rule
pairs spikes and targets in order, and corrects the first error. It changes each weight in
proportion to its synapse's postsynaptic potentials (PSPs) at the moment of that error:

    a spike that is too early, or has no target    lower the potential at the spike
    a target that got no spike in time             raise it at the end of the target's window

numba compiles `update`, and passes the parameters and the values of `constants` as `rule`.
"""

import math
from typing import Any

from spikeplast.arrays import Floats, Rng
from spikeplast.families.spiking import SpikingRule, SpikingScale, Trial, add_psps
from spikeplast.parameters import NonNegative, Positive
from spikeplast.units import Duration, Time


class PreciseTiming(SpikingRule):
    """Correct a trial's first error: a stray spike, or a target whose window passed without one."""

    name = "precise-timing"
    learns_from = "targets"

    tolerance: Duration = Time(1)
    """How far from its target a spike may be, either way."""
    rate: Positive = 0.2
    """The fraction of the threshold by which one step moves a typical potential."""
    decay: NonNegative = 0.002
    """The rate is divided by 1 + decay * epoch."""

    @staticmethod
    def update(rule: Any, event: Trial, rng: Rng, weights: Floats) -> None:
        step = rule.rate * rule.weight_scale / (1 + rule.decay * event.epoch)
        outputs = event.output_times
        targets = event.target_times
        # Only the first error counts: its wrong or missing reset distorts the potential after it.
        for k in range(max(len(outputs), len(targets))):
            spike = outputs[k] if k < len(outputs) else math.inf
            target = targets[k] if k < len(targets) else math.inf
            if target - spike > rule.tolerance:
                add_psps(event, spike, -step, weights)
                break
            if spike - target > rule.tolerance:
                window_end = min(target + rule.tolerance, event.t_stop)
                add_psps(event, window_end, step, weights)
                break

    def timing_tolerance(self) -> float:
        return self.tolerance

    def constants(self, scale: SpikingScale) -> dict[str, float]:
        # `psp_norm` is the typical length of the vector of the synapses' PSPs. So a step of this
        # size times the PSPs moves a typical potential by one threshold.
        return {"weight_scale": scale.threshold / scale.psp_norm**2}
