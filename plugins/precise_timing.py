"""Finite-precision learning of Memmesheimer, Rubin, Ölveczky and Sompolinsky (2014)."""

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
        outputs, targets = event.output_times, event.target_times
        # Later errors are left alone: the first one has changed the resets before them.
        for k in range(max(len(outputs), len(targets))):
            spike = outputs[k] if k < len(outputs) else math.inf
            target = targets[k] if k < len(targets) else math.inf
            if target - spike > rule.tolerance:
                add_psps(event, spike, -step, weights)
                break
            if spike - target > rule.tolerance:
                add_psps(event, min(target + rule.tolerance, event.t_stop), step, weights)
                break

    def timing_tolerance(self) -> float:
        return self.tolerance

    def constants(self, scale: SpikingScale) -> dict[str, float]:
        return {"weight_scale": scale.threshold / scale.psp_norm**2}
