"""The dendritic neuron below its capacity (Lauditi et al., eqs. 47, 49 and 84)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from spikeplast.families.dendritic.transfer import gaussian_nodes, panel_nodes
from .capacity import solve_critical
from .setting import ConvergenceError, Setting, find_root

_STEP = 1e-3
"""The change of an overlap in a numerical derivative, as a fraction of Q - q."""
_MOST_KNOTS = 16
_BEND = np.array([-30, -10, -3, 0, 3, 8.0])
"""Knots for the functions of H(x) below, which bend around 0."""


@dataclass(frozen=True)
class DendriticSaddlePoint:
    """The order parameters of typical weights that store a given load."""

    norm: float
    """Q: the mean square weight."""
    overlap: float
    """q: the mean product of two solutions' weights."""
    norm_hat: float
    overlap_hat: float
    mean_hat: float
    """The conjugates of Q, q and M."""
    entropy: float
    """The logarithm of the volume of solutions, per synapse (eq. 46)."""

    def density(self, weights: ArrayLike) -> Floats:
        """Return the density of the weights (eq. 84); none is exactly zero below capacity."""
        # Given the quenched field, a weight is a Gaussian of this width, truncated at zero.
        width = 1 / math.sqrt(self.overlap_hat - 2 * self.norm_hat)
        centre, variance = self.mean_hat * width, self.overlap_hat * width**2
        given = np.asarray(weights, dtype=float)
        scaled = np.maximum(given, 0)[..., None] / width
        # The integrand has one peak where the field is negative and one where it is positive.
        z = np.linspace(-9, 9, 10) * math.sqrt(variance)
        pulled = centre + variance * scaled
        edges = [
            np.minimum(pulled, 0) + z,
            pulled / (1 + variance) + z / math.sqrt(1 + variance),
            np.zeros_like(scaled) - 2.0 ** np.arange(math.log2(1 + abs(centre) + z[-1])),
        ]
        field, weight = panel_nodes(np.concatenate(edges, axis=-1))
        exponent = -((field - centre) ** 2) / (2 * variance) - (scaled - field) ** 2 / 2
        total = (weight * np.exp(exponent - scipy.special.log_ndtr(field))).sum(-1)
        return np.where(given >= 0, total / (2 * math.pi * width * math.sqrt(variance)), 0.0)


class _Weights(NamedTuple):
    width: float
    norm: float
    gap: float
    """Q - q."""


def dendritic_saddle_point(
    load: float,
    transfer: Any = "polsky",
    theta_d: float = 0.5,
    theta_s: float = 0.5,
    **options: float,
) -> DendriticSaddlePoint:
    """Solve the replica-symmetric equations at a load below the capacity.

    Parameters
    ----------
    load : float
        The patterns per synapse, alpha.
    transfer : str, list or function, default "polsky"
        A branch's transfer: a name, a list of [input, output] points, or a function of an array.
    theta_d, theta_s : float, default 0.5
        The thresholds of a branch and of the soma.
    **options
        `input_level`, `output_level`, `margin` (kappa), and the Polsky `x_min` and `gamma`.

    Returns
    -------
    DendriticSaddlePoint
        With the `overlap` and `norm` of solutions, their `entropy`, and the weights' `density`.

    References
    ----------
    Lauditi et al., "Impact of dendritic non-linearities on the computational capabilities of
    neurons", eqs. 47 and 49.

    Examples
    --------
    >>> from spikeplast import theory
    >>> saddle = theory.dendritic_saddle_point(0.5, "linear")
    >>> bool(0 < saddle.overlap < saddle.norm)
    True
    """
    given = {"transfer": transfer, "theta_d": theta_d, "theta_s": theta_s, **options}
    return solve_saddle(Setting.parse(given, ""), load)


