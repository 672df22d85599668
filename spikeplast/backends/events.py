"""The exact, event-driven potential of a neuron with double-exponential PSPs.

Between two input spikes the potential has at most one maximum, so one pass over the spikes finds
the peak with no time grid. Only differences of times are exponentiated, so nothing overflows.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array, Floats, Ints
from ..data import Spikes
from ..psp import FORGOTTEN, PSP
from .exponential import decay
from .jit import kernel, kernel_with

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
    path: Floats
    """Room for v and I at each spike of one pattern."""

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP) -> Self:
        """Prepare all trials."""
        events = cls.with_room(spikes, psp, len(spikes.times))
        _fill_all(events)
        return events

    @classmethod
    def with_room(cls, spikes: Spikes, psp: PSP, n_spikes: int | None = None) -> Self:
        """Leave the decay factors to be filled in: for so many spikes, or for any one pattern."""
        longest = int(np.diff(spikes.offsets).max(initial=0))
        v_decay, i_to_v, i_decay = np.empty((3, longest if n_spikes is None else n_spikes))
        return cls(
            psp,
            float(spikes.t_stop),
            spikes.offsets,
            spikes.inputs,
            spikes.times,
            v_decay,
            i_to_v,
            i_decay,
            np.ones(spikes.n_inputs),
            TraceBuffer.empty(spikes.n_inputs),
            np.empty((2, longest + 1)),
        )

    def refresh(self, weights: Array) -> None:
        """Nothing here depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, tuple[int, float]]:
        """Return the peak, with the last spike before it (-1 for none) and the lag from that."""
        peak, spike, lag = _search(self, weights, pattern, self.offsets[pattern], floor, ceiling)
        return peak, (spike, lag)

    def find_traces(
        self, weights: Array, pattern: int, where: tuple[int, float]
    ) -> tuple[Ints, Floats]:
        """Walk back from the peak, carrying the share that is left of v and of I."""
        (spike, lag), first = where, self.offsets[pattern]
        if spike < 0:
            # The potential never left rest, where all traces are 0 and nothing could be learned.
            _, spike, lag = _search(self, self.unit_weights, pattern, first, 0.0, np.inf)
        of_v = potential_after(self.psp, 1.0, 0.0, lag)
        of_current = potential_after(self.psp, 0.0, 1.0, lag)
        n_active = 0
        while spike >= first and of_v > FADED:
            n_active = add_trace(self.buffer, n_active, self.inputs[spike], of_current)
            spike -= 1
            of_current = of_v * self.i_to_v[spike] + of_current * self.i_decay[spike]
            of_v *= self.v_decay[spike]
        return collect_traces(self.buffer, n_active)


@kernel_with(forceinline=True)
def _propagators(psp: PSP, lag: float) -> tuple[float, float, float]:
    v_decay = decay(min(lag * psp.leak, FORGOTTEN))[0] * (lag * psp.leak < FORGOTTEN)
    faster, less_one = decay(min(lag * psp.excess, FORGOTTEN))
    return v_decay, v_decay * less_one * (-psp.gain / psp.excess), v_decay * faster


@kernel_with(forceinline=True)
def _gap_after(events: Events, spike: int, stop: int) -> float:
    end = events.times[spike + 1] if spike + 1 < stop else events.t_stop
    return float(end - events.times[spike])


@kernel
def _fill(events: Events, pattern: int, first: int) -> None:
    """Work out one pattern's decay factors, and store them from position `first` on."""
    psp, times = events.psp, events.times[events.offsets[pattern] : events.offsets[pattern + 1]]
    v_decay, i_to_v, i_decay = events.v_decay[first:], events.i_to_v[first:], events.i_decay[first:]
    last = len(times) - 1
    for k in range(last):
        v_decay[k], i_to_v[k], i_decay[k] = _propagators(psp, times[k + 1] - times[k])
    if last >= 0:
        v_decay[last], i_to_v[last], i_decay[last] = _propagators(psp, events.t_stop - times[last])


@kernel
def _fill_all(events: Events) -> None:
    for pattern in range(len(events.offsets) - 1):
        _fill(events, pattern, events.offsets[pattern])


@kernel_with(forceinline=True)
def _search(
    events: Events, weights: Array, pattern: int, first: int, floor: float, ceiling: float
) -> tuple[float, int, float]:
    """Find the peak of a pattern whose decay factors are stored from position `first` on."""
    start, stop = events.offsets[pattern], events.offsets[pattern + 1]
    psp, inputs = events.psp, events.inputs[start:stop]
    v_decay, i_to_v, i_decay = events.v_decay[first:], events.i_to_v[first:], events.i_decay[first:]
    vs, currents = events.path[0], events.path[1]

    # First the potential at every spike, with no branch that the data could make unpredictable.
    v = current = kept = highest = vs[0] = 0.0
    n_seen = len(inputs)
    for k in range(len(inputs)):
        current = currents[k] = current * kept + weights[inputs[k]]
        kept = i_decay[k]
        v = vs[k + 1] = v * v_decay[k] + current * i_to_v[k]
        highest = v if v > highest else highest
        if v > ceiling:
            n_seen = k + 1
            break

    # Then the few gaps that could hold more. While I > 0, v exp(leak t) only grows, and otherwise
    # v stays below its start or below rest: this bounds a gap with no logarithm.
    bar = min(max(floor, highest), ceiling)
    best, best_spike, best_lag = 0.0, -1, 0.0
    for k in range(n_seen):
        if vs[k + 1] >= bar * v_decay[k]:
            top, lag = vs[k + 1], _gap_after(events, start + k, stop)
            drive = psp.gain * currents[k]
            turns = drive * i_decay[k] <= psp.leak * top
            # A rising potential is concave, so its tangent bounds it too.
            if turns & (vs[k] + (drive - psp.leak * vs[k]) * lag >= bar):
                top, lag = crest(psp, vs[k], currents[k], lag)
            if top > ceiling:
                top, lag = crest(psp, vs[k], currents[k], events.t_stop - events.times[start + k])
                return top, start + k, lag
            if top > best:
                best, best_spike, best_lag = top, start + k, lag
    return best, best_spike, best_lag


@kernel
def fill_peaks(room: Events, weights: Floats, start: int, peaks: Floats, times: Floats) -> None:
    """Fill in the peaks of consecutive patterns, and their times where they rise above rest.

    One pattern's decay factors are worked out at a time, so they never leave the cache.
    """
    for k in range(len(peaks)):
        _fill(room, start + k, 0)
        peaks[k], spike, lag = _search(room, weights, start + k, 0, 0.0, np.inf)
        if spike >= 0:
            times[k] = min(room.times[spike] + lag, room.t_stop)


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
    start, stop = events.offsets[pattern], events.offsets[pattern + 1]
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
