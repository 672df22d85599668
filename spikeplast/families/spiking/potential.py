"""What an `update` can work out about a trial's potential."""

import math

from spikeplast.arrays import Floats
from spikeplast.backends.jit import kernel_without_allocation
from .membrane import propagators, time_to_peak
from .rule import Trial

# A PSP that is older than this many of its slower time constant is below rounding.
_MEMORY = 40.0


@kernel_without_allocation()
def add_psps(event: Trial, time: float, factor: float, weights: Floats) -> None:
    """Add to each weight its synapse's PSP at this time, per unit of weight, times a factor."""
    oldest = time - _MEMORY / min(event.membrane.leak, event.membrane.fade)
    for k in range(len(event.input_times)):
        arrival = event.input_times[k]
        if arrival >= time:
            break
        if arrival > oldest:
            psp = propagators(event.membrane, time - arrival)[1]
            weights[event.input_synapses[k]] += factor * psp


@kernel_without_allocation()
def highest_peak(event: Trial, weights: Floats) -> float:
    """Return the time of the highest peak of the potential that made no spike.

    A neuron that never rose has none; it gets a time at which some PSP is at its peak.
    """
    time = replay(event, weights)[0]
    if time == event.t_start and len(event.input_times):
        middle = event.input_times[len(event.input_times) // 2]
        return min(middle + time_to_peak(event.membrane, 0.0, 1.0), event.t_stop)
    return time


@kernel_without_allocation()
def shallowest_spike(event: Trial, weights: Floats) -> float:
    """Return the time of the output spike at which the potential rose most slowly."""
    return replay(event, weights)[2]


@kernel_without_allocation()
def replay(event: Trial, weights: Floats) -> tuple[float, float, float, float]:
    """Follow the potential through a trial, with resets at the output spikes that there were.

    Return the time and the height of the highest peak that made no spike, the time of the
    shallowest spike, and the mean potential at the spikes.
    """
    membrane, outputs = event.membrane, event.output_times
    now, v, current, release = event.t_start, 0.0, 0.0, math.inf
    peak_time, peak, spike_time, least_slope, total = now, -math.inf, now, math.inf, 0.0
    k = fixed = fired = 0
    while True:
        arrival = event.input_times[k] if k < len(event.input_times) else math.inf
        echo = event.recurrent_times[fixed] if fixed < len(event.recurrent_times) else math.inf
        spike = outputs[fired] if fired < len(outputs) else math.inf
        time = min(min(arrival, echo), min(spike, release), event.t_stop)
        is_free = release == math.inf
        rose = is_free and membrane.gain * current > membrane.leak * v and current > 0
        v_left, psp, current_left = propagators(membrane, time - now)
        later_v, later_current = v * v_left + current * psp, current * current_left
        slope = membrane.gain * later_current - membrane.leak * later_v
        if rose and slope <= 0 and time != spike:
            lag = time_to_peak(membrane, v, current)
            v_left, psp, _ = propagators(membrane, lag)
            if v * v_left + current * psp > peak:
                peak_time, peak = now + lag, v * v_left + current * psp
        now, v, current = time, later_v if is_free else membrane.reset, later_current
        if time == spike:
            if slope < least_slope:
                spike_time, least_slope = time, slope
            total += v
            v, release, fired = membrane.reset, time + membrane.refractory, fired + 1
            continue
        if time == release:
            release = math.inf
            continue
        # An inhibitory spike, or the end of the trial, can cut a rise short.
        if time == event.t_stop:
            current = -math.inf
        elif time == echo:
            current, fixed = current + event.recurrent_weights[fixed], fixed + 1
        else:
            current, k = current + weights[event.input_synapses[k]], k + 1
        if rose and slope > 0 and membrane.gain * current <= membrane.leak * v and v > peak:
            peak_time, peak = time, v
        if time == event.t_stop:
            return peak_time, peak, spike_time, total / max(fired, 1)