def solve_saddle(setting: Setting, load: float) -> DendriticSaddlePoint:
    """Solve eqs. 47 and 49 for the mean and the spread of the field that a synapse feels."""
    critical = solve_critical(setting)
    if not (isinstance(load, int | float | np.number) and 0 < load < critical.capacity):
        raise InputError(
            f"load = {load!r}: solutions exist only below the capacity; give a load between 0 "
            f"and {critical.capacity:.4g}"
        )

    def residuals(unknowns: Floats) -> list[float]:
        centre, spread = _field(unknowns)
        weights = _weights(setting, centre, spread)
        norm, gap, step = weights.norm, weights.gap, _STEP * weights.gap
        by_gap = _energy(setting, norm, gap + step) - _energy(setting, norm, gap - step)
        by_norm = _energy(setting, norm + step, gap) - _energy(setting, norm - step, gap)
        # Eq. 49c for q-hat, and 49c less twice 49b for q-hat - 2 Q-hat.
        scale = load * weights.width**2 / step
        return [math.log(scale * by_gap / spread**2), math.asinh(-scale * by_norm - 1)]

    filled = load / min(critical.capacity, load + 10)
    spread = math.sqrt(2 / (1 - filled))
    start = [math.asinh(-critical.cut - (1 - filled) / math.sqrt(filled)), math.log(spread)]
    try:
        with np.errstate(all="ignore"):
            options = {"xtol": 1e-7, "eps": 1e-8, "factor": 0.5}
            solution = scipy.optimize.root(residuals, start, options=options)
        converged = bool(np.abs(solution.fun).max() < 1e-5)
    except (ArithmeticError, ValueError):
        converged = False
    if not converged:
        raise ConvergenceError(
            f"load = {load:g}: the replica equations did not converge; try a load further from 0 "
            f"and from the capacity, {critical.capacity:.4g}"
        )
    return _saddle_point(setting, float(load), *_field(solution.x))


def _field(unknowns: Floats) -> tuple[float, float]:
    """Return M-hat and the root of q-hat, each over the root of q-hat - 2 Q-hat."""
    spread = math.exp(unknowns[1])
    return math.sinh(unknowns[0]) * spread, spread


def _hazard(x: Floats) -> Floats:
    """G(x) / H(x)."""
    return np.asarray(math.sqrt(2 / math.pi) / scipy.special.erfcx(x / math.sqrt(2)))


def _weights(setting: Setting, centre: float, spread: float) -> _Weights:
    """Return the moments of the weights (eq. 47), at the width that gives the right mean."""
    field, weight = gaussian_nodes(centre, spread, _BEND)
    mean = field + _hazard(-field)
    variance = 1 - mean * _hazard(-field)
    width = setting.mean_weight / float(weight @ mean)
    gap = width**2 * float(weight @ variance)
    return _Weights(width, gap + width**2 * float(weight @ mean**2), gap)


def _energy(setting: Setting, norm: float, gap: float) -> float:
    """Return the energetic term (eq. 42), at the somatic bias that solves 49a."""
    shared, own = _output_variances(setting, norm, gap)

    def shortfalls(bias: float, sign: int) -> tuple[Floats, Floats]:
        centre = (setting.margin - sign * bias) / math.sqrt(own)
        return gaussian_nodes(centre, math.sqrt(shared / own), -_BEND)

    def imbalance(bias: float) -> float:
        nodes = [(sign * p, *shortfalls(bias, sign)) for sign, p in setting.labels]
        return -sum(share * float(weight @ _hazard(x)) for share, x, weight in nodes)

    bias = find_root(imbalance, 0.0, math.sqrt(shared + own), "somatic bias")
    nodes = [(p, *shortfalls(bias, sign)) for sign, p in setting.labels]
    return sum(p * float(weight @ scipy.special.log_ndtr(-x)) for p, x, weight in nodes)


def _output_variances(setting: Setting, norm: float, gap: float) -> tuple[float, float]:
    """Return the variance of a branch's output that solutions share, and the rest (eq. 43)."""
    g = setting.g
    knots = g.knots[:: 1 + len(g.knots) // _MOST_KNOTS]
    mean = setting.branch_mean(math.sqrt(setting.variance(norm)))
    own_spread = math.sqrt(setting.variance(gap))
    ends = np.append(knots[:2], knots[-1:])
    blurred = np.append(knots, ends[:, None] + own_spread * np.array([-4, 4]))
    shared_input, outer = gaussian_nodes(mean, math.sqrt(setting.variance(norm - gap)), blurred)
    x, inner = gaussian_nodes(shared_input, own_spread, knots)
    output = g(x)
    average = (inner * output).sum(-1)
    own = outer @ (inner * (output - average[:, None]) ** 2).sum(-1)
    return float(outer @ (average - outer @ average) ** 2), float(own)


def _saddle_point(
    setting: Setting, load: float, centre: float, spread: float
) -> DendriticSaddlePoint:
    width, norm, gap = _weights(setting, centre, spread)
    overlap_hat, mean_hat = (spread / width) ** 2, centre / width
    norm_hat = (overlap_hat - width**-2) / 2
    field, weight = gaussian_nodes(centre, spread, _BEND)
    volume = math.log(width * math.sqrt(2 * math.pi)) + weight @ (
        field**2 / 2 + scipy.special.log_ndtr(field)
    )
    constraints = (norm - gap) * overlap_hat / 2 - norm * norm_hat - setting.mean_weight * mean_hat
    entropy = float(constraints + volume + load * _energy(setting, norm, gap))
    return DendriticSaddlePoint(norm, norm - gap, norm_hat, overlap_hat, mean_hat, entropy)
