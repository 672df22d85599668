"""The hot loop: deliver input spikes for as long as no neuron can have crossed its threshold."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from spikeplast.arrays import LANES, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.jit import kernel_without_allocation, signed
from spikeplast.backends.llvm import borrowed
from spikeplast.families.spiking import Arrival
from spikeplast.families.spiking.compiled import Plasticity
from spikeplast.families.spiking.membrane import Membrane, from_exponents
from spikeplast.psp import FORGOTTEN

BLOCK = 256
"""The arrivals whose decay factors are worked out together."""
# The rows of a table with a column for each arrival: the time since the event before it, and
# what is left after that time.
_ROW = BLOCK + 2 * LANES
GAP, V_LEFT, PSP, CURRENT_LEFT, PRE_LEFT, POST_LEFT, TABLE_SIZE = range(0, 7 * _ROW, _ROW)
_FAINTEST = 1e-100
# Rounding must not let a tangent pass below a threshold that the potential reaches.
NEARLY = 1 - 1e-12


class Cells(NamedTuple):
    """The neurons as they were at their group's last event, and the synapses' traces."""

    v: Floats
    """NaN while a neuron is refractory, so that it passes no comparison."""
    current: Floats
    post_trace: Floats
    last_post: Floats
    pre_trace: Floats
    """By group and input, to be multiplied by the group's `fading`."""
    last_pre: Floats
    fading: Floats
    """All the traces of a group decay alike, so one factor does it for them."""

    @classmethod
    def of(cls, n_neurons: int, n_groups: int, n_inputs: int) -> Self:
        """Make room for a population."""
        sizes = [n_neurons + -n_neurons % LANES, *[n_neurons] * 3]
        sizes += [n_groups * n_inputs] * 2 + [n_groups]
        cells = cls(*map(lanes.aligned_zeros, sizes))
        # The spare lanes of the last vector are refractory for ever.
        cells.v[n_neurons:] = math.nan
        return cells


class Group(NamedTuple):
    """Neurons with the same delays, which get each spike at the same moment.

    The synapse of member m from input i is number (first_line + i) * width + m.
    """

    number: int
    first_neuron: int
    width: int
    first_line: int
    n_inputs: int
    clock: float
    """What to add to the trial's time for the rule's."""


@kernel_without_allocation()
def fill_decays(
    table: Floats, start: int, stop: int, membrane: Membrane, rates: tuple[float, float]
) -> None:
    """Work out the other rows from the gaps, in whole vectors; `rates` are those of the traces."""
    slow_rate = min(membrane.leak, membrane.fade)
    for k in range(start - start % LANES, stop, LANES):
        gap = lanes.load(table, GAP + k)
        slow = lanes.smaller(gap * slow_rate, FORGOTTEN)
        excess = lanes.smaller(gap * membrane.excess, FORGOTTEN)
        v_left, psp, current_left = from_exponents(membrane, slow, excess)
        lanes.store(table, V_LEFT + k, v_left)
        lanes.store(table, PSP + k, psp)
        lanes.store(table, CURRENT_LEFT + k, current_left)
        if rates[0]:
            left = exp_and_expm1_of_minus(lanes.smaller(gap * rates[0], FORGOTTEN))[0]
            lanes.store(table, PRE_LEFT + k, left)
            if rates[1] != rates[0]:
                left = exp_and_expm1_of_minus(lanes.smaller(gap * rates[1], FORGOTTEN))[0]
            lanes.store(table, POST_LEFT + k, left)


@kernel_without_allocation(forceinline=True)
def may_cross(membrane: Membrane, v: Any, current: Any, gap: float) -> Any:
    """Return the end of the tangent, above which a rising potential cannot get within a gap."""
    return v * (1 - membrane.leak * gap) + current * (membrane.gain * gap)


@kernel_without_allocation(forceinline=True)
def faded(cells: Cells, group: Group, fading: float) -> float:
    """Return a group's factor; before it can underflow, it is moved into the traces."""
    if fading > _FAINTEST:
        return fading
    for line in range(group.first_line, group.first_line + group.n_inputs):
        cells.pre_trace[line] *= fading
    return 1.0


