"""Pair-based spike-timing-dependent plasticity (Song, Miller and Abbott 2000).

Each pair of an input spike and an output spike, `lag` ms apart, changes the weight by

    +a_plus * exp(-lag / tau_plus)      if the input spike arrives first
    -a_minus * exp(-lag / tau_minus)    if the output spike comes first

The simulator sums these exponentials: `pre_trace` over a synapse's earlier input spikes, and
`post_trace` over the neuron's earlier output spikes. It calls `on_pre` when an input spike arrives
and `on_post` when the neuron fires. numba compiles both, and passes the parameters as `rule`.
"""

from typing import Self

from pydantic import model_validator

from spikeplast.arrays import Floats, Rng
from spikeplast.backends.jit import kernel_with
from spikeplast.families.spiking import Arrival, Spike, SpikingRule, Traces
from spikeplast.parameters import NonNegative
from spikeplast.units import Duration, Time


@kernel_with(forceinline=True)
def depression(rule: "STDP", weight: float, post_trace: float) -> float:
    """Return the loss of weight at an input spike, from the output spikes before it."""
    bound_factor = 1.0
    if rule.soft_bounds:
        bound_factor = (weight - rule.w_min) * (1 / (rule.w_max - rule.w_min))
    return rule.a_minus * post_trace * bound_factor


@kernel_with(forceinline=True)
def potentiation(rule: "STDP", weight: float, pre_trace: float) -> float:
    """Return the gain of weight at an output spike, from the input spikes before it."""
    bound_factor = 1.0
    if rule.soft_bounds:
        bound_factor = (rule.w_max - weight) * (1 / (rule.w_max - rule.w_min))
    return rule.a_plus * pre_trace * bound_factor + rule.w_out


@kernel_with(forceinline=True)
def bounded(rule: "STDP", weight: float) -> float:
    """Clip a weight to the range from `w_min` to `w_max`."""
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
    def on_pre(rule: "STDP", event: Arrival, rng: Rng, weights: Floats) -> None:
        weight = weights[event.synapse]
        loss = depression(rule, weight, event.post_trace)
        weights[event.synapse] = bounded(rule, weight - loss)

    @staticmethod
    def on_post(rule: "STDP", event: Spike, rng: Rng, weights: Floats) -> None:
        for k, synapse in enumerate(event.synapses):
            gain = potentiation(rule, weights[synapse], event.pre_traces[k])
            weights[synapse] = bounded(rule, weights[synapse] + gain)

    def traces(self) -> Traces:
        return Traces(tau_pre=self.tau_plus, tau_post=self.tau_minus, nearest=self.nearest)

    def bounds(self) -> tuple[float, float]:
        return self.w_min, self.w_max

    def starting_rate(self) -> float:
        return 50.0  # Hz; a fitted threshold makes the initial weights fire at this rate

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.w_min >= self.w_max:
            raise ValueError(f"w_min = {self.w_min:g} must be below w_max = {self.w_max:g}")
        return self
