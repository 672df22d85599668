"""The event engine: the exact peak of a tempotron's potential, with no time grid.

The neuron has a potential v and a current I. An input spike adds its weight to I, and I flows
into v; `PSP` has the equations. A gap is the time from one input spike to the next. Within a gap
v has at most one maximum, so the spikes alone decide the peak. A search has up to three steps:

1. In training, a witness (a few stored spikes; `witnesses.py`) may prove that the pattern fires.
2. A screen in single precision (`strips.py`) finds the few gaps that can hold the peak.
3. Only in those candidate gaps is the potential computed in double precision.

The spikes of all patterns are in one array, and `spike` is an index into it. A spike's trace is
its contribution to the peak, per unit of weight. A peak below `floor` or above `ceiling` need not
be exact; see `families.tempotron.epochs.Engine`, the interface that this engine implements.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.float32 import bits_of, from_bits
from spikeplast.backends.inline_helpers import inline_helper
from spikeplast.backends.jit import interrupts_deferred, kernel_without_allocation, signed
from spikeplast.backends.lanes import aligned_zeros, gather, load, repeat, store
from spikeplast.backends.pointers import allow_pointer, pass_by_pointer
from spikeplast.backends.threads import in_pieces, thread_count
from spikeplast.data import Spikes
from spikeplast.psp import FORGOTTEN, PSP
from .strips import Strips, lay_out, screen
from .traces import FADED, TraceBuffer, add_trace, collect_traces
from .trajectory import evolve, peak_after, propagators
from .witnesses import Witnesses, lower_bound, prefetch_witness, store_witness

_SPIKES_PER_PIECE = 500_000
# After this many slow time constants, a spike's contribution to v is below the rounding error.
_MEMORY = 38.0
# After this many, its trace is below `FADED`.
_TRACE_MEMORY = -math.log(FADED)
_NO_SPIKE = -1
# The rows of `EventEngine.weights`.
_PRESENT_WEIGHTS = 0
_UNIT_WEIGHTS = 1
# The entries of `EventEngine.last_sum`.
_START = 0
_OLDEST = 1
_NEWEST = 2


@allow_pointer
class EventEngine(NamedTuple):
    """Spike patterns, prepared for finding their peaks under any weights."""

    psp: PSP
    t_stop: float
    shunts: bool
    """Whether the neuron ignores input after it has passed the ceiling.

    If it does not, any value above the ceiling may be returned for a peak that is above it.
    """
    offsets: Ints
    """Pattern p has the spikes from `offsets[p]` up to `offsets[p + 1]`."""
    inputs: Ints
    times: Floats
    strips: Strips
    witnesses: Witnesses
    weights: Floats
    """Two rows: the present weights, and weights of 1."""
    single_weights: Array
    """The same in single precision."""
    largest_weight: Floats
    """One value: the largest magnitude among the present weights."""
    last_sum: Ints
    """The spikes of the last call of `_state_after`: its start, the oldest it used, the newest."""
    in_v: Floats
    """Each spike's contribution to v in that call, per unit of weight, from the oldest on."""
    in_current: Floats
    """The same for I."""
    traces: Floats
    """The same for v at the peak."""
    buffer: TraceBuffer
    peak_times: Floats
    """For each pattern, the time of the peak that `search` found; NaN if it found none."""

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, shunts: bool = False) -> Self:
        """Prepare all patterns, to be searched many times."""
        engine = cls._allocate(spikes, psp, shunts=shunts, keeps_patterns=True)
        with interrupts_deferred():
            # With no peaks to fill in, this only lays out the strips of all patterns.
            _lay_out_and_search(engine, 0, len(spikes), True, np.empty(0), np.nan)
        return engine

    @classmethod
    def single_pattern_buffers(cls, spikes: Spikes, psp: PSP) -> Self:
        """Allocate memory for one pattern at a time. Such an engine can only `search`."""
        return cls._allocate(spikes, psp, shunts=False, keeps_patterns=False)

    @classmethod
    def in_passing(cls, spikes: Spikes, psp: PSP) -> Self:
        """The former name of `single_pattern_buffers`, which copies of the models of 0.1 use."""
        return cls.single_pattern_buffers(spikes, psp)

    @classmethod
    def _allocate(cls, spikes: Spikes, psp: PSP, shunts: bool, keeps_patterns: bool) -> Self:
        strips = Strips.empty(spikes, psp, keeps_patterns)
        most_spikes = len(strips.potentials)
        return cls(
            psp=psp,
            t_stop=float(spikes.t_stop),
            shunts=shunts,
            offsets=spikes.offsets,
            # Vector loads read raw memory, and ignore the type and the strides of an array.
            inputs=np.ascontiguousarray(spikes.inputs, np.uint32),
            times=np.ascontiguousarray(spikes.times, np.float64),
            strips=strips,
            witnesses=Witnesses.empty(spikes, psp, wanted=keeps_patterns and not shunts),
            weights=np.ones((2, spikes.n_inputs)),
            single_weights=np.ones((2, spikes.n_inputs), np.float32),
            largest_weight=np.zeros(1),
            last_sum=np.full(3, _NO_SPIKE),
            in_v=aligned_zeros(most_spikes),
            in_current=aligned_zeros(most_spikes),
            traces=aligned_zeros(most_spikes),
            buffer=TraceBuffer.empty(spikes.n_inputs),
            peak_times=np.empty(len(spikes)),
        )

    def search(self, weights: Array, peaks: Floats, threshold: float, first: int) -> None:
        """Fill in `peaks` and `peak_times` for the patterns from `first` on. Python calls this.

        If `threshold` is not NaN, a result may be any value on the same side of it as the peak.
        """
        self.weights[_PRESENT_WEIGHTS] = weights
        with np.errstate(over="ignore"):
            self.single_weights[_PRESENT_WEIGHTS] = weights
        # In single-pattern buffers every pattern starts at 0. Each is then laid out just before
        # its search, so its strips stay in the processor's cache.
        needs_layout = bool(self.strips.starts[-1] == 0)
        with interrupts_deferred():
            _lay_out_and_search(self, first, len(peaks), needs_layout, peaks, threshold)

    def expect(self, upcoming: Ints) -> None:
        """Prefetch the next pattern's witness, and choose the strips for the screen to prefetch."""
        if len(upcoming) and self.witnesses.sufficed[upcoming[0]]:
            prefetch_witness(self.witnesses, signed(upcoming[0]))
        for pattern in upcoming:
            if not self.witnesses.sufficed[pattern]:
                self.strips.prefetch_start[0] = self.strips.starts[pattern]
                break

    def refresh(self, weights: Array) -> None:
        """Copy the weights in both precisions, and find the largest magnitude."""
        doubles = self.weights[_PRESENT_WEIGHTS]
        singles = self.single_weights[_PRESENT_WEIGHTS]
        largest_bits = np.int32(0)
        for i in range(len(weights)):
            weight = weights[i]
            doubles[i] = weight
            singles[i] = weight
            # Positive floats have the order of their bits. Only an integer maximum vectorises.
            largest_bits = max(largest_bits, bits_of(abs(np.float32(weight))))
        self.largest_weight[0] = from_bits(largest_bits)

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, tuple[int, float]]:
        """Return the peak, the last spike before it (or -1), and the time from that spike."""
        if ceiling < np.inf:
            singles = self.single_weights[_PRESENT_WEIGHTS]
            least = lower_bound(self.witnesses, signed(pattern), singles, self.largest_weight[0])
            self.witnesses.sufficed[pattern] = ceiling < least < np.inf
            if self.witnesses.sufficed[pattern]:
                return least, (_NO_SPIKE, 0.0)
        # If v never rises above rest, all traces at its peak are 0 and the rule could not learn.
        # Then a second search, with weights of 1, finds where the traces are largest. Both
        # searches are one call in a loop, so that the code is compiled once.
        for row in range(_UNIT_WEIGHTS + 1):
            peak, spike, lag = _search(self, row, signed(pattern), floor, ceiling)
            if row == _UNIT_WEIGHTS:
                peak = 0.0
            elif peak > 0 or floor > 0:
                break
            floor = 0.0
            ceiling = np.inf
        return peak, (spike, lag)

    def find_traces(
        self, weights: Array, pattern: int, where: tuple[int, float]
    ) -> tuple[Ints, Floats]:
        """Return the inputs that spiked before the peak, and the sum of each one's traces."""
        spike, lag = where
        n_active = 0
        if spike != _NO_SPIKE:
            start = self.offsets[pattern]
            if self.last_sum[_START] != start or self.last_sum[_NEWEST] != spike:
                _state_after(self, self.weights[_PRESENT_WEIGHTS], start, spike)
            oldest = self.last_sum[_OLDEST]
            inputs = self.inputs[oldest : spike + 1]
            traces = self.traces
            v_decay, i_to_v, _ = propagators(self.psp, repeat(lag), FORGOTTEN)
            for row in range(0, len(inputs), LANES):
                at_peak = load(self.in_v, row) * v_decay + load(self.in_current, row) * i_to_v
                store(traces, row, at_peak)
            n_faded = _first_within(self, oldest, spike, _TRACE_MEMORY) - oldest
            trace_sum = 0.0
            # An unsigned index saves numba's test for a negative one.
            for k in range(np.uint64(n_faded), np.uint64(len(inputs))):
                n_active = add_trace(self.buffer, n_active, inputs[k], traces[k])
                trace_sum += traces[k]
            # A peak beyond the end of its gap ignores later input, so it cannot be a witness.
            if lag <= _gap_after(self, spike, self.offsets[pattern + 1]):
                store_witness(self.witnesses, signed(pattern), inputs, traces, trace_sum)
        return collect_traces(self.buffer, n_active)


