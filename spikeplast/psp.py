"""The double-exponential postsynaptic potential, scaled to a peak of 1."""

import math
from typing import NamedTuple, Self

import numpy as np

from .arrays import Floats

# Beyond this many time constants a decay is taken as complete, which avoids subnormal floats.
FORGOTTEN = 200.0

AXIS_LABELS = {
    "n_inputs": "synapses $N$",
    "tau_m": r"membrane time constant $\tau_m$",
    "tau_s": r"synaptic time constant $\tau_s$",
    "threshold": r"threshold $\theta$",
}
"""For the parameters that the models with this PSP share."""


class PSP(NamedTuple):
    """The response to one spike of the system v' = -leak v + gain I, I' = -(leak + excess) I.

    Rates are per ms. Written with `excess`, equal time constants (the alpha function) are an
    ordinary case and not a division by zero.
    """

    leak: float
    excess: float
    gain: float

    @classmethod
    def of(cls, tau_m: float, tau_s: float) -> Self:
        """Build it from two time constants in ms; the shape is symmetric in them."""
        leak, fast = sorted((1 / tau_m, 1 / tau_s))
        # A floor far below rounding makes the general formulas give their limit.
        excess = max(fast - leak, leak * 1e-30)
        rise_time = math.log1p(excess / leak) / excess
        return cls(leak, excess, (leak + excess) * math.exp(leak * rise_time))

    @property
    def area(self) -> float:
        """The integral over time, in ms."""
        return self.gain / (self.leak * (self.leak + self.excess))

    def trace_norm(self, rates: Floats) -> float:
        """Return the root mean square length of the traces of Poisson inputs, at least 1.

        Rates are in spikes per ms.
        """
        mean_square = self.area * self.gain / (2 * (2 * self.leak + self.excess))
        return math.sqrt(max(np.sum(rates * mean_square + (rates * self.area) ** 2), 1.0))

    def propagators(self, lag: Floats) -> tuple[Floats, Floats, Floats]:
        """Return how much of v, of I into v, and of I is left after each lag.

        The second is the PSP itself.
        """
        v_decay = np.multiply(lag, -self.leak)
        v_decay[v_decay < -FORGOTTEN] = -np.inf
        np.exp(v_decay, out=v_decay)
        i_to_v = np.multiply(lag, -self.excess)
        np.expm1(i_to_v, out=i_to_v)
        i_to_v *= v_decay
        i_decay = v_decay + i_to_v
        i_to_v *= -self.gain / self.excess
        return v_decay, i_to_v, i_decay

    def __call__(self, lag: Floats) -> Floats:
        """Return the potential `lag` ms after a spike; it is 0 before."""
        return self.propagators(np.maximum(lag, 0.0))[1]

    def delivered(self, lag: Floats) -> Floats:
        """Return the fraction of the area that lies within `lag` ms of the spike."""
        v_decay, i_to_v, _ = self.propagators(np.maximum(lag, 0.0))
        return 1 - v_decay - i_to_v * (self.leak / self.gain)
