"""The event engine: the exact peak of a tempotron's potential, with no time grid.

Between two input spikes the potential has at most one maximum, so the spikes alone decide the
peak. Each pattern is cut into eight strips of consecutive spikes, which run side by side in
vector lanes. The neuron is linear, so a first run from rest tells what each strip hands on to the
next, and a second run from those states gives the true potential at every spike.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.bits import trailing_zeros
from spikeplast.backends.exponential import decay
from spikeplast.backends.jit import kernel, kernel_with
from spikeplast.backends.lanes import aligned_zeros, larger, load, repeat, smaller, store
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.threads import in_pieces, thread_count
from spikeplast.data import Spikes
from spikeplast.data.base import offsets_from
from spikeplast.families.psp import FORGOTTEN, PSP
from .traces import FADED, TraceBuffer, add_trace, collect_traces
from .trajectory import crest

_SPIKES_PER_PIECE = 500_000


class Strips(NamedTuple):
    """Spikes as [step, strip], with the decay from each to the next, which no weight affects.

    A pattern's last row holds the decay over each whole strip.
    """

    inputs: Ints
    v_decay: Floats
    i_to_v: Floats


class EventEngine(NamedTuple):
    """Spike patterns, prepared for finding their peaks under any weights."""

    psp: PSP
    t_stop: float
    shunts: bool
    """If not, any value above the ceiling may stand for a peak that is above it."""
    offsets: Ints
    inputs: Ints
    times: Floats
    firsts: Ints
    """Where each pattern begins in `strips`."""
    strips: Strips
    weights: Floats
    vs: Floats
    currents: Floats
    """Room for v before, and I after, each spike of one pattern."""
    buffer: TraceBuffer

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, shunts: bool = False) -> Self:
        """Prepare all patterns, to be searched many times."""
        events = cls._with_room(spikes, psp, shunts, keep=True)
        _lay_out_all(events)
        return events

    @classmethod
    def in_passing(cls, spikes: Spikes, psp: PSP) -> Self:
        """Allocate memory for one pattern at a time, as `fill_peaks` needs."""
        return cls._with_room(spikes, psp, False, keep=False)

    @classmethod
    def _with_room(cls, spikes: Spikes, psp: PSP, shunts: bool, keep: bool) -> Self:
        sizes = (np.diff(spikes.offsets) + 2 * LANES - 1) // LANES * LANES
        longest = int(sizes.max(initial=LANES))
        room = int(sizes.sum()) if keep else longest
        return cls(
            psp,
            float(spikes.t_stop),
            shunts,
            spikes.offsets,
            spikes.inputs,
            spikes.times,
            offsets_from(sizes * keep),
            Strips(np.zeros(room, np.uint32), aligned_zeros(room), aligned_zeros(room)),
            np.zeros(spikes.n_inputs),
            aligned_zeros(longest),
            aligned_zeros(longest),
            TraceBuffer.empty(spikes.n_inputs),
        )

    def refresh(self, weights: Array) -> None:
        """Keep the weights as floats."""
        for i in range(len(weights)):
            self.weights[i] = weights[i]

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, tuple[int, float]]:
        """Return the peak, with the last spike before it (-1 for none) and the lag from that."""
        peak, spike, lag = _search(self, self.weights, pattern, floor, ceiling)
        return peak, (spike, lag)

    def find_traces(
        self, weights: Array, pattern: int, where: tuple[int, float]
    ) -> tuple[Ints, Floats]:
        """Return the PSPs of the spikes up to the peak, added up by input."""
        spike, lag = where
        if spike < 0:
            # At rest all traces are 0 and nothing could be learned: take them at their maximum.
            # The refresh that follows every update puts the weights back.
            self.weights[:] = 1
            _, spike, lag = _search(self, self.weights, pattern, 0.0, np.inf)
        times = self.times[self.offsets[pattern] : max(spike + 1, 0)]
        if len(times):
            times = times[np.searchsorted(times, times[-1] + math.log(FADED) / self.psp.leak) :]
        inputs, traces = self.inputs[spike + 1 - len(times) :], self.vs
        latest = self.times[spike] if len(times) else 0.0
        for k in range(len(times)):
            traces[k] = latest - times[k] + lag
        for row in range(0, len(times), LANES):
            store(traces, row, _propagators(self.psp, larger(load(traces, row), 0.0))[1])
        n_active = 0
        for k in range(len(times)):
            n_active = add_trace(self.buffer, n_active, inputs[k], traces[k])
        return collect_traces(self.buffer, n_active)


@kernel_with(forceinline=True)
def _propagators(psp: PSP, lag: Any) -> tuple[Any, Any]:
    """Return how much of v, and of I into v, is left after each of eight lags."""
    v_decay, slow = decay(smaller(lag * psp.leak, FORGOTTEN))
    v_decay = v_decay * lanes.exceeds(FORGOTTEN, lag * psp.leak)
    if abs(psp.excess - 3 * psp.leak) < 1e-15 * psp.leak:
        # With the usual tau_s = tau_m / 4, one exponential is a power of the other.
        fast = slow * (slow * (slow + 3.0) + 3.0)
    else:
        fast = decay(smaller(lag * psp.excess, FORGOTTEN))[1]
    return v_decay, v_decay * fast * (-psp.gain / psp.excess)


@kernel
def _lay_out(events: EventEngine, pattern: int) -> None:
    """Divide one pattern's spikes into strips; short ones are padded with gaps of 0."""
    start, stop = events.offsets[pattern], events.offsets[pattern + 1]
    n_steps = (stop - start + LANES - 1) // LANES
    span = slice(events.firsts[pattern], events.firsts[pattern] + (n_steps + 1) * LANES)
    psp, inputs = events.psp, events.strips.inputs[span]
    v_decay, i_to_v = events.strips.v_decay[span], events.strips.i_to_v[span]
    moments = events.vs[: len(v_decay)]
    for step in range(n_steps + 1):
        row, first = step * LANES, start + step
        if first + (LANES - 1) * n_steps < stop:
            lanes.deal(moments, row, events.times, first, n_steps)
            lanes.deal(inputs, row, events.inputs, first, n_steps)
            continue
        for lane in range(LANES):
            spike = first + lane * n_steps
            moments[row + lane] = events.times[spike] if spike < stop else events.t_stop
            inputs[row + lane] = events.inputs[spike] if spike < stop else 0
    whole = load(moments, n_steps * LANES) - load(moments, 0)
    for row in range(0, len(moments), LANES):
        gaps = load(moments, row + LANES) - load(moments, row) if row < n_steps * LANES else whole
        of_v, of_current = _propagators(psp, gaps)
        store(v_decay, row, of_v)
        store(i_to_v, row, of_current)


