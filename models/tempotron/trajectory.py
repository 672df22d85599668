"""The exact potential of a neuron with double-exponential PSPs, one spike after another.

The neuron follows v' = -leak v + gain I and I' = -(leak + excess) I, with the rates in `PSP`.
An input spike adds its weight to the current I. Times are in ms, and a lag is a time since a spike.
Only lags are exponentiated, so late spikes cause no overflow.
"""

import math

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.inline_helpers import array_helper, inline_helper
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.backends.lanes import Lanes, exceeds, smaller
from spikeplast.psp import PSP

# Halving an interval this often reaches the precision of a float.
_BISECTIONS = 60


@inline_helper
def propagators(psp: PSP, lag: Lanes, forgotten: float) -> tuple[Lanes, Lanes, Lanes]:
    """Return how much of v, of I into v, and of I is left after each lag in a vector.

    All three are 0 after `forgotten` time constants. Only kernels can call this.
    """
    v_decay, leak_expm1 = exp_and_expm1_of_minus(smaller(lag * psp.leak, forgotten))
    v_decay = v_decay * exceeds(forgotten, lag * psp.leak)
    if abs(psp.excess - 3 * psp.leak) < 1e-15 * psp.leak:
        # With the usual tau_s = tau_m / 4, the second exponential is the cube of the first.
        excess_expm1 = leak_expm1 * (leak_expm1 * (leak_expm1 + 3.0) + 3.0)
    else:
        _, excess_expm1 = exp_and_expm1_of_minus(smaller(lag * psp.excess, forgotten))
    i_to_v = v_decay * excess_expm1 * (-psp.gain / psp.excess)
    i_decay = v_decay * excess_expm1 + v_decay
    return v_decay, i_to_v, i_decay


@inline_helper
def potential_after(psp: PSP, v: float, current: float, lag: float) -> float:
    """Return the potential after `lag` ms without input."""
    charge = -math.expm1(-psp.excess * lag) / psp.excess
    return math.exp(-psp.leak * lag) * (v + psp.gain * current * charge)


@inline_helper
def peak_after(psp: PSP, v: float, current: float, longest: float) -> tuple[float, float]:
    """Return the highest potential within `longest` ms without input, and its lag."""
    drive = psp.gain * current
    if drive <= 0 or drive <= psp.leak * v:
        return v, 0.0
    # Solve v' = 0 for the `charge` of `potential_after`, and then for the lag.
    charge = (drive - psp.leak * v) / (drive * (psp.leak + psp.excess))
    lag = longest
    if psp.excess * charge < 1:
        lag = min(longest, -math.log1p(-psp.excess * charge) / psp.excess)
    return potential_after(psp, v, current, lag), lag


@inline_helper
def evolve(psp: PSP, v: float, current: float, lag: float) -> tuple[float, float]:
    """Return v and I after `lag` ms without input."""
    return potential_after(psp, v, current, lag), current * math.exp(-(psp.leak + psp.excess) * lag)


@array_helper
def upward_crossings(psp: PSP, times: Floats, kicks: Floats, t_stop: float, level: float) -> Floats:
    """Return the times when v rises through a level above 0. `kicks` has each spike's weight."""
    crossings = np.empty(len(times))
    n_crossings = _fill_crossings(psp, times, kicks, t_stop, level, crossings)
    return crossings[:n_crossings]


@kernel_without_allocation()
def _fill_crossings(
    psp: PSP, times: Floats, kicks: Floats, t_stop: float, level: float, crossings: Floats
) -> int:
    n_crossings = 0
    v = 0.0
    current = 0.0
    for spike, time in enumerate(times):
        current += kicks[spike]
        next_time = times[spike + 1] if spike + 1 < len(times) else t_stop
        gap = next_time - time
        peak, peak_lag = peak_after(psp, v, current, gap)
        if v <= level < peak:
            # The lags at which v is known to be below and above the level.
            below = 0.0
            above = peak_lag
            for _ in range(_BISECTIONS):
                middle = (below + above) / 2
                if potential_after(psp, v, current, middle) > level:
                    above = middle
                else:
                    below = middle
            crossings[n_crossings] = time + above
            n_crossings += 1
        v, current = evolve(psp, v, current, gap)
    return n_crossings


@array_helper
def potential_at(psp: PSP, times: Floats, kicks: Floats, samples: Floats) -> Floats:
    """Return the potential at ascending sample times. `kicks` has each spike's weight."""
    potential = np.zeros(len(samples))
    _fill_potential(psp, times, kicks, samples, potential)
    return potential


@kernel_without_allocation()
def _fill_potential(
    psp: PSP, times: Floats, kicks: Floats, samples: Floats, potential: Floats
) -> None:
    n_arrived = 0
    v = 0.0
    current = 0.0
    for slot, sample in enumerate(samples):
        while n_arrived < len(times) and times[n_arrived] <= sample:
            previous = max(n_arrived - 1, 0)
            v, current = evolve(psp, v, current, times[n_arrived] - times[previous])
            current += kicks[n_arrived]
            n_arrived += 1
        if n_arrived:
            potential[slot] = potential_after(psp, v, current, sample - times[n_arrived - 1])
