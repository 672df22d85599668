"""The exact, event-driven potential of a neuron with double-exponential PSPs.

Between two input spikes the potential has at most one maximum, so one pass over the spikes finds
the peak with no time grid. Only differences of times are exponentiated, so nothing overflows.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, Floats, Ints
from ..data import Spikes
from ..psp import PSP
from .jit import kernel, kernel_with, signed

# Spikes whose share of the potential has decayed below this leave no trace.
FADED = 1e-12


class TraceBuffer(NamedTuple):
    """Room to add up the traces of spikes by input."""

    sums: Floats
    inputs: Ints
    traces: Floats

    @classmethod
    def empty(cls, n_inputs: int) -> Self:
        """Make room for this many inputs."""
        return cls(np.zeros(n_inputs), np.empty(n_inputs + 1, np.uint32), np.empty(n_inputs))


@kernel_with(forceinline=True)
def add_trace(buffer: TraceBuffer, n_active: int, source: int, trace: float) -> int:
    """Add one spike's trace to its input's, and return the number of active inputs."""
    before = buffer.sums[source]
    buffer.sums[source] = before + trace
    buffer.inputs[n_active] = source
    return n_active + int((before == 0) & (trace > 0))


@kernel_with(forceinline=True)
def collect_traces(buffer: TraceBuffer, n_active: int) -> tuple[Ints, Floats]:
    """Return the active inputs and their traces, and clear the sums."""
    for slot in range(n_active):
        buffer.traces[slot] = buffer.sums[buffer.inputs[slot]]
        buffer.sums[buffer.inputs[slot]] = 0.0
    return buffer.inputs[:n_active], buffer.traces[:n_active]


@kernel_with(forceinline=True)
def potential_after(psp: PSP, v: float, current: float, lag: float) -> float:
    """Return the potential after `lag` ms without input."""
    charge = -math.expm1(-psp.excess * lag) / psp.excess
    return math.exp(-psp.leak * lag) * (v + psp.gain * current * charge)


@kernel
def crest(psp: PSP, v: float, current: float, longest: float) -> tuple[float, float]:
    """Return the highest potential within `longest` ms without input, and when it comes."""
    drive = psp.gain * current
    if drive <= 0 or drive <= psp.leak * v:
        return v, 0.0
    charge = (drive - psp.leak * v) / (drive * (psp.leak + psp.excess))
    lag = longest
    if psp.excess * charge < 1:
        lag = min(longest, -math.log1p(-psp.excess * charge) / psp.excess)
    return potential_after(psp, v, current, lag), lag


class Events(NamedTuple):
    """Spike patterns with the decay from each spike to the next, which no weight affects."""

    psp: PSP
    t_stop: float
    offsets: Ints
    inputs: Ints
    times: Floats
    v_decay: Floats
    i_to_v: Floats
    i_decay: Floats
    unit_weights: Floats
    buffer: TraceBuffer

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, start: int = 0, stop: int | None = None) -> Self:
        """Prepare all trials, or those from `start` up to `stop`."""
        offsets = spikes.offsets[start : (len(spikes) if stop is None else stop) + 1]
        span = slice(offsets[0], offsets[-1])
        offsets, times = offsets - offsets[0], spikes.times[span]
        gaps = np.empty(len(times))
        np.subtract(times[1:], times[:-1], out=gaps[:-1])
        last = offsets[1:][offsets[1:] > offsets[:-1]] - 1
        gaps[last] = spikes.t_stop - times[last]
        return cls(
            psp,
            float(spikes.t_stop),
            offsets.view(np.uint64),
            spikes.inputs[span],
            times,
            *psp.propagators(gaps),
            np.ones(spikes.n_inputs),
            TraceBuffer.empty(spikes.n_inputs),
        )

    def refresh(self, weights: Array) -> None:
        """Nothing here depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, tuple[int, float]]:
        """Return the peak, with the last spike before it (-1 for none) and the lag from that."""
        peak, spike, lag = _search(self, weights, pattern, floor, ceiling)
        return peak, (spike, lag)

    def find_traces(
        self, weights: Array, pattern: int, where: tuple[int, float]
    ) -> tuple[Ints, Floats]:
        """Walk back from the peak, carrying the share that is left of v and of I."""
        spike, lag = where
        if spike < 0:
            # The potential never left rest, where all traces are 0 and nothing could be learned.
            _, spike, lag = _search(self, self.unit_weights, pattern, 0.0, np.inf)
        of_v = potential_after(self.psp, 1.0, 0.0, lag)
        of_current = potential_after(self.psp, 0.0, 1.0, lag)
        first = np.int64(self.offsets[pattern])
        n_active = 0
        while spike >= first and of_v > FADED:
            n_active = add_trace(self.buffer, n_active, self.inputs[spike], of_current)
            spike -= 1
            of_current = of_v * self.i_to_v[spike] + of_current * self.i_decay[spike]
            of_v *= self.v_decay[spike]
        return collect_traces(self.buffer, n_active)


