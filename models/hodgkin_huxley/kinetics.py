"""The differential equations of the Hodgkin-Huxley neuron, for the numba backend.

These are eqs. 13 to 17 of the supplement to Rubin, Monasson and Sompolinsky (2010), written so that
they compile to vector instructions. v is the potential in mV. The gates m and h belong to the
sodium current, n to the potassium current, and a and b to the A-current. m and a follow v without
delay.
"""

from math import exp

from spikeplast.backends.exponential import exp_near_zero
from spikeplast.backends.jit import kernel_with
from .cell import (
    E_EXCITATORY,
    E_INHIBITORY,
    E_K,
    E_LEAK,
    E_NA,
    G_K,
    G_LEAK,
    G_NA,
    PHI,
    TAU_A,
    InitialState,
)

# The compiler may reorder arithmetic. It must keep NaN, because NaN reveals an unstable step.
FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}
inlined = kernel_with(inline="always", fastmath=FAST_MATH)

# This potential lies between rest and the unstable equilibrium, for every g_a.
_ABOVE_REST = -62.0


@inlined
def _ramp(x: float, exp_minus_x: float) -> tuple[float, float]:
    """Return numerator and denominator of x / (1 - exp(-x)). Near 0, they are a series and 1."""
    near_zero = abs(x) < 1e-3
    numerator = 1 + x / 2 + x * x / 12 if near_zero else x
    denominator = 1.0 if near_zero else 1 - exp_minus_x
    return numerator, denominator


@inlined
def slopes(
    v: float,
    h: float,
    n: float,
    b: float,
    g_excitatory: float,
    g_inhibitory: float,
    current: float,
    g_a: float,
) -> tuple[float, float, float, float]:
    """Return the time derivatives of v, h, n and b."""
    # Every exponential in the model is a power of exp(-v / 720); `e18` is exp(-v / 18), and so on.
    e720 = exp_near_zero(-v / 720)
    e180 = (e720 * e720) * (e720 * e720)
    e80 = e180 * e180 * e720
    e20 = (e80 * e80) * (e80 * e80)
    e18 = e20 * e180
    e10 = e20 * e20
    e6 = e18 * e18 * e18

    # The paper's exp(-(v + 55) / 18) is exp(-55 / 18) * e18 here, and so on.
    # alpha_m stays a fraction, which saves a division.
    alpha_m_numerator, alpha_m_denominator = _ramp((v + 30) / 10, exp(-30 / 10) * e10)
    beta_m = 4 * exp(-55 / 18) * e18
    m = alpha_m_numerator / (alpha_m_numerator + alpha_m_denominator * beta_m)
    alpha_h = 0.07 * exp(-44 / 20) * e20  # The paper omits the minus sign of this exponent.
    beta_h = 1 / (1 + exp(-14 / 10) * e10)
    numerator, denominator = _ramp((v + 34) / 10, exp(-34 / 10) * e10)
    alpha_n = 0.1 * numerator / denominator
    beta_n = 0.125 * exp(-44 / 80) * e80
    a = 1 / (1 + exp(-50 / 20) * e20)
    b_steady = e6 / (e6 + exp(80 / 6))

    dv = (  # eqs. 13 and 17
        G_LEAK * (E_LEAK - v)
        + G_NA * m * m * m * h * (E_NA - v)
        + (G_K * (n * n) * (n * n) + g_a * a * a * a * b) * (E_K - v)
        + g_excitatory * (E_EXCITATORY - v)
        + g_inhibitory * (E_INHIBITORY - v)
        + current
    )
    dh = (alpha_h * (1 - h) - beta_h * h) / PHI  # eq. 14
    dn = (alpha_n * (1 - n) - beta_n * n) / PHI  # eq. 15
    db = (b_steady - b) / TAU_A  # eq. 16
    return dv, dh, dn, db


def steady_state(v: float) -> InitialState:
    """Return the state after the potential has been held at v for a long time."""
    # A gate's slope is linear in the gate, so the slopes at 0 and at 1 give its zero.
    _, *at_zero = _slopes_without_input(InitialState(v, h=0.0, n=0.0, b=0.0), g_a=0.0)
    _, *at_one = _slopes_without_input(InitialState(v, h=1.0, n=1.0, b=1.0), g_a=0.0)
    h, n, b = (rise / (rise - fall) for rise, fall in zip(at_zero, at_one, strict=True))
    return InitialState(v, h, n, b)


def _slopes_without_input(state: InitialState, g_a: float) -> tuple[float, float, float, float]:
    v, h, n, b = state
    return slopes(v, h, n, b, g_excitatory=0.0, g_inhibitory=0.0, current=0.0, g_a=g_a)


def rest_potential(g_a: float) -> float:
    """Return the potential at which no current flows, by bisection."""
    low = E_K
    high = _ABOVE_REST
    for _ in range(50):
        middle = (low + high) / 2
        dv, _, _, _ = _slopes_without_input(steady_state(middle), g_a)
        if dv > 0:
            low = middle
        else:
            high = middle
    return low
