"""The exact potential of a neuron with double-exponential PSPs, one spike after another.

Only differences of times are exponentiated, so nothing overflows.
"""

import math
from typing import Any

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.jit import kernel, kernel_without_allocation
from spikeplast.backends.lanes import exceeds, smaller
from spikeplast.backends.parts import also_in_kernels, part
from spikeplast.psp import PSP


@part
def propagators(psp: PSP, lag: Any, forgotten: float) -> tuple[Any, Any, Any]:
    """Do for lanes what `PSP.propagators` does; nothing outlasts `forgotten` time constants."""
    v_decay, slow = exp_and_expm1_of_minus(smaller(lag * psp.leak, forgotten))
    v_decay = v_decay * exceeds(forgotten, lag * psp.leak)
    if abs(psp.excess - 3 * psp.leak) < 1e-15 * psp.leak:
        # With the usual tau_s = tau_m / 4, one exponential is a power of the other.
        fast = slow * (slow * (slow + 3.0) + 3.0)
    else:
        fast = exp_and_expm1_of_minus(smaller(lag * psp.excess, forgotten))[1]
    return v_decay, v_decay * fast * (-psp.gain / psp.excess), v_decay * fast + v_decay


@also_in_kernels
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


@kernel
def evolve(psp: PSP, v: float, current: float, lag: float) -> tuple[float, float]:
    """Return v and I after `lag` ms without input."""
    return potential_after(psp, v, current, lag), current * math.exp(-(psp.leak + psp.excess) * lag)


@also_in_kernels
def upward_crossings(psp: PSP, times: Floats, kicks: Floats, t_stop: float, level: float) -> Floats:
    """Return when the potential rises through a positive level; `kicks` is each spike's weight."""
    crossings = np.empty(len(times))
    return crossings[: _fill_crossings(psp, times, kicks, t_stop, level, crossings)]


@kernel_without_allocation()
def _fill_crossings(
    psp: PSP, times: Floats, kicks: Floats, t_stop: float, level: float, crossings: Floats
) -> int:
    n_crossings = 0
    v = current = 0.0
    for spike, time in enumerate(times):
        current += kicks[spike]
        gap = (times[spike + 1] if spike + 1 < len(times) else t_stop) - time
        top, above = crest(psp, v, current, gap)
        if v <= level < top:
            below = 0.0
            for _ in range(60):
                middle = (below + above) / 2
                if potential_after(psp, v, current, middle) > level:
                    above = middle
                else:
                    below = middle
            crossings[n_crossings] = time + above
            n_crossings += 1
        v, current = evolve(psp, v, current, gap)
    return n_crossings


@also_in_kernels
def potential_at(psp: PSP, times: Floats, kicks: Floats, samples: Floats) -> Floats:
    """Return the potential at ascending sample times."""
    potential = np.zeros(len(samples))
    _fill_potential(psp, times, kicks, samples, potential)
    return potential


@kernel_without_allocation()
def _fill_potential(
    psp: PSP, times: Floats, kicks: Floats, samples: Floats, potential: Floats
) -> None:
    n_arrived = 0
    v = current = 0.0
    for slot, sample in enumerate(samples):
        while n_arrived < len(times) and times[n_arrived] <= sample:
            v, current = evolve(psp, v, current, times[n_arrived] - times[max(n_arrived - 1, 0)])
            current += kicks[n_arrived]
            n_arrived += 1
        if n_arrived:
            potential[slot] = potential_after(psp, v, current, sample - times[n_arrived - 1])
