"""Advance one group of neurons from event to event: arrivals, crossings, releases and echoes.

A release is the end of a refractory period. An echo is an output spike that arrives through the
recurrent connections.
"""

import math
from typing import Any, NamedTuple

from spikeplast.arrays import LANES, Bools, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.families.spiking import Spike
from spikeplast.families.spiking.compiled import Plasticity
from spikeplast.families.spiking.membrane import Membrane, propagators, remaining, time_to_threshold
from .delivery import BLOCK, GAP, NEARLY, Cells, Group, faded, fill_decays, may_cross

DONE, STOPPED, TOO_FAST, TOO_MANY, OVERFLOWED = range(5)
BURST = 1000
"""The spikes of one neuron over which its rate is held against the limit."""
# A value that kept decaying would become subnormal, which some processors take long over.
_NEGLIGIBLE = 1e-200


class Wiring(NamedTuple):
    """What stays the same throughout."""

    membrane: Membrane
    n_inputs: int
    width: int
    """The neurons in a group: all of them if they have the same delays, and else 1."""
    delays: Floats
    """[group, input]; without rows if there are none."""
    longest_delay: float
    recurrent: Floats
    """[pre, post]; empty if there are none."""
    recurrent_delay: float
    shortest_burst: float


class OutputBuffer(NamedTuple):
    """The spikes that were fired, and the potential that was sampled."""

    times: Floats
    neurons: Ints
    filled: Ints
    """One number: the spikes so far."""
    potential: Floats
    """[sample, neuron]"""
    sample_times: Floats
    stop: Bools


class Progress(NamedTuple):
    """How far each group has got, what else a neuron remembers, and room to work in."""

    now: Floats
    next_echo: Ints
    """The output spike that is next to come back through the recurrent connections."""
    next_sample: Ints
    release: Floats
    """When each neuron's refractory period ends; infinite while it is free."""
    next_release: Floats
    """The first of those in each group."""
    firing: Ints
    n_fired: Ints
    burst_start: Floats
    table: Floats
    synapses: Ints
    traces: Floats


@kernel_without_allocation(forceinline=True)
def run_group(
    rule: Plasticity,
    deliver: Any,
    on_post: Any,
    wiring: Wiring,
    cells: Cells,
    progress: Progress,
    output: OutputBuffer,
    index: int,
    clock: float,
    arrivals: tuple[Floats, Ints],
    until: float,
) -> tuple[int, int]:
    """Handle a group's events before `until`; return the status, and the arrivals delivered."""
    (times, inputs), membrane, table = arrivals, wiring.membrane, progress.table
    width, n_inputs, rates = wiring.width, wiring.n_inputs, (rule.pre_rate, rule.post_rate)
    group = Group(index, index * width, width, index * n_inputs, n_inputs, clock)
    now, k, block_start, block_stop = progress.now[index], 0, 0, 0
    while not output.stop[0]:
        arrival = times[k] if k < len(times) else math.inf
        release, echo, sample = progress.next_release[index], math.inf, math.inf
        if len(wiring.recurrent) and progress.next_echo[index] < output.filled[0]:
            echo = output.times[progress.next_echo[index]] + wiring.recurrent_delay
        horizon = min(min(arrival, echo), min(release, until))
        time, n_firing = _first_crossing(membrane, cells, group, now, horizon, progress.firing)
        if len(output.sample_times):
            sample = _sample(membrane, cells, progress, output, group, now, time)
        if not n_firing and time == until:
            progress.now[index] = now
            return DONE, k
        if not n_firing and arrival < min(echo, release):
            if k == block_stop:
                block_start, block_stop = k, _next_block(times, k, until, table)
                table[GAP] = arrival - now
                fill_decays(table, 0, block_stop - k, membrane, rates)
                _forget_negligible(cells, group)
            start = k - block_start
            if table[GAP + start] != arrival - now:
                table[GAP + start] = arrival - now
                fill_decays(table, start, start + 1, membrane, rates)
            block = times[block_start:block_stop], inputs[block_start:block_stop], table
            limit = min(min(echo, release), sample)
            k = block_start + deliver(rule, membrane, cells, group, block, start, limit)
            now = times[k - 1]
            continue
        _advance(membrane, cells, group, time - now, rates)
        now = time
        if n_firing:
            for neuron in progress.firing[:n_firing]:
                status = _fire(wiring, cells, progress, output, group, neuron, now)
                if status != DONE:
                    return status, k
                if rule.has_traces:
                    _learn(rule, on_post, cells, progress, group, neuron, now)
        elif release == now:
            progress.next_release[index] = _release(cells.v, progress.release, group, now, membrane)
        else:
            weights = wiring.recurrent[output.neurons[progress.next_echo[index]]]
            progress.next_echo[index] += 1
            for n in _members(group):
                cells.current[n] += weights[n]
    return STOPPED, k


@kernel_without_allocation(forceinline=True)
def _members(group: Group) -> range:
    # An index that is known not to be negative lets a loop vectorise.
    return range(max(group.first_neuron, 0), group.first_neuron + group.width)


