"""Pair-based spike-timing-dependent plasticity (Song, Miller and Abbott 2000)."""

from typing import Any, Self

from pydantic import model_validator

from spikeplast.arrays import Floats, Rng
from spikeplast.backends.jit import kernel_with
from spikeplast.families.spiking import Arrival, Spike, SpikingRule, Traces
from spikeplast.parameters import NonNegative
from spikeplast.units import Duration, Time


@kernel_with(forceinline=True)
def depression(rule: Any, weight: float, post_trace: float) -> Any:
    """Return what an arrival takes away, for the output spikes before it."""
    room = (weight - rule.w_min) * (1 / (rule.w_max - rule.w_min)) if rule.soft_bounds else 1.0
    return rule.a_minus * post_trace * room


@kernel_with(forceinline=True)
def potentiation(rule: Any, weight: float, pre_trace: float) -> Any:
    """Return what an output spike adds, for the arrivals before it."""
    room = (rule.w_max - weight) * (1 / (rule.w_max - rule.w_min)) if rule.soft_bounds else 1.0
    return rule.a_plus * pre_trace * room + rule.w_out


@kernel_with(forceinline=True)
def bounded(rule: Any, weight: float) -> Any:
    """Clip a weight."""
    return min(max(weight, rule.w_min), rule.w_max)


class STDP(SpikingRule):
    """Strengthen a synapse whose spike comes before the neuron's, and weaken a later one."""

    name = "stdp"

    a_plus: NonNegative = 0.01
    """The gain for an arrival just before an output spike."""
    a_minus: NonNegative = 0.0105
    """The loss for an arrival just after one."""
    tau_plus: Duration = Time(20)
    """The lag over which the gain falls to 1/e."""
    tau_minus: Duration = Time(20)
    """The same for the loss."""
    w_out: float = 0.0
    """Added to each weight at every output spike."""
    w_min: float = 0.0
    """The least weight."""
    w_max: float = 1.0
    """The largest weight."""
    nearest: bool = False
    """Pair each spike only with the latest one on the other side, not with all."""
    soft_bounds: bool = False
    """Scale each change by the share of the range that is left in its direction."""

    @staticmethod
    def on_pre(rule: Any, event: Arrival, rng: Rng, weights: Floats) -> None:
        weight = weights[event.synapse]
        weights[event.synapse] = bounded(rule, weight - depression(rule, weight, event.post_trace))

    @staticmethod
    def on_post(rule: Any, event: Spike, rng: Rng, weights: Floats) -> None:
        for k, synapse in enumerate(event.synapses):
            gain = potentiation(rule, weights[synapse], event.pre_traces[k])
            weights[synapse] = bounded(rule, weights[synapse] + gain)

    def traces(self) -> Traces:
        return Traces(self.tau_plus, self.tau_minus, self.nearest)

    def bounds(self) -> tuple[float, float]:
        return self.w_min, self.w_max

    def starting_rate(self) -> float:
        return 50.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.w_min >= self.w_max:
            raise ValueError(f"w_min = {self.w_min:g} must be below w_max = {self.w_max:g}")
        return self