@kernel
def _lay_out_all(events: EventEngine) -> None:
    for pattern in range(len(events.offsets) - 1):
        _lay_out(borrowed(events), pattern)


@kernel_with(forceinline=True)
def _run_strips(events: EventEngine, weights: Floats, first: int, size: int) -> float:
    """Fill in `vs` and `currents`, and return the highest potential at a spike or at the end."""
    inputs, v_decays, i_to_vs = events.strips
    vs, currents = events.vs, events.currents
    lost = -events.psp.excess / events.psp.gain  # I decays by v_decay + lost * i_to_v

    v = current = kept = repeat(0.0)
    for row in range(0, size, LANES):
        kicks = lanes.gather(weights, inputs, first + row)
        store(currents, row, kicks)
        v_decay, i_to_v = load(v_decays, first + row), load(i_to_vs, first + row)
        current = current * kept + kicks
        v, kept = v * v_decay + current * i_to_v, i_to_v * lost + v_decay
    store(vs, size, v)
    store(currents, size, current * kept)

    v_in = i_in = 0.0
    for place in range(size, size + LANES):
        v_own, i_own = vs[place], currents[place]
        vs[place], currents[place] = v_in, i_in
        v_decay, i_to_v = v_decays[np.uint64(first + place)], i_to_vs[np.uint64(first + place)]
        v_in = v_in * v_decay + (i_in * i_to_v + v_own)
        i_in = i_in * (i_to_v * lost + v_decay) + i_own

    v, current, kept, highest = load(vs, size), load(currents, size), repeat(1.0), repeat(0.0)
    for row in range(0, size, LANES):
        v_decay, i_to_v = load(v_decays, first + row), load(i_to_vs, first + row)
        current = current * kept + load(currents, row)
        store(vs, row, v)
        store(currents, row, current)
        v, kept = v * v_decay + current * i_to_v, i_to_v * lost + v_decay
        highest = larger(highest, v)
    store(vs, size, v)
    return float(lanes.largest(highest))


