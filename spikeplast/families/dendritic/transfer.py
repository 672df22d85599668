"""The transfer: the function g from a dendritic branch's input to its output (Lauditi et al.).

A user chooses one by name, or as a list of points. `TransferChoice` checks that choice, and
`make_transfer` turns it into a `Transfer`.

With random weights, a branch's input is Gaussian. So the default thresholds and the theory need
averages of g over a Gaussian, and `gaussian_nodes` gives the quadrature for them. *Spread* means
standard deviation.
"""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator

from spikeplast.arrays import Floats
from spikeplast.errors import InputError, suggest

Points: TypeAlias = tuple[tuple[float, float], ...]

# The paper's fit to the recordings of Polsky, Mel and Schiller (2004).
X_MIN = 0.33
GAMMA = 15.0

_NAMES = ("polsky", "relu", "relu-sat", "step", "linear")
_MOST_POINTS = 64
# The pieces in which a Gaussian is integrated, in standard deviations from its mean.
_PANEL_EDGES = np.array([-9, -6, -4, -2, 0, 2, 4, 6, 9.0])


class Transfer(ABC):
    """A non-decreasing function from a branch's input to its output."""

    @abstractmethod
    def __call__(self, x: Floats) -> Floats:
        """Return g(x)."""

    @abstractmethod
    def slope(self, x: Floats) -> Floats:
        """Return g'(x)."""

    @property
    @abstractmethod
    def knots(self) -> Floats:
        """Inputs between which g is smooth enough to integrate in one piece."""

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest output."""
        low, high = self(np.array([-np.inf, np.inf]))
        return float(low), float(high)

    @property
    def midpoint(self) -> float:
        """The input at which the output is halfway between its limits; 0 if it is unbounded."""
        half = sum(self.limits) / 2
        if not math.isfinite(half):
            return 0.0
        # Bisect until the two ends agree to the precision of a float.
        low = float(self.knots.min())
        high = float(self.knots.max())
        for _ in range(60):
            middle = (low + high) / 2
            if self(np.array(middle)) < half:
                low = middle
            else:
                high = middle
        return high

    def moments(self, mean: float, spread: float) -> tuple[float, float]:
        """Return the mean and variance of the output for a Gaussian input."""
        x, weight = gaussian_nodes(mean, spread, self.knots)
        output = self(x)
        average = float(weight @ output)
        return average, float(weight @ (output - average) ** 2)

    def require_reachable(self, theta_s: float, key: str = "theta_s") -> None:
        """Raise if the branches' mean output can never cross this somatic threshold."""
        low, high = self.limits
        if not low < theta_s < high:
            raise InputError(
                f"{key} = {theta_s:g}: the transfer cannot reach this somatic threshold, since a "
                f"branch's output runs from {low:g} to {high:g}; choose a value between the two"
            )


@dataclass(frozen=True)
class Polsky(Transfer):
    """Zero, then linear up to `x_min`, then a sigmoid that saturates at 1 (eq. 3)."""

    x_min: float
    gamma: float

    def __call__(self, x: Floats) -> Floats:
        return np.clip(x, 0, self.x_min) + (1 - self.x_min) * self._rise(x)

    def slope(self, x: Floats) -> Floats:
        linear_slope = np.where(x > 0, 1.0, 0.0)
        sigmoid_slope = (1 - self.x_min) * self.gamma / 2 * (1 - self._rise(x) ** 2)
        return np.where(x < self.x_min, linear_slope, sigmoid_slope)

    def _rise(self, x: Floats) -> Floats:
        """Return the sigmoid part, which is 0 up to `x_min` and then rises to 1."""
        # The paper's 2 / (1 + exp(-u)) - 1 is tanh(u / 2).
        return np.asarray(np.tanh(self.gamma / 2 * np.maximum(x - self.x_min, 0)))

    @property
    def knots(self) -> Floats:
        # The two kinks, then ever wider pieces as the sigmoid flattens.
        return np.append(0, self.x_min + np.array([0, 2, 5, 10, 20]) / self.gamma)


