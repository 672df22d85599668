"""Screen a pattern in single precision for the few gaps between spikes that can hold its peak.

The pattern is cut into sixteen strips of consecutive spikes, which run side by side in vector
lanes. The neuron is linear, so a first run from rest tells what each strip hands on to the next,
and a second run from those states gives the potential at every spike, with a bound on its error.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy import float32 as f32

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.bits import trailing_zeros
from spikeplast.backends.jit import signed
from spikeplast.backends.lanes import (
    SINGLE_LANES as WIDTH,
    aligned_zeros,
    gather,
    larger,
    load,
    reaches,
    repeat,
    smaller,
    store,
)
from spikeplast.backends.llvm import prefetch
from spikeplast.backends.parts import part
from spikeplast.data import Spikes
from spikeplast.data.base import offsets_from
from spikeplast.psp import PSP
from .trajectory import crest, propagators

# A step rounds v and I by under 24 units of 2^-24, of the largest value that they can take.
_ROUNDING = 2.0**-19
# Outside this range of magnitudes, single precision could underflow or overflow.
_LEAST, _MOST = 1e-20, 1e30
_LONGEST_DECAY = 60.0
# Closer time constants are equal in single precision.
_LEAST_EXCESS = 1e-8


class Strips(NamedTuple):
    """Spikes as [step, strip], with the decay from each to the next, which no weight affects."""

    firsts: Ints
    """Where each pattern begins. Its last row holds the decay over each whole strip."""
    inputs: Ints
    v_decay: Array
    i_to_v: Array
    lost: f32
    """I decays by v_decay + lost * i_to_v."""
    n_roundings: Floats
    """For each pattern, how many steps' rounding errors can add up before they fade."""
    upcoming: Ints
    """Where the pattern to prefetch begins."""
    sources: Ints
    vs: Array
    currents: Array
    """Room for the input of, v before, and I after each spike of one pattern."""
    marks: Ints
    """Room for a step's number, above a bit for each gap that turns and for each that is marked."""
    suspects: Ints
    tops: Floats
    """Room for the spikes after which the peak may lie, and for about how high each gap rises."""

    @classmethod
    def empty(cls, spikes: Spikes, psp: PSP, keep: bool) -> Self:
        """Allocate memory for all patterns, or for one at a time."""
        sizes = (np.diff(spikes.offsets) + 2 * WIDTH - 1) // WIDTH * WIDTH
        longest = int(sizes.max(initial=WIDTH))
        room = (int(sizes.sum()) if keep else longest) + WIDTH * WIDTH
        # Searching waits for memory, so every byte of a spike counts.
        index = np.uint16 if spikes.n_inputs <= 2**16 else np.uint32
        return cls(
            offsets_from(sizes * keep),
            aligned_zeros(room, index),
            aligned_zeros(room, f32),
            aligned_zeros(room, f32),
            f32(-max(psp.excess, _LEAST_EXCESS * psp.leak) / psp.gain),
            np.zeros(len(sizes)),
            np.zeros(1, np.int64),
            aligned_zeros(longest, index),
            aligned_zeros(longest, f32),
            aligned_zeros(longest, f32),
            np.zeros(longest // WIDTH, np.int64),
            np.zeros(longest, np.int64),
            np.zeros(longest),
        )


@part
def lay_out(
    strips: Strips, psp: PSP, pattern: int, times: Floats, inputs: Ints, t_stop: float
) -> None:
    """Divide one pattern's spikes into strips; short ones are padded with gaps of 0."""
    n_steps = (len(times) + WIDTH - 1) // WIDTH
    first, size = strips.firsts[pattern], n_steps * WIDTH
    v_decays, i_to_vs = strips.v_decay[first:], strips.i_to_v[first:]
    gaps, sources, later = strips.vs, strips.sources, times[1:]
    for spike in range(len(later)):
        gaps[spike], sources[spike] = later[spike] - times[spike], inputs[spike]
    for spike in range(len(later), size):
        gaps[spike], sources[spike] = t_stop - times[-1] if spike == len(later) else 0, inputs[-1]
    for step in range(0, n_steps, WIDTH):
        lanes.transpose(v_decays, step * WIDTH, gaps, step, n_steps)
        lanes.transpose(strips.inputs, first + step * WIDTH, sources, step, n_steps)
    end = t_stop
    for lane in range(WIDTH - 1, -1, -1):
        begin = times[lane * n_steps] if lane * n_steps < len(times) else t_stop
        v_decays[size + lane], end = end - begin, begin

    rough_psp = PSP(psp.leak, max(psp.excess, _LEAST_EXCESS * psp.leak), psp.gain)
    # An error fades no slower than the v + I that a spike of weight 1 leaves.
    v = current = most = repeat(f32(0))
    for row in range(0, size + WIDTH, WIDTH):
        v_decay, i_to_v, i_decay = propagators(rough_psp, load(v_decays, row), _LONGEST_DECAY)
        store(v_decays, row, v_decay)
        store(i_to_vs, row, i_to_v)
        prefetch(times, len(times) + row)
        prefetch(times, len(times) + row + WIDTH // 2)
        prefetch(inputs, len(times) + row)
        if row < size:
            current = current + 1.0
            most = larger(v + current, most)
            v, current = v * v_decay + current * i_to_v, current * i_decay
    v_in, i_in = _hand_on(strips, first, size, v, current)
    strips.n_roundings[pattern] = lanes.largest(most) + v_in + 2 * i_in + WIDTH


@part
def _hand_on(strips: Strips, first: int, size: int, v: Any, current: Any) -> tuple[float, float]:
    """From what each strip leaves of its own, find what it starts with; return the most of each."""
    v_decays, i_to_vs = strips.v_decay[first:], strips.i_to_v[first:]
    vs, currents, lost = strips.vs, strips.currents, strips.lost
    store(vs, size, v)
    store(currents, size, current)
    v_in = i_in = most_v = most_i = f32(0)
    for place in range(np.uint64(size), np.uint64(size + WIDTH)):
        v_own, i_own = vs[place], currents[place]
        vs[place], currents[place] = v_in, i_in
        v_in = v_in * v_decays[place] + (i_in * i_to_vs[place] + v_own)
        i_in = i_in * (i_to_vs[place] * lost + v_decays[place]) + i_own
        most_v, most_i = max(most_v, v_in), max(most_i, abs(i_in))
    return float(most_v), float(most_i)


@part
def _run(strips: Strips, first: int, size: int, weights: Array) -> tuple[float, float]:
    """Fill in `vs` and `currents`; return the highest v, and a bound on |I|."""
    v_decays, i_to_vs = strips.v_decay[first:], strips.i_to_v[first:]
    vs, currents, lost, ahead = strips.vs, strips.currents, strips.lost, strips.upcoming[0]

    v = current = kept = strongest = repeat(f32(0))
    for row in range(0, size, WIDTH):
        v_decay, i_to_v = load(v_decays, row), load(i_to_vs, row)
        kicks = gather(weights, strips.inputs, first + row)
        store(currents, row, kicks)
        prefetch(strips.inputs, ahead + row)
        prefetch(strips.v_decay, ahead + row)
        prefetch(strips.i_to_v, ahead + row)
        current = current * kept + kicks
        v, kept = v * v_decay + current * i_to_v, i_to_v * lost + v_decay
        strongest = larger(larger(current, 0.0 - current), strongest)
    most_handed_on = _hand_on(strips, first, size, v, current * kept)[1]

    v, current = load(vs, size), load(currents, size)
    kept, highest = repeat(f32(1)), repeat(f32(0))
    for row in range(0, size, WIDTH):
        v_decay, i_to_v = load(v_decays, row), load(i_to_vs, row)
        current = current * kept + load(currents, row)
        store(vs, row, v)
        store(currents, row, current)
        v, kept = v * v_decay + current * i_to_v, i_to_v * lost + v_decay
        highest = larger(v, highest)
    store(vs, size, v)
    return lanes.largest(highest), lanes.largest(strongest) + most_handed_on


@part
def screen(
    strips: Strips,
    psp: PSP,
    weights: Array,
    pattern: int,
    n_spikes: int,
    floor: float,
    ceiling: float,
    shunts: bool,
) -> tuple[float, int]:
    """Return about the peak, and the number of `suspects`, which are in the order of time.

    They hold the peak, or the first rise above `ceiling`. There may be none where the peak is
    certainly below `floor`, or above `ceiling` unless the neuron shunts.
    """
    n_steps = (n_spikes + WIDTH - 1) // WIDTH
    first, size = strips.firsts[pattern], n_steps * WIDTH
    vs, currents, suspects, tops = strips.vs, strips.currents, strips.suspects, strips.tops
    best, largest_current = _run(strips, first, size, weights)
    # v relaxes towards I * gain / leak, which therefore bounds both.
    magnitude = largest_current * psp.gain / psp.leak
    error = _ROUNDING * magnitude * strips.n_roundings[pattern]
    if not _LEAST < magnitude < _MOST:
        for spike in range(n_spikes):
            suspects[spike] = spike
        return 0.0, n_spikes
    if best - error > ceiling and not shunts:
        return best, 0

    bar = max(min(max(floor, best), ceiling) - 2 * error, -error)
    n_rows, strips_left = _mark_gaps(strips, first, n_steps, psp.gain / psp.leak, bar)
    n_marked = 0
    while strips_left:
        lane = signed(trailing_zeros(strips_left))
        strips_left &= strips_left - 1
        for marks in strips.marks[:n_rows]:
            step = marks >> 2 * WIDTH
            place, spike = step * WIDTH + lane, lane * n_steps + step
            if marks >> lane & 1 and spike < n_spikes:
                top = float(vs[place + WIDTH])
                if marks >> lane + WIDTH & 1:
                    top = crest(psp, float(vs[place]), float(currents[place]), np.inf)[0]
                suspects[n_marked], tops[n_marked] = spike, top
                n_marked, best = n_marked + 1, max(best, top)
    if best - error > ceiling and not shunts:
        return best, 0

    bar, n_suspects = min(max(floor, best), ceiling) - 2 * error, 0
    for k in range(n_marked):
        suspects[n_suspects] = suspects[k]
        n_suspects += tops[k] >= bar
    return best, n_suspects


@part
def _mark_gaps(
    strips: Strips, first: int, n_steps: int, gain_over_leak: float, bar: float
) -> tuple[int, int]:
    """Mark the gaps that may reach the bar; return the rows with any, and a bit for each strip.

    Such a gap ends above the bar, or it turns on the way. Two facts bound a turning gap with no
    logarithm: v exp(leak t) only grows while I > 0, and v stays below its tangent.
    """
    marks, n_rows, marked_strips = strips.marks, 0, 0
    for row in range(0, n_steps * WIDTH, WIDTH):
        least = smaller(load(strips.v_decay, first + row) * bar, bar)
        marks[np.uint64(n_rows)] = row
        n_rows += reaches(load(strips.vs, row + WIDTH), least) != 0
    for k in range(n_rows):
        row = marks[k]
        v_decay, i_to_v = load(strips.v_decay, first + row), load(strips.i_to_v, first + row)
        start, end = load(strips.vs, row), load(strips.vs, row + WIDTH)
        aim = load(strips.currents, row) * gain_over_leak
        turning = reaches(aim, start) & reaches(end, aim * (i_to_v * strips.lost + v_decay))
        tangent = (aim - start) * (1.0 - v_decay) + start * v_decay
        marked = reaches(end, bar) | (turning & reaches(smaller(end, tangent), v_decay * bar))
        marks[k] = row // WIDTH << 2 * WIDTH | turning << WIDTH | marked
        marked_strips |= marked
    return n_rows, marked_strips