@kernel_without_allocation(forceinline=True)
def _count_arrival(
    cells: Cells, line: int, time: float, fading: float, keep: float
) -> tuple[float, float]:
    """Add a spike to a trace; return the trace before it, and the time since the last."""
    at = np.uint64(line)
    stored, since = cells.pre_trace[at], time - cells.last_pre[at]
    cells.pre_trace[at], cells.last_pre[at] = stored * keep + 1 / fading, time
    return stored * fading, since


def for_one_neuron(on_pre: Any) -> Any:
    """Return the loop for groups of one, which keeps the neuron in registers."""

    def deliver(
        plasticity: Plasticity,
        membrane: Membrane,
        all_cells: Cells,
        group: Group,
        block: tuple[Floats, Ints, Floats],
        start: int,
        limit: float,
    ) -> int:
        rule, cells = borrowed(plasticity), borrowed(all_cells)
        times, inputs, table = borrowed(block)
        weights, n, threshold = rule.arrays[0], group.first_neuron, NEARLY * membrane.threshold
        v, current, post_trace = cells.v[n], cells.current[n], cells.post_trace[n]
        last_post, k, first = cells.last_post[n], max(start, 0), max(group.first_line, 0)
        fading = cells.fading[group.number]
        while True:
            time, synapse = times[k], first + signed(inputs[k])
            v = v * table[V_LEFT + k] + current * table[PSP + k]
            current = current * table[CURRENT_LEFT + k] + weights[synapse]
            if rule.has_traces:
                post_trace *= table[POST_LEFT + k]
                fading = faded(cells, group, fading * table[PRE_LEFT + k])
                trace, since = _count_arrival(cells, synapse, time, fading, rule.keep)
                now = time + group.clock
                on_pre(rule, Arrival(synapse, n, now, trace, post_trace, since, time - last_post))
            k += 1
            if k >= len(times) or times[k] >= limit:
                break
            if may_cross(membrane, v, current, table[GAP + k]) >= threshold:
                break
        cells.v[n], cells.current[n], cells.post_trace[n] = v, current, post_trace
        cells.fading[group.number] = fading
        return k

    return deliver


def for_a_population(on_pre: Any) -> Any:
    """Return the loop for a wider group, whose members run side by side in vector lanes."""

    def deliver(
        plasticity: Plasticity,
        membrane: Membrane,
        all_cells: Cells,
        group: Group,
        block: tuple[Floats, Ints, Floats],
        start: int,
        limit: float,
    ) -> int:
        rule, cells = borrowed(plasticity), borrowed(all_cells)
        times, inputs, table = borrowed(block)
        weights, threshold = rule.arrays[0], lanes.repeat(NEARLY * membrane.threshold)
        # In a function with lanes, numba drops a store to `cells.post_trace[n]` as dead code.
        post_traces, fading = cells.post_trace, cells.fading
        k, width = max(start, 0), group.width
        while True:
            time, line = times[k], signed(inputs[k])
            first = max(line * width, 0)
            v_left, psp, current_left = table[V_LEFT + k], table[PSP + k], table[CURRENT_LEFT + k]
            gap, highest = table[GAP + k + 1], lanes.repeat(-math.inf)
            for n in range(0, width, LANES):
                current = lanes.load(cells.current, n)
                v = lanes.load(cells.v, n) * v_left + current * psp
                current = current * current_left + lanes.load(weights, first + n)
                lanes.store(cells.v, n, v)
                lanes.store(cells.current, n, current)
                highest = lanes.larger(may_cross(membrane, v, current, gap), highest)
            if rule.has_traces:
                fading[0] = faded(cells, group, fading[0] * table[PRE_LEFT + k])
                trace, since = _count_arrival(cells, line, time, fading[0], rule.keep)
                now, post_left = time + group.clock, table[POST_LEFT + k]
                for n in range(width):
                    post_trace = post_traces[n] = post_traces[n] * post_left
                    since_post = time - cells.last_post[n]
                    on_pre(rule, Arrival(first + n, n, now, trace, post_trace, since, since_post))
            k += 1
            if k >= len(times) or times[k] >= limit or lanes.reaches(highest, threshold):
                return k

    return deliver
