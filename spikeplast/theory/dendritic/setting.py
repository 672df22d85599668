"""The neuron and task that the replica calculations are about, and the tools that they share."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import WrapValidator

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from spikeplast.families.dendritic import transfer as transfers
from spikeplast.families.dendritic.transfer import Transfer, TransferChoice, make_transfer
from spikeplast.parameters import Level, NonNegative, Parameters, Positive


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
    """Return the zero of a rising function, searching outward from `start`."""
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
        pass
    raise ConvergenceError(
        f"the replica equations did not converge: no {what} solves them; try less extreme "
        "thresholds, coding levels or margin"
    )


@dataclass(frozen=True)
class _Function(Transfer):
    """A user's Python function, with a numerical slope."""

    function: Callable[[Floats], Any]

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.function(np.clip(x, -1e9, 1e9)), dtype=float)

    def slope(self, x: Floats) -> Floats:
        return (self(x + 1e-6) - self(x - 1e-6)) / 2e-6

    @property
    def knots(self) -> Floats:
        # Its kinks are unknown, so the panels are narrow wherever one is likely.
        return np.asarray(np.sinh(np.linspace(-4, 4, 1601)) / 2)


def _function_or_choice(given: Any, check_choice: Callable[[Any], Any]) -> Any:
    if not callable(given):
        return check_choice(given)
    x = _Function(given).knots
    try:
        y = _Function(given)(x)
    except (TypeError, ValueError) as error:
        raise ValueError(f"must take an array ({error}); wrap it in numpy.vectorize") from None
    if y.shape != x.shape or not np.isfinite(y).all() or np.diff(y).min() < -1e-12:
        raise ValueError("must return a finite output for each input, and never fall")
    # A jump is invisible to a numerical slope, which would give a wrong capacity.
    fine = np.linspace(x[0], x[-1], 100_001)
    if not np.isclose(np.trapezoid(_Function(given).slope(fine), fine), y[-1] - y[0], rtol=0.02):
        raise ValueError('must be continuous; for a jump, use "step" or a steep ramp')
    return given


class Setting(Parameters):
    """A neuron with infinitely many branches, each of infinitely many synapses, and its task."""

    transfer: Annotated[TransferChoice, WrapValidator(_function_or_choice)] = "polsky"
    theta_d: Positive = 0.5
    theta_s: float = 0.5
    input_level: Level = 0.5
    output_level: Level = 0.5
    margin: NonNegative = 0.0
    x_min: transfers.Knee = transfers.X_MIN
    gamma: transfers.Steepness = transfers.GAMMA

    @functools.cached_property
    def g(self) -> Transfer:
        """The transfer."""
        given: Any = self.transfer
        g = _Function(given) if callable(given) else make_transfer(given, self.x_min, self.gamma)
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
        return find_root(
            lambda mean: g.moments(mean, spread)[0] - self.theta_s, 0, spread, "mean branch input"
        )

    @property
    def labels(self) -> tuple[tuple[int, float], ...]:
        """Each label as +1 or -1, with its probability."""
        return (1, self.output_level), (-1, 1 - self.output_level)
