"""The dendritic neuron below its capacity (Lauditi et al., eqs. 47, 49 and 84).

Below the capacity, many vectors of weights store the patterns. The replica method describes them by
their norm Q (the mean square weight) and their overlap q (the mean product of the weights of two
solutions). Q - q is called the gap here. `setting.py` describes the neuron.

At the saddle point, each synapse has a field, which is Gaussian across the synapses. Across the
solutions, its weight is a Gaussian that is cut off at 0, with the centre `width * field`, where
width = 1 / sqrt(q-hat - 2 Q-hat). The solver looks for the mean and the spread (standard deviation)
of the field. G is the unit Gaussian's density, and H(x) its probability above x. A "knot" is a
point at which an integral is split, such as a kink of the transfer.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from spikeplast.families.dendritic.transfer import gaussian_nodes, panel_nodes
from .capacity import solve_critical
from .setting import ConvergenceError, Setting, TransferLike, find_root

_STEP = 1e-3
"""The change of an overlap in a numerical derivative, as a fraction of Q - q."""
_MOST_KNOTS = 16
"""A double integral is split at about this many of the transfer's knots, to limit its cost."""
_BEND = np.array([-30, -10, -3, 0, 3, 8.0])
"""Where integrals over functions of H(x) are split: these functions bend near 0."""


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
        # For a given field, a weight is a Gaussian of this width, truncated at zero.
        width = 1 / math.sqrt(self.overlap_hat - 2 * self.norm_hat)
        # The mean and the variance of the field.
        centre = self.mean_hat * width
        variance = self.overlap_hat * width**2
        given = np.asarray(weights, dtype=float)
        scaled = np.maximum(given, 0)[..., None] / width
        # Integrate over the field. The integrand has one peak where the field is negative and one
        # where it is positive. The panels cover both, and get wider by factors of 2 in between.
        z = np.linspace(-9, 9, 10) * math.sqrt(variance)
        shifted = centre + variance * scaled
        edges = [
            np.minimum(shifted, 0) + z,
            shifted / (1 + variance) + z / math.sqrt(1 + variance),
            np.zeros_like(scaled) - 2.0 ** np.arange(math.log2(1 + abs(centre) + z[-1])),
        ]
        field, weight = panel_nodes(np.concatenate(edges, axis=-1))
        exponent = -((field - centre) ** 2) / (2 * variance) - (scaled - field) ** 2 / 2
        total = (weight * np.exp(exponent - scipy.special.log_ndtr(field))).sum(-1)
        return np.where(given >= 0, total / (2 * math.pi * width * math.sqrt(variance)), 0.0)


class _Field(NamedTuple):
    """The Gaussian distribution of the synapses' fields."""

    centre: float
    """M-hat times the width."""
    spread: float
    """sqrt(q-hat) times the width."""


class _WeightMoments(NamedTuple):
    """What a distribution of fields implies for the weights."""

    width: float
    norm: float
    gap: float


class _OutputVariances(NamedTuple):
    """The two parts of the variance of a branch's output (eq. 43)."""

    shared: float
    """D_0: between patterns, and the same for all solutions."""
    own: float
    """D_1: between the solutions, for one pattern."""


