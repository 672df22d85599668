"""STDP that a later reward turns into weight changes (Izhikevich 2007; Frémaux et al. 2010)."""

import math
from typing import Any, ClassVar

from spikeplast.arrays import Floats, Rng
from spikeplast.backends.jit import kernel_with
from spikeplast.families.spiking import Arrival, Spike, Trial
from spikeplast.parameters import Count, NonNegative
from spikeplast.units import Duration, Time
from .stdp import STDP, bounded, depression, potentiation


@kernel_with(forceinline=True)
def _mark(rule: Any, synapse: int, time: float, change: float, tags: Floats, at: Floats) -> None:
    """Let a synapse's eligibility decay until now, and add a change to it."""
    if tags[synapse]:
        tags[synapse] *= math.exp((at[synapse] - time) / rule.tau_eligibility)
    tags[synapse], at[synapse] = tags[synapse] + change, time


class RewardSTDP(STDP):
    """Collect the changes of STDP in an eligibility trace, and apply them times the surprise."""

    name = "reward-stdp"
    learns_from = "reward"
    per_synapse: ClassVar = {"eligibility": 0.0, "marked_at": 0.0}

    max_epochs: Count = 200
    """Training stops after this many passes over the patterns."""
    a_plus: NonNegative = 0.01
    """The eligibility of an arrival just before an output spike."""
    a_minus: NonNegative = 0.002
    """The negative eligibility of an arrival just after one."""
    tau_eligibility: Duration = Time(1000)
    """The time over which eligibility falls to 1/e."""
    expected_reward: float = 0.95
    """Taken off each reward. Near the reward for a right choice, errors teach the most."""
    w_silent: NonNegative = 0.002
    """Added for each arrival if a punished neuron was silent, and so has no eligibility."""

    @staticmethod
    def on_pre(  # type: ignore[override]
        rule: Any, event: Arrival, rng: Rng, weights: Floats, tags: Floats, at: Floats
    ) -> None:
        if event.post_trace:
            loss = depression(rule, weights[event.synapse], event.post_trace)
            _mark(rule, event.synapse, event.time, -loss, tags, at)

    @staticmethod
    def on_post(  # type: ignore[override]
        rule: Any, event: Spike, rng: Rng, weights: Floats, tags: Floats, at: Floats
    ) -> None:
        for k, synapse in enumerate(event.synapses):
            gain = potentiation(rule, weights[synapse], event.pre_traces[k])
            _mark(rule, synapse, event.time, gain, tags, at)

    @staticmethod
    def update(
        rule: Any, event: Trial, rng: Rng, weights: Floats, tags: Floats, at: Floats
    ) -> None:
        surprise = event.reward - rule.expected_reward
        # The spikes of a neuron that was not chosen spoke against the choice.
        credit = surprise if event.chosen else -surprise
        for synapse in event.synapses:
            _mark(rule, synapse, event.time, 0.0, tags, at)
            weights[synapse] = bounded(rule, weights[synapse] + credit * tags[synapse])
            tags[synapse] = 0.0
        if surprise < 0 and not len(event.output_times):
            for synapse in event.input_synapses:
                weights[synapse] = bounded(rule, weights[synapse] + rule.w_silent)

    def starting_rate(self) -> float:
        return 5.0