@inline_helper
def _gap_after(engine: EventEngine, spike: int, stop: int) -> float:
    """Return the time to the next spike or to the end. The next pattern begins at `stop`."""
    end: float = engine.times[spike + 1] if spike + 1 < stop else engine.t_stop
    return end - float(engine.times[spike])


@inline_helper
def _first_within(engine: EventEngine, start: int, spike: int, n_time_constants: float) -> int:
    """Return the first spike from `start` on that is at most `n_time_constants` before `spike`."""
    earliest = engine.times[spike] - n_time_constants / engine.psp.leak
    count = spike + 1 - start
    # A binary search.
    while count and engine.times[np.uint64(start)] < earliest:
        half = count >> 1
        is_too_early = engine.times[np.uint64(start + half)] < earliest
        start += count - half if is_too_early else 0
        count = half
    return start


@inline_helper
def _state_after(
    engine: EventEngine, weights: Floats, start: int, spike: int
) -> tuple[float, float]:
    """Return v and I just after `spike`, from the spikes from `start` on.

    It also fills in `last_sum`, `in_v` and `in_current`.
    """
    oldest = _first_within(engine, start, spike, _MEMORY)
    now = engine.times[spike]
    engine.last_sum[_START] = start
    engine.last_sum[_OLDEST] = oldest
    engine.last_sum[_NEWEST] = spike
    times = engine.times[oldest : spike + 1]
    inputs = engine.inputs[oldest : spike + 1]

    # Pad the last, partial row of lanes with spikes of weight 0. Its times and weights are put
    # where its results will go.
    last_row = len(times) // LANES * LANES
    store(engine.in_v, last_row, repeat(now))
    store(engine.in_current, last_row, repeat(0.0))
    for k in range(last_row, len(times)):
        engine.in_v[k] = times[k]
        engine.in_current[k] = weights[inputs[k]]

    v = repeat(0.0)
    current = repeat(0.0)
    for row in range(0, len(times), LANES):
        if row < last_row:
            row_times = load(times, row)
            row_weights = gather(weights, inputs, row)
        else:
            row_times = load(engine.in_v, row)
            row_weights = load(engine.in_current, row)
        _, in_v, in_current = propagators(engine.psp, now - row_times, FORGOTTEN)
        store(engine.in_v, row, in_v)
        store(engine.in_current, row, in_current)
        v = row_weights * in_v + v
        current = row_weights * in_current + current
    return lanes.total(v), lanes.total(current)


