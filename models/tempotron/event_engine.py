"""The event engine: the exact peak of a tempotron's potential, with no time grid.

Between two input spikes the potential has at most one maximum, so the spikes alone decide the
peak. A screen in single precision settles most patterns, and leaves a few gaps of the others.
Only there is the potential summed in full precision.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.float32 import bits_of, from_bits
from spikeplast.backends.jit import interrupts_deferred, kernel_without_allocation, signed
from spikeplast.backends.lanes import aligned_zeros, gather, load, repeat, store
from spikeplast.backends.parts import part
from spikeplast.backends.references import by_address, lent
from spikeplast.backends.threads import in_pieces, thread_count
from spikeplast.data import Spikes
from spikeplast.psp import FORGOTTEN, PSP
from .strips import Strips, lay_out, screen
from .traces import FADED, TraceBuffer, add_trace, collect_traces
from .trajectory import crest, evolve, propagators
from .witnesses import Witnesses, fetch, lower_bound, remember

_SPIKES_PER_PIECE = 500_000
# After this many time constants, a spike's share of the potential is below the rounding error.
_MEMORY = 38.0


@by_address
class EventEngine(NamedTuple):
    """Spike patterns, prepared for finding their peaks under any weights."""

    psp: PSP
    t_stop: float
    shunts: bool
    """If not, any value above the ceiling may stand for a peak that is above it."""
    offsets: Ints
    inputs: Ints
    times: Floats
    strips: Strips
    witnesses: Witnesses
    weights: Floats
    rough_weights: Array
    """The present weights and a row of ones, in full and in single precision."""
    largest_weight: Floats
    in_v: Floats
    in_current: Floats
    traces: Floats
    """Room for the shares of some spikes in v and in I at a spike, and in v at the peak."""
    summed: Ints
    """The first spike that the last sum could have used, its oldest, and its last."""
    buffer: TraceBuffer
    peak_times: Floats

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, shunts: bool = False) -> Self:
        """Prepare all patterns, to be searched many times."""
        events = cls.allocate(spikes, psp, shunts, keep=True)
        events.lay_out()
        return events

    @classmethod
    def in_passing(cls, spikes: Spikes, psp: PSP) -> Self:
        """Allocate memory for one pattern at a time, as `search` needs."""
        return cls.allocate(spikes, psp, False, keep=False)

    @classmethod
    def allocate(cls, spikes: Spikes, psp: PSP, shunts: bool, keep: bool) -> Self:
        """Allocate memory; if it is to keep all patterns, `lay_out` comes next."""
        strips = Strips.empty(spikes, psp, keep)
        return cls(
            psp,
            float(spikes.t_stop),
            shunts,
            spikes.offsets,
            # Vector loads read raw memory, whatever the type and the strides of an array.
            np.ascontiguousarray(spikes.inputs, np.uint32),
            np.ascontiguousarray(spikes.times, np.float64),
            strips,
            Witnesses.empty(spikes, psp, keep and not shunts),
            np.ones((2, spikes.n_inputs)),
            np.ones((2, spikes.n_inputs), np.float32),
            np.zeros(1),
            aligned_zeros(len(strips.vs)),
            aligned_zeros(len(strips.vs)),
            aligned_zeros(len(strips.vs)),
            np.full(3, -1),
            TraceBuffer.empty(spikes.n_inputs),
            np.empty(len(spikes)),
        )

    def lay_out(self) -> None:
        """Divide all patterns into strips."""
        _visit(self, 0, len(self.peak_times), True, np.empty(0), np.nan)

    def search(self, weights: Array, peaks: Floats, threshold: float, first: int) -> None:
        """Do what `epochs.find_peaks` does, and note the `peak_times`; for Python to call."""
        self.weights[0] = weights
        with np.errstate(over="ignore"):
            self.rough_weights[0] = weights
        # Laid out one at a time, a pattern's decay factors never leave the cache.
        with interrupts_deferred():
            _visit(self, first, len(peaks), not self.strips.firsts[-1], peaks, threshold)

    def expect(self, upcoming: Ints) -> None:
        """Prefetch the next witness now, and during the search the next pattern that needs one."""
        if len(upcoming) and self.witnesses.sufficed[upcoming[0]]:
            fetch(self.witnesses, signed(upcoming[0]))
        for pattern in upcoming:
            if not self.witnesses.sufficed[pattern]:
                self.strips.upcoming[0] = self.strips.firsts[pattern]
                break

    def refresh(self, weights: Array) -> None:
        """Keep the weights as floats of both precisions, and the largest of them."""
        exact, rough, largest = self.weights[0], self.rough_weights[0], np.int32(0)
        for i in range(len(weights)):
            exact[i] = rough[i] = weights[i]
            # Positive floats rank like their bits, and only a maximum of integers vectorises.
            largest = max(largest, bits_of(abs(np.float32(weights[i]))))
        self.largest_weight[0] = from_bits(largest)

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, tuple[int, float]]:
        """Return the peak, with the last spike before it (-1 for none) and the lag from that."""
        if ceiling < np.inf:
            rough, largest = self.rough_weights[0], self.largest_weight[0]
            least = lower_bound(self.witnesses, signed(pattern), rough, largest)
            self.witnesses.sufficed[pattern] = ceiling < least < np.inf
            if self.witnesses.sufficed[pattern]:
                return least, (-1, 0.0)
        for with_ones in range(2):
            peak, spike, lag = _search(self, with_ones, signed(pattern), floor, ceiling)
            if with_ones or peak > 0 or floor > 0:
                break
            # At rest all traces are 0 and nothing could be learned: take them at their maximum.
            floor, ceiling = 0.0, np.inf
        return 0.0 if with_ones else peak, (spike, lag)

    def find_traces(
        self, weights: Array, pattern: int, where: tuple[int, float]
    ) -> tuple[Ints, Floats]:
        """Return the PSPs of the spikes up to the peak, added up by input."""
        spike, lag = where
        n_active = 0
        if spike >= 0:
            start = self.offsets[pattern]
            if self.summed[0] != start or self.summed[2] != spike:
                _state_after(self, self.weights[0], start, spike)
            oldest = self.summed[1]
            v_decay, in_v, _ = propagators(self.psp, repeat(lag), FORGOTTEN)
            inputs, traces = self.inputs[oldest : spike + 1], self.traces
            for row in range(0, len(inputs), LANES):
                later = load(self.in_v, row) * v_decay + load(self.in_current, row) * in_v
                store(traces, row, later)
            faded = _first_within(self, oldest, spike, -math.log(FADED)) - oldest
            whole = 0.0
            for k in range(np.uint64(faded), np.uint64(len(inputs))):
                n_active = add_trace(self.buffer, n_active, inputs[k], traces[k])
                whole += traces[k]
            # A peak above the ceiling may ignore later inputs, and is then no real potential.
            if lag <= _gap_after(self, spike, self.offsets[pattern + 1]):
                remember(self.witnesses, signed(pattern), inputs, traces, whole)
        return collect_traces(self.buffer, n_active)


@part
def _gap_after(events: EventEngine, spike: int, stop: int) -> float:
    end: float = events.times[spike + 1] if spike + 1 < stop else events.t_stop
    return end - float(events.times[spike])


@part
def _first_within(events: EventEngine, start: int, spike: int, n_constants: float) -> int:
    """Return the first spike from `start` on that is at most so many time constants older."""
    earliest, count = events.times[spike] - n_constants / events.psp.leak, spike + 1 - start
    while count and events.times[np.uint64(start)] < earliest:
        half = count >> 1
        start += (count - half) * (events.times[np.uint64(start + half)] < earliest)
        count = half
    return start


@part
def _state_after(
    events: EventEngine, weights: Floats, start: int, spike: int
) -> tuple[float, float]:
    """Return the v and the I that the spikes from `start` to `spike` leave; keep their shares."""
    oldest, now = _first_within(events, start, spike, _MEMORY), events.times[spike]
    events.summed[0], events.summed[1], events.summed[2] = start, oldest, spike
    times, inputs = events.times[oldest : spike + 1], events.inputs[oldest : spike + 1]
    n_whole = len(times) // LANES * LANES
    # The last row is filled up with spikes of weight 0.
    store(events.in_v, n_whole, repeat(now))
    store(events.in_current, n_whole, repeat(0.0))
    for k in range(n_whole, len(times)):
        events.in_v[k], events.in_current[k] = times[k], weights[inputs[k]]
    v = current = repeat(0.0)
    for row in range(0, len(times), LANES):
        if row < n_whole:
            moments, kicks = load(times, row), gather(weights, inputs, row)
        else:
            moments, kicks = load(events.in_v, row), load(events.in_current, row)
        _, in_v, in_current = propagators(events.psp, now - moments, FORGOTTEN)
        store(events.in_v, row, in_v)
        store(events.in_current, row, in_current)
        v, current = kicks * in_v + v, kicks * in_current + current
    return lanes.total(v), lanes.total(current)


@part
def _search(
    events: EventEngine, with_ones: int, pattern: int, floor: float, ceiling: float
) -> tuple[float, int, float]:
    """Return the peak, the spike before it and the lag, for the weights or for weights of 1."""
    psp, times, strips, weights = events.psp, events.times, events.strips, events.weights[with_ones]
    start, stop = events.offsets[pattern], events.offsets[pattern + 1]
    rough, n_suspects = screen(
        strips,
        psp,
        events.rough_weights[with_ones],
        pattern,
        stop - start,
        floor,
        ceiling,
        events.shunts,
    )
    best, best_spike, best_lag = 0.0 if n_suspects else rough, -1, 0.0
    v, current, n_summed = 0.0, 0.0, 0
    for suspect in strips.suspects[:n_suspects]:
        spike = start + suspect
        gap = _gap_after(events, spike, stop)
        if gap == 0:
            continue
        if n_summed:
            v, current = evolve(psp, v, current, times[spike] - times[start + n_summed - 1])
        more_v, more_current = _state_after(events, weights, start + n_summed, spike)
        v, current, n_summed = v + more_v, current + more_current, suspect + 1
        top, lag = crest(psp, v, current, gap)
        if top > ceiling:
            top, lag = crest(psp, v, current, events.t_stop - times[spike])
            return top, spike, lag
        # A peak at a spike belongs to the gap that ends there.
        if top > best and lag > 0:
            best, best_spike, best_lag = top, spike, lag
    return best, best_spike, best_lag


@kernel_without_allocation()
def _visit(
    events: EventEngine, first: int, count: int, lays_out: bool, peaks: Floats, threshold: float
) -> None:
    """Lay consecutive patterns out, or search them, or both: one kernel compiles in less time."""
    events = lent(events)
    floor, ceiling = (0.0, np.inf) if np.isnan(threshold) else (threshold, threshold)
    for k in range(count):
        pattern, strips = first + k, events.strips
        strips.upcoming[0] = strips.firsts[pattern + 1]
        if lays_out:
            span = slice(events.offsets[pattern], events.offsets[pattern + 1])
            times, inputs = events.times[span], events.inputs[span]
            lay_out(strips, events.psp, pattern, times, inputs, events.t_stop)
        if len(peaks):
            peaks[k], spike, lag = _search(events, signed(0), pattern, floor, ceiling)
            events.peak_times[pattern] = events.times[spike] + lag if spike >= 0 else np.nan


def fill_peaks(
    engine: EventEngine, weights: Floats, start: int, peaks: Floats, times: Floats
) -> None:
    """Fill in the peaks of consecutive patterns, and their times where they rise above rest."""
    engine.search(weights, peaks, np.nan, start)
    found = engine.peak_times[start : start + len(peaks)]
    np.minimum(found, engine.t_stop, out=times, where=~np.isnan(found))


def find_peaks(spikes: Spikes, psp: PSP, weights: Floats) -> tuple[Floats, Floats]:
    """Return each pattern's peak and its time; a potential that never rises peaks at the start."""
    peaks, times = np.empty(len(spikes)), np.full(len(spikes), spikes.t_start)

    def fill(start: int, stop: int) -> None:
        engine = EventEngine.in_passing(spikes, psp)
        fill_peaks(engine, weights, start, peaks[start:stop], times[start:stop])

    in_pieces(fill, len(spikes), min(len(spikes.times) // _SPIKES_PER_PIECE, 4 * thread_count()))
    return peaks, times
