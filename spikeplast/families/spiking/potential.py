"""Helpers with which a rule's `update` examines the potential of one neuron in a finished trial.

The simulation does not store the potential. These functions compute it again from the `Trial`
event, which lists the neuron's input spikes, recurrent spikes and output spikes. A PSP is the
potential that one spike of weight 1 causes. Times are in ms, on the clock of the trial.

Between events, dv/dt = gain * current - leak * v, and the current decays at the rate `fade`.
"""

import math
from typing import NamedTuple

from spikeplast.arrays import Floats
from spikeplast.backends.jit import kernel_without_allocation
from .membrane import propagators, time_to_peak
from .rule import Trial

# After this many of the slower time constant, a PSP is smaller than the rounding error.
_PSP_LENGTH = 40.0


class PotentialSummary(NamedTuple):
    """What `replay` finds."""

    peak_time: float
    """The time of the highest peak that made no spike; `t_start` if there is none."""
    peak_height: float
    """The potential at that peak; minus infinity if there is none."""
    shallowest_time: float
    """The time of the output spike with the smallest slope; `t_start` if there is none."""
    mean_at_spikes: float
    """The mean potential at the output spikes. It is the threshold if `membrane` is right."""


@kernel_without_allocation()
def add_psps(event: Trial, time: float, factor: float, weights: Floats) -> None:
    """Add to each weight `factor` times the sum of its synapse's PSPs at this time.

    That sum is the derivative of the potential at this time with respect to the weight.
    """
    oldest = time - _PSP_LENGTH / min(event.membrane.leak, event.membrane.fade)
    for k in range(len(event.input_times)):
        arrival = event.input_times[k]
        if arrival >= time:
            break
        if arrival > oldest:
            _, psp, _ = propagators(event.membrane, time - arrival)
            weights[event.input_synapses[k]] += factor * psp


@kernel_without_allocation()
def highest_peak(event: Trial, weights: Floats) -> float:
    """Return the time of the highest peak of the potential that made no spike.

    If the potential never rose, return the time at which the PSP of the middle input spike peaks,
    so that a rule still has a weight to raise.
    """
    time = replay(event, weights).peak_time
    if time == event.t_start and len(event.input_times):
        middle = event.input_times[len(event.input_times) // 2]
        return min(middle + time_to_peak(event.membrane, 0.0, 1.0), event.t_stop)
    return time


@kernel_without_allocation()
def shallowest_spike(event: Trial, weights: Floats) -> float:
    """Return the time of the output spike at which the potential rose most slowly."""
    return replay(event, weights).shallowest_time


@kernel_without_allocation()
def replay(event: Trial, weights: Floats) -> PotentialSummary:
    """Follow the potential through the trial, from one event to the next.

    The threshold is not tested: the neuron is reset at the output spikes that the trial lists.
    """
    membrane = event.membrane
    now = event.t_start
    v = 0.0
    current = 0.0
    refractory_end = math.inf  # Infinite while the neuron is not refractory.

    # How many spikes of each kind have been handled, which is also the index of the next one.
    n_inputs = 0
    n_recurrent = 0
    n_outputs = 0

    peak_time = event.t_start
    peak_height = -math.inf
    shallowest_time = event.t_start
    smallest_slope = math.inf
    sum_at_spikes = 0.0

    while True:
        input_time = _time_or_infinity(event.input_times, n_inputs)
        recurrent_time = _time_or_infinity(event.recurrent_times, n_recurrent)
        output_time = _time_or_infinity(event.output_times, n_outputs)
        time = min(min(input_time, recurrent_time), min(output_time, refractory_end), event.t_stop)

        # Advance to the next event. If the slope changes its sign on the way, there is a peak.
        is_refractory = refractory_end != math.inf
        was_rising = (
            not is_refractory and membrane.gain * current > membrane.leak * v and current > 0
        )
        v_factor, psp, current_factor = propagators(membrane, time - now)
        next_v = v * v_factor + current * psp
        next_current = current * current_factor
        slope = membrane.gain * next_current - membrane.leak * next_v
        if was_rising and slope <= 0 and time != output_time:
            lag = time_to_peak(membrane, v, current)
            v_factor, psp, _ = propagators(membrane, lag)
            height = v * v_factor + current * psp
            if height > peak_height:
                peak_time = now + lag
                peak_height = height
        now = time
        v = membrane.reset if is_refractory else next_v
        current = next_current

        # Handle the event.
        if time == output_time:
            if slope < smallest_slope:
                shallowest_time = time
                smallest_slope = slope
            sum_at_spikes += v
            v = membrane.reset
            refractory_end = time + membrane.refractory
            n_outputs += 1
            continue
        if time == refractory_end:
            refractory_end = math.inf
            continue
        is_last = time == event.t_stop
        if not is_last:
            if time == recurrent_time:
                current += event.recurrent_weights[n_recurrent]
                n_recurrent += 1
            else:
                current += weights[event.input_synapses[n_inputs]]
                n_inputs += 1

        # An inhibitory spike, or the end of the trial, can stop a rise. That is a peak too.
        stops_rising = is_last or membrane.gain * current <= membrane.leak * v
        if was_rising and slope > 0 and stops_rising and v > peak_height:
            peak_time = time
            peak_height = v
        if is_last:
            return PotentialSummary(
                peak_time=peak_time,
                peak_height=peak_height,
                shallowest_time=shallowest_time,
                mean_at_spikes=sum_at_spikes / max(n_outputs, 1),
            )


@kernel_without_allocation(forceinline=True)
def _time_or_infinity(times: Floats, index: int) -> float:
    return times[index] if index < len(times) else math.inf