@kernel_without_allocation(forceinline=True)
def _first_crossing(
    membrane: Membrane, cells: Cells, group: Group, now: float, horizon: float, firing: Ints
) -> tuple[float, int]:
    """List the neurons that cross first; return when, or else the horizon, and how many."""
    first, count, stop = horizon, 0, group.first_neuron + group.width
    threshold = lanes.repeat(NEARLY * membrane.threshold)
    for start in range(group.first_neuron, stop, LANES):
        v, current = lanes.load(cells.v, start), lanes.load(cells.current, start)
        highest = lanes.larger(may_cross(membrane, v, current, horizon - now), v)
        suspects = lanes.reaches(highest, threshold)
        for n in range(start, min(start + LANES, stop) if suspects else start):
            if suspects >> (n - start) & 1:
                lag = time_to_threshold(membrane, cells.v[n], cells.current[n], horizon - now)
                crossing = min(now + lag, horizon)
                if lag < math.inf and crossing <= first:
                    count = count if crossing == first else 0
                    first, firing[count], count = crossing, n, count + 1
    return first, count


@kernel_without_allocation()
def _release(v: Floats, release: Floats, group: Group, now: float, membrane: Membrane) -> float:
    """End the refractory periods that are over, and return when the next one will be."""
    soonest = math.inf
    for n in _members(group):
        if release[n] == now:
            v[n], release[n] = membrane.reset, math.inf
        elif release[n] < soonest:
            soonest = release[n]
    return soonest


@kernel_without_allocation()
def _next_block(times: Floats, start: int, until: float, table: Floats) -> int:
    """Write the gaps between the next arrivals before `until`, and return where they end."""
    block = times[start : start + BLOCK]
    count = len(block)
    if block[count - 1] >= until:
        count = 1
        while block[count] < until:
            count += 1
    for k in range(count - 1):
        table[GAP + k + 1] = block[k + 1] - block[k]
    return start + count


@kernel_without_allocation(forceinline=True)
def _forget_negligible(cells: Cells, group: Group) -> None:
    for values in (cells.v, cells.current, cells.post_trace):
        for n in _members(group):
            if abs(values[n]) < _NEGLIGIBLE:
                values[n] = 0.0


@kernel_without_allocation()
def _advance(
    membrane: Membrane, cells: Cells, group: Group, lag: float, rates: tuple[float, float]
) -> None:
    v_left, psp, current_left = propagators(membrane, lag)
    post_left, fading = remaining(lag, rates[1]), cells.fading[group.number]
    cells.fading[group.number] = faded(cells, group, fading * remaining(lag, rates[0]))
    for n in _members(group):
        cells.v[n] = cells.v[n] * v_left + cells.current[n] * psp
        cells.current[n] *= current_left
        cells.post_trace[n] *= post_left


@kernel_without_allocation(forceinline=True)
def _fire(
    wiring: Wiring,
    cells: Cells,
    progress: Progress,
    output: OutputBuffer,
    group: Group,
    neuron: int,
    time: float,
) -> int:
    count = output.filled[0]
    if count == len(output.times):
        return TOO_MANY
    output.times[count], output.neurons[count], output.filled[0] = time, neuron, count + 1
    cells.v[neuron], release = wiring.membrane.reset, time + wiring.membrane.refractory
    if release > time:
        cells.v[neuron], progress.release[neuron] = math.nan, release
        progress.next_release[group.number] = min(progress.next_release[group.number], release)
    if progress.n_fired[neuron] % BURST == 0:
        if time - progress.burst_start[neuron] < wiring.shortest_burst:
            return TOO_FAST
        progress.burst_start[neuron] = time
    progress.n_fired[neuron] += 1
    return DONE


@kernel_without_allocation(forceinline=True)
def _learn(
    rule: Plasticity,
    on_post: Any,
    cells: Cells,
    progress: Progress,
    group: Group,
    neuron: int,
    time: float,
) -> None:
    synapses, traces = progress.synapses, progress.traces
    first, member = max(group.first_line, 0), neuron - group.first_neuron
    fading = cells.fading[group.number]
    for i in range(group.n_inputs):
        synapses[i] = (first + i) * group.width + member
        traces[i] = cells.pre_trace[first + i] * fading
    trace, since = cells.post_trace[neuron], time - cells.last_post[neuron]
    on_post(rule, Spike(neuron, time + group.clock, synapses, traces, trace, since))
    cells.post_trace[neuron], cells.last_post[neuron] = trace * rule.keep + 1, time


@kernel_without_allocation(forceinline=True)
def _sample(
    membrane: Membrane,
    cells: Cells,
    progress: Progress,
    output: OutputBuffer,
    group: Group,
    now: float,
    time: float,
) -> float:
    """Sample up to the next event, changing no neuron; return when the next sample is due."""
    index = group.number
    while progress.next_sample[index] < len(output.sample_times):
        row = progress.next_sample[index]
        if output.sample_times[row] > time:
            return float(output.sample_times[row])
        v_left, psp, _ = propagators(membrane, output.sample_times[row] - now)
        for n in _members(group):
            v = cells.v[n] * v_left + cells.current[n] * psp
            output.potential[row, n] = membrane.reset if math.isnan(v) else v
        progress.next_sample[index] += 1
    return math.inf
