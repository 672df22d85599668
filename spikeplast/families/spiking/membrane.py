"""The exact solution of the leaky integrate-and-fire neuron between two events.

The neuron has a potential v and a synaptic current I:

    dv/dt = gain * I - leak * v
    dI/dt = -fade * I

An input spike adds its weight to I. The PSP (postsynaptic potential) is the response of v to a
spike of weight 1, and `gain` is chosen so that its peak is 1. Between two events, v has at most one
peak. Rest is v = 0. Times are in ms, and a `lag` is the time since the state (v, I) was known.
"""

import math
from typing import Any, NamedTuple, Self

from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.psp import FORGOTTEN, PSP

# Each step at least halves the distance to a crossing, even if v only touches the threshold.
_MAX_NEWTON_STEPS = 200


class Membrane(NamedTuple):
    """The constants of a neuron. Rates are per ms, and potentials in PSPs of weight 1."""

    leak: float
    """1 / tau_m: the decay rate of the potential."""
    fade: float
    """1 / tau_s: the decay rate of the current."""
    gain: float
    """The slope of the potential per unit of current."""
    excess: float
    """|leak - fade|, but never exactly 0, so that equal rates need no special case."""
    threshold: float
    reset: float
    """The potential after a spike."""
    refractory: float
    """The time in ms for which the potential stays at `reset`. The current continues."""

    @classmethod
    def of(
        cls, tau_m: float, tau_s: float, threshold: float, reset: float, refractory: float
    ) -> Self:
        """Build it from times in ms, and potentials in PSPs of weight 1."""
        psp = PSP.of(tau_m, tau_s)
        # Plain floats give every membrane the same numba type.
        return cls(
            leak=float(1 / tau_m),
            fade=float(1 / tau_s),
            gain=float(psp.gain),
            excess=float(psp.excess),
            threshold=float(threshold),
            reset=float(reset),
            refractory=float(refractory),
        )


@kernel_without_allocation(forceinline=True)
def remaining(lag: float, rate: float) -> float:
    """Return the decay factor exp(-lag * rate). The lag may be infinite."""
    # `FORGOTTEN` caps the exponent, so that the result is never a subnormal float, which is slow.
    factor, _ = exp_and_expm1_of_minus(min(lag * rate, FORGOTTEN))
    return float(factor)


@kernel_without_allocation()
def propagators(membrane: Membrane, lag: float) -> tuple[float, float, float]:
    """Return `(v_factor, psp, current_factor)`, which advance a neuron by a lag without input.

    new v = v * v_factor + I * psp
    new I = I * current_factor
    """
    slow_exponent = min(lag * min(membrane.leak, membrane.fade), FORGOTTEN)
    excess_exponent = min(lag * membrane.excess, FORGOTTEN)
    return from_exponents(membrane, slow_exponent, excess_exponent)


@kernel_without_allocation(forceinline=True)
def from_exponents(
    membrane: Membrane, slow_exponent: Any, excess_exponent: Any
) -> tuple[Any, Any, Any]:
    """Return the `propagators`, given `lag * min(leak, fade)` and `lag * excess`.

    The exponents are floats, or SIMD vectors from `backends.lanes` with one lag in each lane.
    """
    slow_factor, _ = exp_and_expm1_of_minus(slow_exponent)
    _, excess_expm1 = exp_and_expm1_of_minus(excess_exponent)
    # The faster decay factor minus the slower one. With expm1, nearly equal rates lose no digits.
    difference = slow_factor * excess_expm1
    # A multiplication by 0 or 1 selects the faster variable, without a branch in the hot loop.
    v_is_faster = 1.0 if membrane.leak > membrane.fade else 0.0
    v_factor = slow_factor + difference * v_is_faster
    psp = difference * (-membrane.gain / membrane.excess)
    current_factor = slow_factor + difference * (1.0 - v_is_faster)
    return v_factor, psp, current_factor


@kernel_without_allocation()
def time_to_threshold(membrane: Membrane, v: float, current: float, longest: float) -> float:
    """Return the lag at which v first reaches the threshold, or infinity if not within `longest`.

    This uses Newton's method from lag 0. While v rises towards the threshold it is concave, so each
    tangent lies above it. A step therefore never passes a crossing, and a slope of 0 or less proves
    that there is none.
    """
    lag = 0.0
    v_at_lag = v
    current_at_lag = current
    for _ in range(_MAX_NEWTON_STEPS):
        if v_at_lag >= membrane.threshold:
            break
        slope = membrane.gain * current_at_lag - membrane.leak * v_at_lag
        if not (slope > 0 and current > 0):
            return math.inf
        next_lag = lag + (membrane.threshold - v_at_lag) / slope
        if next_lag > longest:
            return math.inf
        if next_lag == lag:
            break
        lag = next_lag
        v_factor, psp, current_factor = propagators(membrane, lag)
        v_at_lag = v * v_factor + current * psp
        current_at_lag = current * current_factor
    return lag


@kernel_without_allocation()
def time_to_peak(membrane: Membrane, v: float, current: float) -> float:
    """Return the lag at which a rising v has its peak. The caller must know that it has one."""
    slope = membrane.gain * current - membrane.leak * v
    lag_if_equal_rates = slope / (membrane.fade * membrane.gain * current)
    rate_difference = math.copysign(membrane.excess, membrane.leak - membrane.fade)
    return math.log1p(rate_difference * lag_if_equal_rates) / rate_difference