@inline_helper
def _search(
    engine: EventEngine, weight_row: int, pattern: int, floor: float, ceiling: float
) -> tuple[float, int, float]:
    """Return the peak, the last spike before it (or -1), and the time from that spike."""
    psp = engine.psp
    times = engine.times
    weights = engine.weights[weight_row]
    start = engine.offsets[pattern]
    stop = engine.offsets[pattern + 1]
    estimate, n_candidates = screen(
        engine.strips,
        psp,
        weights=engine.single_weights[weight_row],
        pattern=pattern,
        n_spikes=stop - start,
        floor=floor,
        ceiling=ceiling,
        shunts=engine.shunts,
    )
    best = 0.0 if n_candidates else estimate
    best_spike = _NO_SPIKE
    best_lag = 0.0
    # The state just after the first `n_summed` spikes of the pattern.
    v = 0.0
    current = 0.0
    n_summed = 0
    for candidate in engine.strips.candidates[:n_candidates]:
        spike = start + candidate
        gap = _gap_after(engine, spike, stop)
        if gap == 0:
            continue
        if n_summed:
            v, current = evolve(psp, v, current, times[spike] - times[start + n_summed - 1])
        added_v, added_current = _state_after(engine, weights, start + n_summed, spike)
        v += added_v
        current += added_current
        n_summed = candidate + 1
        peak, lag = peak_after(psp, v, current, gap)
        if peak > ceiling:
            # Later input is ignored, so v may go on rising until the pattern ends.
            peak, lag = peak_after(psp, v, current, engine.t_stop - times[spike])
            return peak, spike, lag
        # A peak exactly at a spike belongs to the gap that ends there.
        if peak > best and lag > 0:
            best = peak
            best_spike = spike
            best_lag = lag
    return best, best_spike, best_lag


