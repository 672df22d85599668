"""The neuron and the task of the dendritic replica theory, and the tools that its solvers share.

The neuron is that of Lauditi et al., "Impact of dendritic non-linearities on the computational
capabilities of neurons", whose equation numbers are used here. Its weights are not negative. Each
branch sums its weighted inputs, subtracts the threshold theta_d, and applies the transfer g. The
neuron fires if the mean output of the branches is above the somatic threshold theta_s.

In this package, a spread is a standard deviation.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import WrapValidator

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from spikeplast.families.dendritic import transfer as transfers
from spikeplast.families.dendritic.transfer import Transfer, TransferChoice, make_transfer
from spikeplast.parameters import Level, NonNegative, Parameters, Positive

TransferLike: TypeAlias = str | Sequence[Sequence[float]] | Floats | Callable[[Floats], ArrayLike]
"""A transfer's name, a list of [input, output] points, or a function of an array."""


class ConvergenceError(InputError):
    """The saddle point equations were not solved for these settings."""


def gauss(x: float) -> float:
    """The paper's G: the standard normal density."""
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def tail(x: float) -> float:
    """The paper's H: the standard normal probability above x."""
    return math.erfc(x / math.sqrt(2)) / 2


def excess(x: float) -> float:
    """The mean of max(z - x, 0) for a standard normal z."""
    return gauss(x) - x * tail(x)


def squared_excess(x: float) -> float:
    """The mean of max(z - x, 0)^2 for a standard normal z."""
    return (1 + x * x) * tail(x) - x * gauss(x)


def find_root(function: Callable[[float], float], start: float, width: float, what: str) -> float:
    """Return the zero of a rising function. `what` names the unknown in the error message.

    The search leaves `start` in steps that begin at `width` and double, until the sign changes.
    """
    try:
        direction = -1 if function(start) > 0 else 1
        near = start
        for doubling in range(60):
            far = near + direction * width * 2**doubling
            if direction * function(far) >= 0:
                return float(scipy.optimize.brentq(function, near, far, xtol=1e-13 * width))
            near = far
    except ConvergenceError:
        raise
    except (ArithmeticError, RuntimeError, ValueError):
        pass  # The function overflowed, or gave NaN. That is reported below.
    raise ConvergenceError(
        f"the replica equations did not converge: no {what} solves them; try less extreme "
        "thresholds, coding levels or margin"
    )


@dataclass(frozen=True)
class _FunctionTransfer(Transfer):
    """A user's Python function, with a numerical slope."""

    function: Callable[[Floats], ArrayLike]

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.function(np.clip(x, -1e9, 1e9)), dtype=float)

    def slope(self, x: Floats) -> Floats:
        return (self(x + 1e-6) - self(x - 1e-6)) / 2e-6

    @property
    def knots(self) -> Floats:
        # Integrals are split at the knots. The function's kinks are unknown, so the knots are dense
        # near 0, where kinks are most likely.
        return np.asarray(np.sinh(np.linspace(-4, 4, 1601)) / 2)


def _function_or_choice(given: object, check_choice: Callable[[object], object]) -> object:
    """Check a function as a transfer. A name or a list of points is checked as in the model."""
    if not callable(given):
        return check_choice(given)
    transfer = _FunctionTransfer(given)
    x = transfer.knots
    try:
        y = transfer(x)
    except (TypeError, ValueError) as error:
        raise ValueError(f"must take an array ({error}); wrap it in numpy.vectorize") from None
    if y.shape != x.shape or not np.isfinite(y).all() or np.diff(y).min() < -1e-12:
        raise ValueError("must return a finite output for each input, and never fall")
    # A numerical slope misses a jump, which would give a wrong capacity. Without a jump, the
    # integral of the slope is the total rise.
    fine = np.linspace(x[0], x[-1], 100_001)
    if not np.isclose(np.trapezoid(transfer.slope(fine), fine), y[-1] - y[0], rtol=0.02):
        raise ValueError('must be continuous; for a jump, use "step" or a steep ramp')
    return given


class _Label(NamedTuple):
    """One of the two answers that a pattern can require."""

    sign: int
    """The paper's sigma: +1 for firing, and -1 for silence."""
    probability: float


class Setting(Parameters):
    """A neuron with infinitely many branches, each of infinitely many synapses, and its task."""

    transfer: Annotated[TransferChoice, WrapValidator(_function_or_choice)] = "polsky"
    theta_d: Positive = 0.5
    theta_s: float = 0.5
    input_level: Level = 0.5
    """f_in: the probability that an input is 1."""
    output_level: Level = 0.5
    """f_out: the probability that a pattern should fire."""
    margin: NonNegative = 0.0
    """kappa: the least distance from the somatic threshold at which an answer is correct."""
    x_min: transfers.Knee = transfers.X_MIN
    gamma: transfers.Steepness = transfers.GAMMA
    """With `x_min`, the shape of the "polsky" transfer."""

    @functools.cached_property
    def g(self) -> Transfer:
        """The transfer."""
        g: Transfer
        if callable(self.transfer):
            g = _FunctionTransfer(self.transfer)
        else:
            g = make_transfer(self.transfer, self.x_min, self.gamma)
        g.require_reachable(self.theta_s)
        return g

    @property
    def mean_weight(self) -> float:
        """The mean weight that balances the dendritic threshold (eq. 24)."""
        return self.theta_d / self.input_level

    def variance(self, overlap: float) -> float:
        """Return the (co)variance of a branch's input, for weights with this overlap or norm."""
        return self.input_level * (1 - self.input_level) * overlap

    def branch_mean(self, spread: float) -> float:
        """Return the mean branch input at which the branches balance the soma (eq. 41)."""
        g = self.g

        def imbalance(mean: float) -> float:
            mean_output, _ = g.moments(mean, spread)
            return mean_output - self.theta_s

        return find_root(imbalance, start=0, width=spread, what="mean branch input")

    @property
    def labels(self) -> tuple[_Label, _Label]:
        """The two answers, each with its probability."""
        return (
            _Label(sign=1, probability=self.output_level),
            _Label(sign=-1, probability=1 - self.output_level),
        )
