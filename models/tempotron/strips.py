"""Screen a pattern in single precision, to find the few gaps between spikes that can hold its peak.

The neuron has a potential v and a current I. An input spike adds its weight to I. Over the gap to
the next spike, v becomes `v * v_decay + I * i_to_v`, and I becomes `I * i_decay`.

A pattern is cut into 16 strips of consecutive spikes, which are simulated side by side in the 16
lanes of a vector (see `backends/lanes.py`). With `n_steps` spikes in each strip, spike
`strip * n_steps + step` is stored at `step * 16 + strip`. A row is the 16 values of one step.

The neuron is linear. So a first pass, with every strip starting from rest, is enough to compute
the true state at the start of each strip. A second pass from those states gives v at every spike,
within a known bound on the rounding error.

Without input, v' = -leak v + gain I and I' = -(leak + excess) I, with the rates of `PSP`.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy import float32 as f32

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.bits import trailing_zeros
from spikeplast.backends.inline_helpers import inline_helper
from spikeplast.backends.jit import signed
from spikeplast.backends.lanes import (
    SINGLE_LANES as WIDTH,
    Lanes,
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
from spikeplast.data import Spikes
from spikeplast.data.base import offsets_from
from spikeplast.psp import PSP
from .trajectory import peak_after, propagators

# One step's rounding error is under 24 * 2**-24 of the largest value that v and I can take.
_ROUNDING = 2.0**-19
# Outside this range of magnitudes, single precision could underflow or overflow.
_LEAST_MAGNITUDE = 1e-20
_LARGEST_MAGNITUDE = 1e30
# After this many time constants, a decay counts as complete.
_LONGEST_DECAY = 60.0
# Two time constants whose relative difference is smaller are equal in single precision.
_LEAST_EXCESS = 1e-8
# An entry of `Strips.marks` has three fields. The lowest 16 bits say in which strips the gap is
# marked, the next 16 in which strips v has a maximum inside the gap, and the rest is the step.
_MAXIMUM_SHIFT = WIDTH
_STEP_SHIFT = 2 * WIDTH


class Strips(NamedTuple):
    """The patterns as [step, strip], and working memory for the screen of one pattern.

    Each pattern has one extra row at its end, with the decay factors over each whole strip.
    """

    starts: Ints
    """Where each pattern begins in the next three arrays."""
    inputs: Ints
    v_decay: Array
    i_to_v: Array
    i_loss: f32
    """Gives the third factor without storing it: `i_decay = v_decay + i_loss * i_to_v`."""
    n_roundings: Floats
    """For each pattern, how many steps' rounding errors can add up before they decay."""
    prefetch_start: Ints
    """One value: where the pattern begins that will be screened next."""

    padded_inputs: Ints
    """Working memory of `lay_out`."""
    potentials: Array
    """v at each spike, as [step, strip]."""
    currents: Array
    """I just after each spike, as [step, strip]."""
    marks: Ints
    """One entry for each row in which a gap may hold the peak; see `_STEP_SHIFT`."""
    candidates: Ints
    """The spikes whose gaps may hold the peak, counted from the pattern's first spike."""
    estimates: Floats
    """The approximate maximum of v in each marked gap."""

    @classmethod
    def empty(cls, spikes: Spikes, psp: PSP, keeps_patterns: bool) -> Self:
        """Allocate memory for all patterns, or for one at a time."""
        # Round each pattern up to whole rows, and add its extra row.
        sizes = (np.diff(spikes.offsets) + 2 * WIDTH - 1) // WIDTH * WIDTH
        longest = int(sizes.max(initial=WIDTH))
        if keeps_patterns:
            starts = offsets_from(sizes)
            n_values = int(sizes.sum())
        else:
            starts = offsets_from(np.zeros_like(sizes))
            n_values = longest
        # `lay_out` writes whole blocks of 16 rows.
        n_values += WIDTH * WIDTH
        # Reading memory limits the speed of the screen, so the indices are as small as possible.
        index_type = np.uint16 if spikes.n_inputs <= 2**16 else np.uint32
        return cls(
            starts=starts,
            inputs=aligned_zeros(n_values, index_type),
            v_decay=aligned_zeros(n_values, f32),
            i_to_v=aligned_zeros(n_values, f32),
            i_loss=f32(-_single_precision_psp(psp).excess / psp.gain),
            n_roundings=np.zeros(len(sizes)),
            prefetch_start=np.zeros(1, np.int64),
            padded_inputs=aligned_zeros(longest, index_type),
            potentials=aligned_zeros(longest, f32),
            currents=aligned_zeros(longest, f32),
            marks=np.zeros(longest // WIDTH, np.int64),
            candidates=np.zeros(longest, np.int64),
            estimates=np.zeros(longest),
        )


@inline_helper
def _single_precision_psp(psp: PSP) -> PSP:
    return PSP(psp.leak, max(psp.excess, _LEAST_EXCESS * psp.leak), psp.gain)


@inline_helper
def lay_out(
    strips: Strips, psp: PSP, pattern: int, times: Floats, inputs: Ints, t_stop: float
) -> None:
    """Cut one pattern's spikes into strips, and compute all that does not depend on the weights."""
    n_steps = (len(times) + WIDTH - 1) // WIDTH
    size = n_steps * WIDTH
    start = strips.starts[pattern]
    v_decays = strips.v_decay[start:]
    i_to_vs = strips.i_to_v[start:]

    # List the gaps and inputs in the order of time, and pad them with gaps of length 0.
    gaps = strips.potentials
    padded_inputs = strips.padded_inputs
    next_times = times[1:]
    last_spike = len(next_times)
    for spike in range(last_spike):
        gaps[spike] = next_times[spike] - times[spike]
        padded_inputs[spike] = inputs[spike]
    for spike in range(last_spike, size):
        gaps[spike] = t_stop - times[-1] if spike == last_spike else 0
        padded_inputs[spike] = inputs[-1]

    # Reorder them as [step, strip]. For now, `v_decays` holds the lengths of the gaps.
    for step in range(0, n_steps, WIDTH):
        lanes.transpose(v_decays, step * WIDTH, gaps, step, n_steps)
        lanes.transpose(strips.inputs, start + step * WIDTH, padded_inputs, step, n_steps)
    strip_end = t_stop
    for strip in range(WIDTH - 1, -1, -1):
        strip_start = times[strip * n_steps] if strip * n_steps < len(times) else t_stop
        v_decays[size + strip] = strip_end - strip_start
        strip_end = strip_start

    # Turn the lengths into decay factors. At the same time, simulate weights of 1: a rounding
    # error decays at least as fast as the v + I of such a spike, so their sum bounds the errors.
    single_psp = _single_precision_psp(psp)
    v = repeat(f32(0))
    current = repeat(f32(0))
    largest_sum = repeat(f32(0))
    for row in range(0, size + WIDTH, WIDTH):
        v_decay, i_to_v, i_decay = propagators(single_psp, load(v_decays, row), _LONGEST_DECAY)
        store(v_decays, row, v_decay)
        store(i_to_vs, row, i_to_v)
        # The next pattern follows in memory.
        prefetch(times, len(times) + row)
        prefetch(times, len(times) + row + WIDTH // 2)
        prefetch(inputs, len(times) + row)
        if row < size:
            current = current + 1.0
            largest_sum = larger(v + current, largest_sum)
            v = v * v_decay + current * i_to_v
            current = current * i_decay
    largest_v, largest_i = _connect_strips(strips, start, size, v, current)
    strips.n_roundings[pattern] = lanes.largest(largest_sum) + largest_v + 2 * largest_i + WIDTH


@inline_helper
def _connect_strips(
    strips: Strips, start: int, size: int, v: Lanes, current: Lanes
) -> tuple[float, float]:
    """Compute the true state at the start of each strip.

    `v` and `current` are the states at the ends of the strips, if each starts from rest. The
    results go to the extra row of `potentials` and `currents`. Return the largest v and |I|.
    """
    v_decays = strips.v_decay[start:]
    i_to_vs = strips.i_to_v[start:]
    potentials = strips.potentials
    currents = strips.currents
    i_loss = strips.i_loss
    store(potentials, size, v)
    store(currents, size, current)
    v_start = f32(0)
    i_start = f32(0)
    largest_v = f32(0)
    largest_i = f32(0)
    # An unsigned index saves numba's test for a negative one.
    for place in range(np.uint64(size), np.uint64(size + WIDTH)):
        v_from_rest = potentials[place]
        i_from_rest = currents[place]
        potentials[place] = v_start
        currents[place] = i_start
        v_start = v_start * v_decays[place] + (i_start * i_to_vs[place] + v_from_rest)
        i_start = i_start * (i_to_vs[place] * i_loss + v_decays[place]) + i_from_rest
        largest_v = max(largest_v, v_start)
        largest_i = max(largest_i, abs(i_start))
    return float(largest_v), float(largest_i)


@inline_helper
def _simulate(strips: Strips, start: int, size: int, weights: Array) -> tuple[float, float]:
    """Fill in `potentials` and `currents`. Return the highest v at a spike, and a bound on |I|."""
    v_decays = strips.v_decay[start:]
    i_to_vs = strips.i_to_v[start:]
    potentials = strips.potentials
    currents = strips.currents
    i_loss = strips.i_loss
    prefetch_start = strips.prefetch_start[0]

    # First pass: each strip starts from rest. For now, `currents` holds the spikes' weights.
    v = repeat(f32(0))
    current = repeat(f32(0))
    i_decay = repeat(f32(0))
    largest_i = repeat(f32(0))
    for row in range(0, size, WIDTH):
        v_decay = load(v_decays, row)
        i_to_v = load(i_to_vs, row)
        row_weights = gather(weights, strips.inputs, start + row)
        store(currents, row, row_weights)
        prefetch(strips.inputs, prefetch_start + row)
        prefetch(strips.v_decay, prefetch_start + row)
        prefetch(strips.i_to_v, prefetch_start + row)
        current = current * i_decay + row_weights
        v = v * v_decay + current * i_to_v
        i_decay = i_to_v * i_loss + v_decay
        largest_i = larger(larger(current, 0.0 - current), largest_i)
    _, largest_start_i = _connect_strips(strips, start, size, v, current * i_decay)

    # Second pass: each strip starts from its true state.
    v = load(potentials, size)
    current = load(currents, size)
    i_decay = repeat(f32(1))
    highest_v = repeat(f32(0))
    for row in range(0, size, WIDTH):
        v_decay = load(v_decays, row)
        i_to_v = load(i_to_vs, row)
        current = current * i_decay + load(currents, row)
        store(potentials, row, v)
        store(currents, row, current)
        v = v * v_decay + current * i_to_v
        i_decay = i_to_v * i_loss + v_decay
        highest_v = larger(v, highest_v)
    store(potentials, size, v)
    return lanes.largest(highest_v), lanes.largest(largest_i) + largest_start_i


@inline_helper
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
    """Fill in `candidates` in the order of time. Return an estimate of the peak, and their number.

    The candidates' gaps hold the peak, or the first rise above `ceiling`. There may be none if the
    peak is certainly below `floor`. The same holds above `ceiling`, unless the neuron `shunts`
    (ignores later input), since the exact place of the rise then matters.
    """
    n_steps = (n_spikes + WIDTH - 1) // WIDTH
    start = strips.starts[pattern]
    potentials = strips.potentials
    currents = strips.currents
    candidates = strips.candidates
    estimates = strips.estimates
    best, largest_current = _simulate(strips, start, n_steps * WIDTH, weights)
    # v moves towards I * gain / leak, so this bounds both v and I.
    magnitude = largest_current * psp.gain / psp.leak
    error = _ROUNDING * magnitude * strips.n_roundings[pattern]
    if not _LEAST_MAGNITUDE < magnitude < _LARGEST_MAGNITUDE:
        for spike in range(n_spikes):
            candidates[spike] = spike
        return 0.0, n_spikes
    if best - error > ceiling and not shunts:
        return best, 0

    # Estimate the maximum in each gap that may reach this level.
    level = max(min(max(floor, best), ceiling) - 2 * error, -error)
    n_rows, strips_left = _mark_gaps(strips, start, n_steps, psp.gain / psp.leak, level)
    n_marked = 0
    while strips_left:
        strip = signed(trailing_zeros(strips_left))
        strips_left &= strips_left - 1  # Clears the lowest bit.
        for marks in strips.marks[:n_rows]:
            step = marks >> _STEP_SHIFT
            place = step * WIDTH + strip
            spike = strip * n_steps + step
            if (marks >> strip) & 1 and spike < n_spikes:
                estimate = float(potentials[place + WIDTH])
                if (marks >> (_MAXIMUM_SHIFT + strip)) & 1:
                    v = float(potentials[place])
                    estimate, _ = peak_after(psp, v, float(currents[place]), np.inf)
                candidates[n_marked] = spike
                estimates[n_marked] = estimate
                n_marked += 1
                best = max(best, estimate)
    if best - error > ceiling and not shunts:
        return best, 0

    # `best` may have risen, so fewer gaps remain.
    level = min(max(floor, best), ceiling) - 2 * error
    n_candidates = 0
    for k in range(n_marked):
        # Writing always, and counting only some, avoids a branch that is hard to predict.
        candidates[n_candidates] = candidates[k]
        if estimates[k] >= level:
            n_candidates += 1
    return best, n_candidates


@inline_helper
def _mark_gaps(
    strips: Strips, start: int, n_steps: int, gain_over_leak: float, level: float
) -> tuple[int, int]:
    """Fill in `marks` for the gaps in which v may reach `level`.

    Return the number of entries, and an integer with a bit for each strip that has such a gap.

    Such a gap ends above the level, or has a maximum inside. Two facts bound that maximum without
    a logarithm: v * exp(leak * t) only grows while I > 0, and v stays below its tangent.
    """
    marks = strips.marks
    # Use the first fact to list the rows that need a closer look.
    n_rows = 0
    for row in range(0, n_steps * WIDTH, WIDTH):
        least_end = smaller(load(strips.v_decay, start + row) * level, level)
        marks[np.uint64(n_rows)] = row
        if reaches(load(strips.potentials, row + WIDTH), least_end):
            n_rows += 1

    marked_strips = 0
    for k in range(n_rows):
        row = marks[k]
        v_decay = load(strips.v_decay, start + row)
        i_to_v = load(strips.i_to_v, start + row)
        v_start = load(strips.potentials, row)
        v_end = load(strips.potentials, row + WIDTH)
        # v rises while it is below this target, which decays like I.
        target = load(strips.currents, row) * gain_over_leak
        rises_at_start = reaches(target, v_start)
        falls_at_end = reaches(v_end, target * (i_to_v * strips.i_loss + v_decay))
        has_maximum = rises_at_start & falls_at_end
        tangent_bound = (target - v_start) * (1.0 - v_decay) + v_start * v_decay
        may_reach = reaches(smaller(v_end, tangent_bound), v_decay * level)
        marked = reaches(v_end, level) | (has_maximum & may_reach)
        marks[k] = ((row // WIDTH) << _STEP_SHIFT) | (has_maximum << _MAXIMUM_SHIFT) | marked
        marked_strips |= marked
    return n_rows, marked_strips