@kernel
def _search(
    events: EventEngine, weights: Floats, pattern: int, floor: float, ceiling: float
) -> tuple[float, int, float]:
    psp, times, vs = events.psp, events.times, events.vs
    start, stop = events.offsets[pattern], events.offsets[pattern + 1]
    first = events.firsts[pattern]
    n_steps = (stop - start + LANES - 1) // LANES
    highest = _run_strips(events, weights, first, n_steps * LANES)
    if highest > ceiling and not events.shunts:
        return highest, -1, 0.0

    # Few gaps can hold more than that. While I > 0, v exp(leak t) only grows, and otherwise v stays
    # below its start or below rest: this bounds a gap with no logarithm.
    bar = min(max(floor, highest), ceiling)
    best, best_spike, best_lag = 0.0, -1, 0.0
    fired = False
    for step in range(n_steps):
        row = step * LANES
        pending = lanes.reaches(
            load(vs, row + LANES), load(events.strips.v_decay, first + row) * bar
        )
        while pending:
            lane = trailing_zeros(pending)
            pending &= pending - 1
            spike, place = start + lane * n_steps + step, np.uint64(row + lane)
            if spike >= stop:
                break
            v, current, top = vs[place], events.currents[place], vs[row + lane + LANES]
            lag = (times[spike + 1] if spike + 1 < stop else events.t_stop) - times[spike]
            # The potential is concave while it rises, so its tangent bounds it too.
            drive, turning = psp.gain * current, psp.leak * top
            i_decay = events.strips.v_decay[first + row + lane] - (
                events.strips.i_to_v[first + row + lane] * psp.excess / psp.gain
            )
            if (drive * i_decay <= turning) & (v + (drive - psp.leak * v) * lag >= bar):
                top, lag = crest(psp, v, current, lag)
            if top > ceiling:
                if not fired or spike < best_spike:
                    fired, best_spike = True, spike
                    best, best_lag = crest(psp, v, current, events.t_stop - times[spike])
            elif not fired and (top > best or (top == best and spike < best_spike)):
                best, best_spike, best_lag = top, spike, lag
    return best, best_spike, best_lag


@kernel
def fill_peaks(
    room: EventEngine, weights: Floats, start: int, peaks: Floats, times: Floats
) -> None:
    """Fill in the peaks of consecutive patterns, and their times where they rise above rest.

    One pattern is laid out at a time, so that its decay factors never leave the cache.
    """
    room, weights = borrowed(room), borrowed(weights)
    for k in range(len(peaks)):
        _lay_out(room, start + k)
        peaks[k], spike, lag = _search(room, weights, start + k, 0.0, np.inf)
        if spike >= 0:
            times[k] = min(room.times[spike] + lag, room.t_stop)


def find_peaks(spikes: Spikes, psp: PSP, weights: Floats) -> tuple[Floats, Floats]:
    """Return each pattern's peak and its time; a potential that never rises peaks at the start."""
    peaks, times = np.empty(len(spikes)), np.full(len(spikes), spikes.t_start)

    def fill(start: int, stop: int) -> None:
        engine = EventEngine.in_passing(spikes, psp)
        fill_peaks(engine, weights, start, peaks[start:stop], times[start:stop])

    in_pieces(fill, len(spikes), min(len(spikes.times) // _SPIKES_PER_PIECE, 4 * thread_count()))
    return peaks, times
