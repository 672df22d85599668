"""Call `on_pre` and `on_post` for the spikes of one step of a Brian2 network."""

import math
from typing import Any, NamedTuple

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.families.spiking.compiled import Plasticity
from spikeplast.families.spiking.membrane import remaining
from spikeplast.families.spiking.rule import Arrival, Spike


class Side(NamedTuple):
    """The sources or the targets; number n has `synapses[offsets[n] : offsets[n + 1]]`."""

    first: int
    """Where a subgroup starts among the spikes of its parent."""
    offsets: Ints
    synapses: Ints


class Memory(NamedTuple):
    """Each trace as it was just after its last spike, and the time of that spike."""

    pre_trace: Floats
    last_pre: Floats
    post_trace: Floats
    last_post: Floats


class Flying(NamedTuple):
    """The spikes that are on their way to a synapse."""

    synapses: Ints
    due: Floats
    """In seconds, on Brian2's clock."""
    filled: Ints
    """One number: the spikes in the two arrays."""


class Contacts(NamedTuple):
    """The synapses as Brian2 has them."""

    weights: Array
    unit: float
    bounds: tuple[float, float]
    delays: Floats
    """In seconds."""
    post: Ints


@kernel_without_allocation()
def take_arrivals(
    rule: Plasticity,
    on_pre: Any,
    contacts: Contacts,
    sources: Side,
    memory: Memory,
    flying: Flying,
    spikes: Ints,
    arrived: Ints,
    moment: tuple[float, float, float],
) -> tuple[int, float]:
    """Send a step's spikes, and list those that arrive; return how many, and the next one's time.

    `moment` has the step's start and its middle in seconds, and its start on the rule's clock.
    """
    (now, middle, time), count, weights = moment, flying.filled[0], rule.arrays[0]
    for source in spikes[: spikes[-1]]:
        if 0 <= source - sources.first < len(sources.offsets) - 1:
            span = slice(*_ends(sources, source - sources.first))
            for synapse in sources.synapses[span]:
                flying.synapses[count], flying.due[count] = synapse, now + contacts.delays[synapse]
                count += 1
    n_left, n_arrived, next_due = 0, 0, math.inf
    for k in range(count):
        synapse, due = flying.synapses[k], flying.due[k]
        if due > middle:
            flying.synapses[n_left], flying.due[n_left] = synapse, due
            n_left, next_due = n_left + 1, min(next_due, due)
            continue
        arrived[n_arrived], n_arrived = synapse, n_arrived + 1
        if rule.has_traces:
            neuron = contacts.post[synapse]
            since, since_post = time - memory.last_pre[synapse], time - memory.last_post[neuron]
            trace = memory.pre_trace[synapse] * remaining(since, rule.pre_rate)
            post_trace = memory.post_trace[neuron] * remaining(since_post, rule.post_rate)
            memory.pre_trace[synapse], memory.last_pre[synapse] = trace * rule.keep + 1, time
            weights[synapse] = contacts.weights[synapse] / contacts.unit
            on_pre(rule, Arrival(synapse, neuron, time, trace, post_trace, since, since_post))
            _write(rule, contacts, synapse)
    flying.filled[0] = n_left
    return n_arrived, next_due


@kernel_without_allocation()
def take_spikes(
    rule: Plasticity,
    on_post: Any,
    contacts: Contacts,
    targets: Side,
    memory: Memory,
    spikes: Ints,
    traces: Floats,
    time: float,
) -> None:
    """Learn from the neurons that fired in a step."""
    for target in spikes[: spikes[-1]]:
        neuron = target - targets.first
        if not 0 <= neuron < len(targets.offsets) - 1:
            continue
        synapses = targets.synapses[slice(*_ends(targets, neuron))]
        for k, synapse in enumerate(synapses):
            since = time - memory.last_pre[synapse]
            traces[k] = memory.pre_trace[synapse] * remaining(since, rule.pre_rate)
            rule.arrays[0][synapse] = contacts.weights[synapse] / contacts.unit
        since = time - memory.last_post[neuron]
        trace = memory.post_trace[neuron] * remaining(since, rule.post_rate)
        on_post(rule, Spike(neuron, time, synapses, traces[: len(synapses)], trace, since))
        memory.post_trace[neuron], memory.last_post[neuron] = trace * rule.keep + 1, time
        for synapse in synapses:
            _write(rule, contacts, synapse)


@kernel_without_allocation(forceinline=True)
def _ends(side: Side, number: int) -> tuple[int, int]:
    return side.offsets[number], side.offsets[number + 1]


@kernel_without_allocation(forceinline=True)
def _write(rule: Plasticity, contacts: Contacts, synapse: int) -> None:
    """Hand a weight to Brian2 if it has changed; a unit there and back would round it."""
    weight, (low, high) = rule.arrays[0][synapse], contacts.bounds
    weight = low if weight < low else high if weight > high else weight
    if weight != contacts.weights[synapse] / contacts.unit:
        contacts.weights[synapse] = weight * contacts.unit
