"""The postsynaptic potential (PSP): the response of the potential v to one input spike.

The spike raises the synaptic current I by 1. The PSP is then proportional to
exp(-t / tau_m) - exp(-t / tau_s), and is scaled to a peak of 1. A "lag" is the time since the
spike, in ms.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from .arrays import Floats

FORGOTTEN = 200.0
"""After this many time constants, an exponential decay counts as complete.

exp(-200) is too small to matter. Much smaller values become subnormal floats, which are slow.
"""

AXIS_LABELS = {
    "n_inputs": "synapses $N$",
    "tau_m": r"membrane time constant $\tau_m$",
    "tau_s": r"synaptic time constant $\tau_s$",
    "threshold": r"threshold $\theta$",
}
"""The axis labels in figures, for the parameters that all models with this PSP have."""


class PSP(NamedTuple):
    """The response to one spike of the system v' = -leak v + gain I, I' = -(leak + excess) I.

    Rates are per ms. The formulas use `excess`, so that they stay exact for equal or nearly equal
    time constants. The PSP is then the alpha function.
    """

    leak: float
    """The slower of the two decay rates."""
    excess: float
    """The faster decay rate minus `leak`."""
    gain: float
    """The slope with which the PSP starts. It is chosen so that the peak is 1."""

    @classmethod
    def of(cls, tau_m: float, tau_s: float) -> Self:
        """Return the PSP for two time constants in ms. Exchanging them gives the same PSP."""
        leak, fast = sorted((1 / tau_m, 1 / tau_s))
        # For equal time constants, a tiny excess gives the alpha function without a division by 0.
        excess = max(fast - leak, leak * 1e-30)
        rise_time = math.log1p(excess / leak) / excess
        return cls(leak=leak, excess=excess, gain=(leak + excess) * math.exp(leak * rise_time))

    @property
    def area(self) -> float:
        """The integral over time, in ms."""
        return self.gain / (self.leak * (self.leak + self.excess))

    def trace_norm(self, rates: Floats) -> float:
        """Return the root mean square length of the vector of input traces, but at least 1.

        An input's "trace" is the sum of the PSPs of its spikes. The inputs are Poisson processes
        with these rates, in spikes per ms.
        """
        area_of_square = self.area * self.gain / (2 * (2 * self.leak + self.excess))
        # Campbell's theorem.
        variances = rates * area_of_square
        means = rates * self.area
        return math.sqrt(max(np.sum(variances + means**2), 1.0))

    def propagators(self, lag: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the factors `v_to_v`, `i_to_v` and `i_to_i` that advance v and I by each lag.

        v(t + lag) = v_to_v v(t) + i_to_v I(t), and I(t + lag) = i_to_i I(t). So `i_to_v` is the
        PSP itself.
        """
        # The arrays can be large, so each is computed in place.
        v_to_v = np.multiply(lag, -self.leak)
        v_to_v[v_to_v < -FORGOTTEN] = -np.inf
        np.exp(v_to_v, out=v_to_v)
        i_to_v = np.multiply(lag, -self.excess)
        np.expm1(i_to_v, out=i_to_v)
        i_to_v *= v_to_v
        i_to_i = v_to_v + i_to_v  # so far, i_to_v is exp(-leak lag) (exp(-excess lag) - 1)
        i_to_v *= -self.gain / self.excess
        return v_to_v, i_to_v, i_to_i

    def __call__(self, lag: Floats) -> Floats:
        """Return the potential `lag` ms after a spike; it is 0 before."""
        _, i_to_v, _ = self.propagators(np.maximum(lag, 0.0))
        return i_to_v

    def delivered(self, lag: Floats) -> Floats:
        """Return the fraction of the area that lies within `lag` ms of the spike."""
        v_to_v, i_to_v, _ = self.propagators(np.maximum(lag, 0.0))
        return 1 - v_to_v - i_to_v * (self.leak / self.gain)
