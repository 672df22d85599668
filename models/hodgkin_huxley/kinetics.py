"""The right-hand side of eqs. 13 to 17, written so that it compiles to vector instructions."""

from math import exp

from spikeplast.backends.exponential import exp_near_zero
from spikeplast.backends.jit import kernel_with
from .cell import E_EXCITATORY, E_INHIBITORY, E_K, E_LEAK, E_NA, G_K, G_LEAK, G_NA, PHI, TAU_A

# Reordering is allowed, but NaN must stay NaN: it is how an unstable step shows.
FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}
inlined = kernel_with(inline="always", fastmath=FAST_MATH)

# Between rest and the unstable equilibrium, whatever the A-current.
_ABOVE_REST = -62.0


@inlined
def _ramp(x: float, exp_minus_x: float) -> tuple[float, float]:
    """Numerator and denominator of x / (1 - exp(-x)), which has a finite limit at 0."""
    near_zero = abs(x) < 1e-3
    return (1 + x / 2 + x * x / 12 if near_zero else x), (1.0 if near_zero else 1 - exp_minus_x)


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
    """The time derivatives of v, h, n and b."""
    # Every exponential in the model is a power of exp(-v / 720); `e18` is exp(-v / 18), and so on.
    e720 = exp_near_zero(-v / 720)
    e180 = (e720 * e720) * (e720 * e720)
    e80 = e180 * e180 * e720
    e20 = (e80 * e80) * (e80 * e80)
    e18 = e20 * e180
    e10 = e20 * e20
    e6 = e18 * e18 * e18

    above, below = _ramp((v + 30) / 10, exp(-30 / 10) * e10)
    beta_m = 4 * exp(-55 / 18) * e18
    m = above / (above + below * beta_m)
    alpha_h = 0.07 * exp(-44 / 20) * e20
    beta_h = 1 / (1 + exp(-14 / 10) * e10)
    above, below = _ramp((v + 34) / 10, exp(-34 / 10) * e10)
    alpha_n = 0.1 * above / below
    beta_n = 0.125 * exp(-44 / 80) * e80
    a = 1 / (1 + exp(-50 / 20) * e20)
    b_steady = e6 / (e6 + exp(80 / 6))

    return (
        G_LEAK * (E_LEAK - v)
        + G_NA * m * m * m * h * (E_NA - v)
        + (G_K * (n * n) * (n * n) + g_a * a * a * a * b) * (E_K - v)
        + g_excitatory * (E_EXCITATORY - v)
        + g_inhibitory * (E_INHIBITORY - v)
        + current,
        (alpha_h * (1 - h) - beta_h * h) / PHI,
        (alpha_n * (1 - n) - beta_n * n) / PHI,
        (b_steady - b) / TAU_A,
    )


def steady_gates(v: float) -> tuple[float, float, float]:
    """Return h, n and b after a long clamp at this potential."""
    # Each gate's slope is linear in the gate, so two values give its zero.
    closed, opened = (slopes(v, x, x, x, 0.0, 0.0, 0.0, 0.0)[1:] for x in (0.0, 1.0))
    h, n, b = (rise / (rise - fall) for rise, fall in zip(closed, opened, strict=True))
    return h, n, b


def rest_potential(g_a: float) -> float:
    """Return the potential at which no current flows, by bisection."""
    low, high = E_K, _ABOVE_REST
    for _ in range(50):
        middle = (low + high) / 2
        if slopes(middle, *steady_gates(middle), 0.0, 0.0, 0.0, g_a)[0] > 0:
            low = middle
        else:
            high = middle
    return low
