"""The leaky integrate-and-fire neuron between two events, in closed form."""

import math
from typing import Any, NamedTuple, Self

from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.psp import FORGOTTEN, PSP

# Each step at least halves the distance to a crossing, even to one that only grazes.
_MOST_NEWTON_STEPS = 200


class Membrane(NamedTuple):
    """v' = gain I - leak v and I' = -fade I, with rates per ms. A spike adds its weight to I."""

    leak: float
    fade: float
    gain: float
    excess: float
    """The difference of the two rates; never quite 0, so that equal ones need no special case."""
    threshold: float
    reset: float
    refractory: float

    @classmethod
    def of(
        cls, tau_m: float, tau_s: float, threshold: float, reset: float, refractory: float
    ) -> Self:
        """Build it from times in ms, and potentials in PSPs of weight 1."""
        psp = PSP.of(tau_m, tau_s)
        values = 1 / tau_m, 1 / tau_s, psp.gain, psp.excess, threshold, reset, refractory
        return cls(*map(float, values))


@kernel_without_allocation(forceinline=True)
def remaining(lag: float, rate: float) -> Any:
    """Return exp(-lag * rate), for a lag that may be infinite."""
    return exp_and_expm1_of_minus(min(lag * rate, FORGOTTEN))[0]


@kernel_without_allocation(forceinline=True)
def from_exponents(membrane: Membrane, slow: Any, excess: Any) -> tuple[Any, Any, Any]:
    """Return `propagators` from the lag times the slower rate and the excess, floats or lanes."""
    slow_decay = exp_and_expm1_of_minus(slow)[0]
    difference = slow_decay * exp_and_expm1_of_minus(excess)[1]
    v_is_faster = 1.0 if membrane.leak > membrane.fade else 0.0
    return (
        slow_decay + difference * v_is_faster,
        difference * (-membrane.gain / membrane.excess),
        slow_decay + difference * (1.0 - v_is_faster),
    )


@kernel_without_allocation()
def propagators(membrane: Membrane, lag: float) -> tuple[float, float, float]:
    """Return how much of v, of I into v, and of I is left after a lag. The second is the PSP."""
    slow = min(lag * min(membrane.leak, membrane.fade), FORGOTTEN)
    return from_exponents(membrane, slow, min(lag * membrane.excess, FORGOTTEN))


@kernel_without_allocation()
def time_to_threshold(membrane: Membrane, v: float, current: float, longest: float) -> float:
    """Return when the potential first reaches the threshold; infinity if not within `longest`.

    While it rises towards the threshold it is concave, so each tangent lies above it. Newton's
    steps from the left then never pass a crossing, and a slope of 0 proves that there is none.
    """
    lag, now_v, now_current = 0.0, v, current
    for _ in range(_MOST_NEWTON_STEPS):
        if now_v >= membrane.threshold:
            break
        slope = membrane.gain * now_current - membrane.leak * now_v
        if not (slope > 0 and current > 0):
            return math.inf
        later = lag + (membrane.threshold - now_v) / slope
        if later > longest:
            return math.inf
        if later == lag:
            break
        lag = later
        v_left, psp, current_left = propagators(membrane, lag)
        now_v, now_current = v * v_left + current * psp, current * current_left
    return lag


@kernel_without_allocation()
def time_to_peak(membrane: Membrane, v: float, current: float) -> float:
    """Return when a rising potential turns, given that it does."""
    plain = (membrane.gain * current - membrane.leak * v) / (
        membrane.fade * membrane.gain * current
    )
    difference = math.copysign(membrane.excess, membrane.leak - membrane.fade)
    return math.log1p(difference * plain) / difference
