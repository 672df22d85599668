"""Kernels that call a rule's `on_pre` and `on_post` for the spikes of one Brian2 time step.

`take_arrivals` puts the spikes of the source neurons in a queue, one entry for each synapse, and
calls `on_pre` for those whose delay has passed. `take_spikes` calls `on_post` for each target
neuron that fired. Both keep the *traces* that the rule is given: sums of the earlier spikes, each
of which decays from 1 by the factor `remaining(lag, rate)`, which is exp(-lag * rate). If
`rule.keep` is 0, a trace has only the last spike.

Brian2's array `spikes` starts with the neurons that fired, and has their number last.
The rule works on its own copy of the weights, `rule.arrays[0]`, in multiples of `unit`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.families.spiking.compiled import Plasticity
from spikeplast.families.spiking.membrane import remaining
from spikeplast.families.spiking.rule import Arrival, Spike


class SynapsesByNeuron(NamedTuple):
    """For the sources or the targets: neuron n has `synapses[offsets[n] : offsets[n + 1]]`."""

    first: int
    """The index that neuron 0 has in Brian2's spikes. It is above 0 for a subgroup."""
    offsets: Ints
    synapses: Ints


class SpikeTraces(NamedTuple):
    """Each trace as it was just after its last spike, and the time of that spike in ms."""

    pre_trace: Floats
    """One for each synapse, like `last_pre`."""
    last_pre: Floats
    post_trace: Floats
    """One for each target neuron, like `last_post`."""
    last_post: Floats


class DelayQueue(NamedTuple):
    """The spikes that were sent and have not arrived: entry k reaches `synapses[k]` at `due[k]`."""

    synapses: Ints
    due: Floats
    """In seconds, on Brian2's clock."""
    length: Ints
    """One number: how many entries are in use."""


class SynapseArrays(NamedTuple):
    """The synapses as Brian2 has them."""

    weights: Array
    """Brian2's own array, in SI units."""
    unit: float
    """What the rule's weight 1 stands for."""
    w_min: float
    """In multiples of `unit`, like `w_max`."""
    w_max: float
    delays: Floats
    """In seconds."""
    post: Ints
    """Each synapse's target neuron."""


@kernel_without_allocation()
def take_arrivals(
    rule: Plasticity,
    on_pre: Callable[[Plasticity, Arrival], None],
    brian: SynapseArrays,
    sources: SynapsesByNeuron,
    traces: SpikeTraces,
    queue: DelayQueue,
    spikes: Ints,
    arrived: Ints,
    step_start: float,
    step_middle: float,
    time: float,
) -> tuple[int, float]:
    """Queue a step's spikes, and learn from those that arrive; list their synapses in `arrived`.

    `step_start` and `step_middle` are in seconds. `time` is the step's start on the rule's clock,
    in ms. Return the number of arrivals, and when the next one is due.
    """
    n_queued = queue.length[0]
    for index in spikes[: spikes[-1]]:
        source = index - sources.first
        if 0 <= source < len(sources.offsets) - 1:
            for synapse in sources.synapses[sources.offsets[source] : sources.offsets[source + 1]]:
                queue.synapses[n_queued] = synapse
                queue.due[n_queued] = step_start + brian.delays[synapse]
                n_queued += 1

    weights = rule.arrays[0]
    n_left = 0
    n_arrived = 0
    next_due = math.inf
    for k in range(n_queued):
        synapse = queue.synapses[k]
        due = queue.due[k]
        # Delays are whole steps. Comparing with the step's middle makes rounding errors harmless.
        if due > step_middle:
            queue.synapses[n_left] = synapse
            queue.due[n_left] = due
            n_left += 1
            next_due = min(next_due, due)
            continue
        arrived[n_arrived] = synapse
        n_arrived += 1
        if rule.has_traces:  # The rule has `on_pre` or `on_post`.
            neuron = brian.post[synapse]
            since_pre = time - traces.last_pre[synapse]
            since_post = time - traces.last_post[neuron]
            pre_trace = traces.pre_trace[synapse] * remaining(since_pre, rule.pre_rate)
            post_trace = traces.post_trace[neuron] * remaining(since_post, rule.post_rate)
            traces.pre_trace[synapse] = pre_trace * rule.keep + 1
            traces.last_pre[synapse] = time
            weights[synapse] = brian.weights[synapse] / brian.unit
            event = Arrival(
                synapse=synapse,
                neuron=neuron,
                time=time,
                pre_trace=pre_trace,
                post_trace=post_trace,
                since_pre=since_pre,
                since_post=since_post,
            )
            on_pre(rule, event)
            _write_weight(brian, synapse, weights[synapse])
    queue.length[0] = n_left
    return n_arrived, next_due


@kernel_without_allocation()
def take_spikes(
    rule: Plasticity,
    on_post: Callable[[Plasticity, Spike], None],
    brian: SynapseArrays,
    targets: SynapsesByNeuron,
    traces: SpikeTraces,
    spikes: Ints,
    buffer: Floats,
    time: float,
) -> None:
    """Learn from the neurons that fired at `time`. `buffer` has room for one neuron's traces."""
    weights = rule.arrays[0]
    for index in spikes[: spikes[-1]]:
        neuron = index - targets.first
        if not 0 <= neuron < len(targets.offsets) - 1:
            continue
        synapses = targets.synapses[targets.offsets[neuron] : targets.offsets[neuron + 1]]
        for k, synapse in enumerate(synapses):
            since_pre = time - traces.last_pre[synapse]
            buffer[k] = traces.pre_trace[synapse] * remaining(since_pre, rule.pre_rate)
            weights[synapse] = brian.weights[synapse] / brian.unit
        since_post = time - traces.last_post[neuron]
        post_trace = traces.post_trace[neuron] * remaining(since_post, rule.post_rate)
        event = Spike(
            neuron=neuron,
            time=time,
            synapses=synapses,
            pre_traces=buffer[: len(synapses)],
            post_trace=post_trace,
            since_post=since_post,
        )
        on_post(rule, event)
        traces.post_trace[neuron] = post_trace * rule.keep + 1
        traces.last_post[neuron] = time
        for synapse in synapses:
            _write_weight(brian, synapse, weights[synapse])


@kernel_without_allocation(forceinline=True)
def _write_weight(brian: SynapseArrays, synapse: int, weight: float) -> None:
    """Clip one of the rule's weights, and give it to Brian2."""
    if weight < brian.w_min:
        weight = brian.w_min
    elif weight > brian.w_max:
        weight = brian.w_max
    # Dividing by the unit and multiplying again could round a weight that has not changed.
    if weight != brian.weights[synapse] / brian.unit:
        brian.weights[synapse] = weight * brian.unit
