"""The base class of rules that see spike times, and the events that they receive."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

from spikeplast.arrays import Floats, Ints, Rng
from spikeplast.contracts import Rule
from spikeplast.parameters import Count, auto
from .membrane import Membrane

Teaching: TypeAlias = Literal["spikes", "count", "targets", "reward"]


class Arrival(NamedTuple):
    """For `on_pre`: a spike has reached one synapse, and was delivered with the old weight."""

    synapse: int
    neuron: int
    time: float
    """In ms, on a clock that runs on from one trial to the next."""
    pre_trace: float
    """This synapse's trace of its earlier spikes."""
    post_trace: float
    """The neuron's trace of its own spikes."""
    since_pre: float
    """The ms since this synapse's previous spike in the trial; infinite without one."""
    since_post: float
    """The ms since the neuron's last spike in the trial; infinite without one."""


class Spike(NamedTuple):
    """For `on_post`: a neuron has fired."""

    neuron: int
    time: float
    synapses: Ints
    """All the synapses onto the neuron."""
    pre_traces: Floats
    """The trace of each."""
    post_trace: float
    """The neuron's trace of its earlier spikes."""
    since_post: float


class Trial(NamedTuple):
    """For `update`: what one neuron got and did in a trial, with times on the trial's clock."""

    neuron: int
    epoch: int
    time: float
    """The end of the trial, on the clock of `on_pre` and `on_post`."""
    t_start: float
    t_stop: float
    synapses: Ints
    """All the synapses onto the neuron."""
    input_times: Floats
    """When each spike arrived, in order."""
    input_synapses: Ints
    """The synapse at which it arrived."""
    recurrent_times: Floats
    """When spikes arrived through the fixed connections within the population."""
    recurrent_weights: Floats
    output_times: Floats
    target_times: Floats
    label: int
    """The wanted number of spikes, or else the index of the trial's class, or else -1."""
    reward: float
    """1 if the population chose the trial's class and -1 if not; 0 for other rules."""
    chosen: bool
    """Whether this neuron stands for the class that the population chose."""
    wrong: bool
    """Whether this neuron missed its count or its targets, or the population chose wrongly."""
    membrane: Membrane


class Traces(NamedTuple):
    """The time constants, in ms, of the traces that events carry. Each spike adds 1 to one."""

    tau_pre: float = 20.0
    tau_post: float = 20.0
    nearest: bool = False
    """A spike sets its trace to 1 instead, so that only the latest one counts."""


@dataclass(frozen=True)
class SpikingScale:
    """Sizes by which a rule scales its weights and steps."""

    n_inputs: int
    """The synapses onto one neuron."""
    threshold: float
    """In PSPs of weight 1."""
    psp_norm: float
    """The typical length of the vector of the synapses' PSPs, per unit of weight."""


class SpikingRule(Rule):
    """A rule that sees spike times.

    A subclass defines any of `on_pre`, `on_post` and `update` as static methods, which numba
    compiles. Each takes `(rule, event, rng, weights, *state)`: `rule` holds the numeric parameters
    and `constants`; `event` is an `Arrival`, a `Spike` or a `Trial`; and `state` stands for the
    arrays of `per_synapse`, then those of `per_neuron`. All arrays are flat.
    """

    learns_from: ClassVar[Teaching] = "spikes"
    """Spike timing alone, the label as a number of spikes, target times, or a reward."""
    per_synapse: ClassVar[dict[str, float]] = {}
    """The name and the initial value of each further array with a value for each synapse."""
    per_neuron: ClassVar[dict[str, float]] = {}
    """The same for arrays with a value for each neuron."""

    on_pre: ClassVar[Callable[..., None]]
    on_post: ClassVar[Callable[..., None]]
    update: ClassVar[Callable[..., None]]

    max_epochs: Count | None = auto(  # type: ignore[assignment]
        "The passes over the data: 1 without a teacher, and else at most 10,000."
    )

    def resolve(self) -> Self:
        """Fill in the defaults that were left open."""
        return self.fill(max_epochs=1 if self.learns_from == "spikes" else 10_000)

    def traces(self) -> Traces:
        """Return the time constants of `pre_trace` and `post_trace`."""
        return Traces()

    def bounds(self) -> tuple[float, float]:
        """Return the range within which the rule keeps the weights, and they must start."""
        return -math.inf, math.inf

    def initial_weights(self, scale: SpikingScale, rng: Rng) -> Floats:
        """Draw one neuron's weights: evenly within the bounds, or small ones if there are none."""
        low, high = self.bounds()
        if math.isfinite(high - low):
            return rng.uniform(low, high, scale.n_inputs)
        spread = 0.1 * scale.threshold / scale.psp_norm
        return rng.normal(0, spread, scale.n_inputs).clip(low, high)

    def constants(self, scale: SpikingScale) -> dict[str, float]:
        """Return derived constants, which the functions read from `rule`."""
        return {}

    def starting_rate(self) -> float | None:
        """Return the rate in Hz to which an open threshold is fitted; None leaves it at 1."""
        return None

    def timing_tolerance(self) -> float:
        """Return the ms by which an output spike may miss its target, either way."""
        return 1.0