def dendritic_saddle_point(
    load: float,
    transfer: TransferLike = "polsky",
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
    """Solve eqs. 47 and 49 for the mean and the spread of the synapses' fields."""
    critical = solve_critical(setting)
    if not (isinstance(load, int | float | np.number) and 0 < load < critical.capacity):
        raise InputError(
            f"load = {load!r}: solutions exist only below the capacity; give a load between 0 "
            f"and {critical.capacity:.4g}"
        )

    def residuals(unknowns: Floats) -> list[float]:
        field = _field_from(unknowns)
        width, norm, gap = _weight_moments(setting, field)
        # Central differences of the energetic term.
        step = _STEP * gap
        by_gap = _energy(setting, norm, gap + step) - _energy(setting, norm, gap - step)
        by_norm = _energy(setting, norm + step, gap) - _energy(setting, norm - step, gap)
        # Eq. 49c for q-hat, and 49c minus twice 49b for q-hat - 2 Q-hat. The logarithm and asinh
        # keep the residuals moderate far from the solution.
        scale = load * width**2 / step
        return [math.log(scale * by_gap / field.spread**2), math.asinh(-scale * by_norm - 1)]

    # The first guess interpolates between the solutions at zero load and at the capacity.
    load_share = load / min(critical.capacity, load + 10)
    centre_over_spread = -critical.cut - (1 - load_share) / math.sqrt(load_share)
    spread = math.sqrt(2 / (1 - load_share))
    start = [math.asinh(centre_over_spread), math.log(spread)]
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
    return _saddle_point(setting, float(load), _field_from(solution.x))


def _field_from(unknowns: Floats) -> _Field:
    """Convert the solver's unknowns, which are asinh(centre / spread) and ln(spread)."""
    asinh_ratio, log_spread = unknowns
    spread = math.exp(log_spread)
    return _Field(centre=math.sinh(asinh_ratio) * spread, spread=spread)


def _hazard(x: Floats) -> Floats:
    """Return G(x) / H(x)."""
    return np.asarray(math.sqrt(2 / math.pi) / scipy.special.erfcx(x / math.sqrt(2)))


def _weight_moments(setting: Setting, field: _Field) -> _WeightMoments:
    """Evaluate eq. 47, at the width that gives the right mean weight."""
    fields, probabilities = gaussian_nodes(field.centre, field.spread, _BEND)
    # For each field, the mean and the variance of the weight, in units of the width.
    mean = fields + _hazard(-fields)
    variance = 1 - mean * _hazard(-fields)
    width = setting.mean_weight / float(probabilities @ mean)
    gap = width**2 * float(probabilities @ variance)
    overlap = width**2 * float(probabilities @ mean**2)
    return _WeightMoments(width=width, norm=gap + overlap, gap=gap)


def _energy(setting: Setting, norm: float, gap: float) -> float:
    """Return the energetic term (eq. 42), at the somatic bias Delta that solves 49a."""
    shared, own = _output_variances(setting, norm, gap)

    def nodes(bias: float, sign: int) -> tuple[Floats, Floats]:
        """Return values and probabilities for an average over a(z), the argument of H in eq. 42."""
        centre = (setting.margin - sign * bias) / math.sqrt(own)
        return gaussian_nodes(centre, math.sqrt(shared / own), -_BEND)

    def imbalance(bias: float) -> float:
        total = 0.0
        for sign, p in setting.labels:
            a, probabilities = nodes(bias, sign)
            total += sign * p * float(probabilities @ _hazard(a))
        return -total

    bias = find_root(imbalance, start=0.0, width=math.sqrt(shared + own), what="somatic bias")
    energy = 0.0
    for sign, p in setting.labels:
        a, probabilities = nodes(bias, sign)
        energy += p * float(probabilities @ scipy.special.log_ndtr(-a))
    return energy


def _output_variances(setting: Setting, norm: float, gap: float) -> _OutputVariances:
    """Evaluate eq. 43.

    A branch's input is the sum of two Gaussians: one that all solutions share, and one that is each
    solution's own. The inner integral is over the own part, and the outer over the shared part.
    """
    g = setting.g
    knots = g.knots[:: 1 + len(g.knots) // _MOST_KNOTS]
    mean = setting.branch_mean(math.sqrt(setting.variance(norm)))
    own_spread = math.sqrt(setting.variance(gap))
    shared_spread = math.sqrt(setting.variance(norm - gap))
    # The inner integral smooths each kink over a few `own_spread`, so the outer one is also split
    # on both sides of the main kinks.
    kinks = np.append(knots[:2], knots[-1:])
    outer_knots = np.append(knots, kinks[:, None] + own_spread * np.array([-4, 4]))
    shared_input, outer = gaussian_nodes(mean, shared_spread, outer_knots)
    x, inner = gaussian_nodes(shared_input, own_spread, knots)
    output = g(x)
    average = (inner * output).sum(-1)
    return _OutputVariances(
        shared=float(outer @ (average - outer @ average) ** 2),
        own=float(outer @ (inner * (output - average[:, None]) ** 2).sum(-1)),
    )


def _saddle_point(setting: Setting, load: float, field: _Field) -> DendriticSaddlePoint:
    """Return the order parameters and the entropy (eq. 46) for the fields that solve eqs. 49."""
    width, norm, gap = _weight_moments(setting, field)
    overlap = norm - gap
    overlap_hat = (field.spread / width) ** 2
    mean_hat = field.centre / width
    norm_hat = (overlap_hat - width**-2) / 2
    fields, probabilities = gaussian_nodes(field.centre, field.spread, _BEND)
    log_volumes = fields**2 / 2 + scipy.special.log_ndtr(fields)
    log_volume = math.log(width * math.sqrt(2 * math.pi)) + probabilities @ log_volumes
    constraints = overlap * overlap_hat / 2 - norm * norm_hat - setting.mean_weight * mean_hat
    return DendriticSaddlePoint(
        norm=norm,
        overlap=overlap,
        norm_hat=norm_hat,
        overlap_hat=overlap_hat,
        mean_hat=mean_hat,
        entropy=float(constraints + log_volume + load * _energy(setting, norm, gap)),
    )