@kernel_with(forceinline=True)
def _gap_after(events: Events, spike: int, stop: int) -> float:
    following = np.uint64(spike) + np.uint64(1)
    end = events.times[following] if following < stop else events.t_stop
    return float(end - events.times[spike])


@kernel_with(forceinline=True)
def _search(
    events: Events, weights: Array, pattern: int, floor: float, ceiling: float
) -> tuple[float, int, float]:
    psp, inputs = events.psp, events.inputs
    v_decay, i_to_v, i_decay = events.v_decay, events.i_to_v, events.i_decay
    stop = events.offsets[pattern + 1]
    best, best_spike, best_lag = max(floor, 0.0), -1, 0.0
    v = current = kept = 0.0
    for spike in range(events.offsets[pattern], stop):
        current = current * kept + weights[inputs[spike]]
        kept = i_decay[spike]
        v_next = v * v_decay[spike] + current * i_to_v[spike]
        # While current > 0, v exp(leak t) only grows: this bounds the interval with no logarithm.
        if v_next >= best * v_decay[spike] and current > 0:
            still_rising = psp.gain * current * kept > psp.leak * v_next
            if still_rising:
                top, lag = v_next, _gap_after(events, spike, stop)
            else:
                top, lag = crest(psp, v, current, _gap_after(events, spike, stop))
            if top > ceiling:
                top, lag = crest(psp, v, current, events.t_stop - events.times[spike])
                return top, signed(spike), lag
            if top > best:
                best, best_spike, best_lag = top, signed(spike), lag
        v = v_next
    return best if best_spike >= 0 else 0.0, best_spike, best_lag


@kernel
def fill_peaks(events: Events, weights: Floats, peaks: Floats, peak_times: Floats) -> None:
    """Fill in each pattern's peak, and its time if it rises above rest."""
    for pattern in range(len(peaks)):
        peaks[pattern], spike, lag = _search(events, weights, pattern, 0.0, np.inf)
        if spike >= 0:
            peak_times[pattern] = min(events.times[spike] + lag, events.t_stop)


@kernel
def upward_crossings(events: Events, weights: Floats, pattern: int, level: float) -> Floats:
    """Return the times at which one pattern's potential rises through a positive level."""
    start, stop = events.offsets[pattern], events.offsets[pattern + 1]
    crossings = np.empty(stop - start)
    n_crossings = 0
    v = current = 0.0
    for spike in range(start, stop):
        current += weights[events.inputs[spike]]
        v_next = v * events.v_decay[spike] + current * events.i_to_v[spike]
        if v <= level and v_next >= level * events.v_decay[spike]:
            top, above = crest(events.psp, v, current, _gap_after(events, spike, stop))
            if top > level or v_next > level:
                below = 0.0
                for _ in range(60):
                    middle = (below + above) / 2
                    if potential_after(events.psp, v, current, middle) > level:
                        above = middle
                    else:
                        below = middle
                crossings[n_crossings] = events.times[spike] + above
                n_crossings += 1
        v, current = v_next, current * events.i_decay[spike]
    return crossings[:n_crossings]


@kernel
def potential_at(events: Events, weights: Floats, pattern: int, times: Floats) -> Floats:
    """Return one pattern's potential at ascending times."""
    potential = np.zeros(len(times))
    start, stop = np.int64(events.offsets[pattern]), np.int64(events.offsets[pattern + 1])
    latest = start - 1
    v = current = 0.0
    for sample, time in enumerate(times):
        while latest + 1 < stop and events.times[latest + 1] <= time:
            if latest >= start:
                v = v * events.v_decay[latest] + current * events.i_to_v[latest]
                current *= events.i_decay[latest]
            latest += 1
            current += weights[events.inputs[latest]]
        if latest >= start:
            potential[sample] = potential_after(events.psp, v, current, time - events.times[latest])
    return potential