@dataclass(frozen=True)
class Step(Transfer):
    """1 for a positive input, else 0."""

    def __call__(self, x: Floats) -> Floats:
        return np.heaviside(x, 0.0)

    def slope(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    @property
    def knots(self) -> Floats:
        return np.zeros(1)


class Ramp(NamedTuple):
    """The function gain * clip(x, start, stop)."""

    start: float
    stop: float
    gain: float


@dataclass(frozen=True)
class Ramps(Transfer):
    """A function of straight pieces: `offset` plus the sum of the `ramps`."""

    ramps: tuple[tuple[float, float, float], ...]
    """Each is a `Ramp`, or a plain tuple in the same order."""
    offset: float = 0.0

    def __call__(self, x: Floats) -> Floats:
        output = np.full(np.shape(x), self.offset)
        for start, stop, gain in self.ramps:
            output = output + gain * np.clip(x, start, stop)
        return output

    def slope(self, x: Floats) -> Floats:
        slope = np.zeros(np.shape(x))
        for start, stop, gain in self.ramps:
            slope += np.where((start < x) & (x <= stop), gain, 0.0)
        return slope

    @property
    def knots(self) -> Floats:
        ends = np.unique([(start, stop) for start, stop, _ in self.ramps])
        return np.asarray(ends[np.isfinite(ends)])


LINEAR = Ramps((Ramp(start=-math.inf, stop=math.inf, gain=1.0),))


def _checked(given: object) -> str | Points:
    """Return a known name, or the points of a valid curve as tuples."""
    if isinstance(given, str):
        if given not in _NAMES:
            raise ValueError(f"unknown transfer; {suggest(given, _NAMES)}")
        return given
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)  # fails the next check
    if points.shape[1:] != (2,) or not 2 <= len(points) <= _MOST_POINTS:
        raise ValueError(
            f"give one of {', '.join(_NAMES)}, or 2 to {_MOST_POINTS} points [input, output] of "
            "your own curve, as in [[0, 0], [0.4, 0.2], [0.6, 1]]"
        )
    input_steps, output_steps = np.diff(points, axis=0).T
    inputs_increase = input_steps.min() > 0
    outputs_rise = output_steps.min() >= 0 and output_steps.max() > 0
    if not (np.isfinite(points).all() and inputs_increase and outputs_rise):
        raise ValueError(
            "list finite points by increasing input, with outputs that rise and never fall"
        )
    return tuple((x, y) for x, y in points.tolist())


TransferChoice = Annotated[str | Points, PlainValidator(_checked)]
"""A name, or points joined by straight lines and flat beyond the first and the last."""
Knee = Annotated[float, Field(ge=0, le=1)]
"""The values that `Polsky.x_min` may take."""
Steepness = Annotated[float, Field(ge=1e-3, le=1e6)]
"""The values that `Polsky.gamma` may take."""


def make_transfer(choice: str | Sequence[Sequence[float]], x_min: float, gamma: float) -> Transfer:
    """Return the transfer for a checked `TransferChoice`."""
    if isinstance(choice, str):
        return {
            "polsky": Polsky(x_min, gamma),
            "relu": Ramps((Ramp(start=0.0, stop=math.inf, gain=1.0),)),
            "relu-sat": Ramps((Ramp(start=0.0, stop=1.0, gain=1.0),)),
            "step": Step(),
            "linear": LINEAR,
        }[choice]
    ramps = []
    for (x0, y0), (x1, y1) in itertools.pairwise(choice):
        ramps.append(Ramp(start=x0, stop=x1, gain=(y1 - y0) / (x1 - x0)))
    # Left of the first point, each ramp gives gain * start. The offset makes that the first output.
    _, first_output = choice[0]
    offset = first_output - sum(ramp.gain * ramp.start for ramp in ramps)
    return Ramps(tuple(ramps), offset)


def gaussian_nodes(mean: ArrayLike, spread: float, knots: Floats) -> tuple[Floats, Floats]:
    """Return nodes and weights, along a new last axis, for an average over a Gaussian.

    The average of f is the sum of weights * f(nodes). Gauss-Hermite quadrature converges slowly
    across a kink. So this cuts the range into panels, also at each knot, and uses Gauss-Legendre.
    """
    centre = np.asarray(mean, dtype=float)[..., None]
    regular = np.broadcast_to(_PANEL_EDGES, (*centre.shape[:-1], len(_PANEL_EDGES)))
    at_knots = np.clip((knots - centre) / spread, _PANEL_EDGES[0], _PANEL_EDGES[-1])
    z, weight = panel_nodes(np.concatenate([regular, at_knots], axis=-1))
    return centre + spread * z, weight * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def panel_nodes(edges: Floats) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights for the panels between the edges on the last axis."""
    ordered = np.sort(edges)[..., None]
    half_width = np.diff(ordered, axis=-2) / 2
    nodes, weights = _legendre()
    x = ordered[..., :-1, :] + half_width * (1 + nodes)
    *other_axes, n_panels, n_nodes = x.shape
    shape = (*other_axes, n_panels * n_nodes)
    return x.reshape(shape), (half_width * weights).reshape(shape)


@functools.cache
def _legendre() -> tuple[Floats, Floats]:
    """Return the nodes and weights for one panel from -1 to 1."""
    return np.polynomial.legendre.leggauss(10)