@kernel_without_allocation()
def _lay_out_and_search(
    engine: EventEngine, first: int, count: int, needs_layout: bool, peaks: Floats, threshold: float
) -> None:
    """For `count` patterns from `first` on, lay out the strips if asked, and fill in any `peaks`.

    One kernel for both jobs compiles faster than two.
    """
    engine = pass_by_pointer(engine)
    strips = engine.strips
    floor = 0.0 if np.isnan(threshold) else threshold
    ceiling = np.inf if np.isnan(threshold) else threshold
    for k in range(count):
        pattern = first + k
        strips.prefetch_start[0] = strips.starts[pattern + 1]
        if needs_layout:
            own = slice(engine.offsets[pattern], engine.offsets[pattern + 1])
            lay_out(
                strips, engine.psp, pattern, engine.times[own], engine.inputs[own], engine.t_stop
            )
        if len(peaks):
            peaks[k], spike, lag = _search(engine, _PRESENT_WEIGHTS, pattern, floor, ceiling)
            engine.peak_times[pattern] = np.nan if spike == _NO_SPIKE else engine.times[spike] + lag


def fill_peaks(
    engine: EventEngine, weights: Floats, start: int, peaks: Floats, times: Floats
) -> None:
    """Fill in the peaks of the patterns from `start` on, and the times of those above rest."""
    engine.search(weights, peaks, threshold=np.nan, first=start)
    found = engine.peak_times[start : start + len(peaks)]
    np.minimum(found, engine.t_stop, out=times, where=~np.isnan(found))


def find_peaks(spikes: Spikes, psp: PSP, weights: Floats) -> tuple[Floats, Floats]:
    """Return each pattern's peak and its time. A potential that never rises peaks at the start."""
    peaks = np.empty(len(spikes))
    times = np.full(len(spikes), spikes.t_start)

    def fill(start: int, stop: int) -> None:
        engine = EventEngine.single_pattern_buffers(spikes, psp)
        fill_peaks(engine, weights, start, peaks[start:stop], times[start:stop])

    n_pieces = min(len(spikes.times) // _SPIKES_PER_PIECE, 4 * thread_count())
    in_pieces(fill, n_items=len(spikes), n_pieces=n_pieces)
    return peaks, times
