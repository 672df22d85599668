"""The dendritic neuron at its critical capacity (Lauditi et al., eqs. 76 and 88).

The critical capacity is the largest number of random patterns per synapse that some weights can
store. There, many weights are exactly 0 (silent), and the others follow a Gaussian cut off at 0.

`setting.py` describes the neuron. The transfer g gives a branch's output for its input. The norm Q
is the mean square weight, and a spread is a standard deviation. `tail` is the paper's H;
`excess(x)` and `squared_excess(x)` are the means of max(z - x, 0) and its square, for Gaussian z.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spikeplast.arrays import Floats
from spikeplast.families.dendritic.transfer import Step, gaussian_nodes
from .setting import (
    ConvergenceError,
    Setting,
    TransferLike,
    excess,
    find_root,
    squared_excess,
    tail,
)

_STEP = 1e-4
"""The relative change of the weights' norm in a numerical derivative."""
_FAR = 7
"""Beyond this many standard deviations, the numerical integration is not accurate."""


@dataclass(frozen=True)
class CriticalWeights:
    """Silent synapses, and a truncated Gaussian of the others (eq. 88)."""

    cut: float
    """The paper's B: the Gaussian is centred this many widths below zero."""
    weight_scale: float
    """The paper's W*: the Gaussian's width."""

    @property
    def silent_fraction(self) -> float:
        """The fraction of weights that are zero."""
        return tail(-self.cut)

    def density(self, weights: ArrayLike) -> Floats:
        """Return the density of positive weights; it integrates to 1 - `silent_fraction`."""
        scaled = np.asarray(weights, dtype=float) / self.weight_scale
        bell = np.exp(-((scaled + self.cut) ** 2) / 2) / math.sqrt(2 * math.pi)
        return np.where(scaled >= 0, bell / self.weight_scale, 0.0)


@dataclass(frozen=True)
class DendriticCapacity(CriticalWeights):
    """The replica-symmetric solution at the greatest load that can be stored."""

    capacity: float
    """Patterns per synapse; infinite for the step transfer."""
    branch_mean: float
    """The mean of a branch's input, which is Gaussian (eq. 63)."""
    branch_spread: float
    """Its standard deviation."""


class _BranchOutput(NamedTuple):
    """Two averages over a branch's Gaussian input (eq. 71)."""

    variance: float
    """Gamma_0: the variance of the output."""
    mean_square_slope: float
    """The mean of g'(x)^2, which is Gamma_1 without its constant factor."""


class _PatternAverages(NamedTuple):
    """Two averages over the patterns and their labels."""

    tight_fraction: float
    """The share of the patterns that lie exactly at the margin, in eq. 76e."""
    cost: float
    """The mean square distance by which learning moves a pattern to the margin, in eq. 76f."""


def dendritic_capacity(
    transfer: TransferLike = "polsky", theta_d: float = 0.5, theta_s: float = 0.5, **options: float
) -> DendriticCapacity:
    """Return the critical capacity and the weights there, for many branches of many synapses.

    Parameters
    ----------
    transfer : str, list or function, default "polsky"
        A branch's transfer: a name, a list of [input, output] points, or a function of an array.
    theta_d, theta_s : float, default 0.5
        The thresholds of a branch and of the soma.
    **options
        `input_level`, `output_level`, `margin` (kappa), and the Polsky `x_min` and `gamma`.

    Returns
    -------
    DendriticCapacity
        With `capacity`, `silent_fraction`, and the `density` of the other weights.

    References
    ----------
    Lauditi et al., "Impact of dendritic non-linearities on the computational capabilities of
    neurons", eq. 76.

    Examples
    --------
    >>> from spikeplast import theory
    >>> round(theory.dendritic_capacity("linear").capacity, 6)
    1.0
    """
    given = {"transfer": transfer, "theta_d": theta_d, "theta_s": theta_s, **options}
    return solve_critical(Setting.parse(given, ""))


def solve_critical(setting: Setting) -> DendriticCapacity:
    """Solve eqs. 76, which reduce to one equation for B, the `cut`."""
    # This refuses a theta_s that no output reaches. Inside `find_root`, that message would be lost.
    g = setting.g

    def spread_at(cut: float) -> float:
        """Return the spread of a branch's input."""
        norm = setting.mean_weight**2 * squared_excess(cut) / excess(cut) ** 2  # 76a and 76b
        return math.sqrt(setting.variance(norm))

    def residual(cut: float) -> float:
        """Eq. 76e, with A and C eliminated. The mean branch input follows the norm through 76g."""
        spread = spread_at(cut)
        below = _branch_output(setting, spread * math.exp(-_STEP / 2))
        above = _branch_output(setting, spread * math.exp(_STEP / 2))
        # d ln Gamma_0 / d ln Q and d ln Gamma_1 / d ln Q, by central differences.
        growth_0 = math.log(above.variance / below.variance) / (2 * _STEP)
        growth_1 = math.log(above.mean_square_slope / below.mean_square_slope) / (2 * _STEP)
        tight, cost = _pattern_averages(setting, math.sqrt(below.variance * above.variance))
        return growth_0 * tight / cost - growth_1 - squared_excess(cut) / tail(cut)

    cut = find_root(residual, start=0.0, width=0.5, what="fraction of silent synapses")
    spread = spread_at(cut)
    output = _branch_output(setting, spread)
    cost = _pattern_averages(setting, output.variance).cost
    # The input's variance times the mean square slope, relative to the output's variance.
    if isinstance(g, Step):
        variance_ratio = math.inf
    else:
        variance_ratio = spread**2 * output.mean_square_slope / output.variance
    return DendriticCapacity(
        cut=cut,
        weight_scale=setting.mean_weight / excess(cut),
        capacity=variance_ratio * tail(cut) ** 2 / (squared_excess(cut) * cost),  # 76f
        branch_mean=setting.branch_mean(spread),
        branch_spread=spread,
    )


def _branch_output(setting: Setting, spread: float) -> _BranchOutput:
    """Evaluate eq. 71 for a branch whose input has this spread."""
    g = setting.g
    mean = setting.branch_mean(spread)
    _, variance = g.moments(mean, spread)
    if isinstance(g, Step):
        # The slope of a step is infinite. Only its growth with the norm is used, and for a steep
        # ramp the mean square slope is proportional to the input's density at the step.
        return _BranchOutput(variance=variance, mean_square_slope=1 / spread)
    x, weight = gaussian_nodes(mean, spread, g.knots)
    terms = weight * g.slope(x) ** 2
    # Refuse an integral of which a tenth or more comes from beyond `_FAR`.
    if terms[np.abs(x - mean) > _FAR * spread].sum() >= 0.1 * terms.sum():
        raise ConvergenceError(
            f"the replica equations did not converge: with theta_d = {setting.theta_d:g} and "
            f"theta_s = {setting.theta_s:g}, almost all branches are on a flat part of the "
            "transfer; choose less extreme thresholds"
        )
    return _BranchOutput(variance=variance, mean_square_slope=float(terms.sum()))


def _pattern_averages(setting: Setting, gamma_0: float) -> _PatternAverages:
    """Return the averages in eqs. 76e and 76f, at the somatic bias that solves 76d."""
    margin = setting.margin / math.sqrt(gamma_0)

    def imbalance(bias: float) -> float:
        return -sum(sign * p * excess(sign * bias - margin) for sign, p in setting.labels)

    bias = find_root(imbalance, start=0.0, width=1.0, what="somatic bias")
    return _PatternAverages(
        tight_fraction=sum(p * tail(sign * bias - margin) for sign, p in setting.labels),
        cost=sum(p * squared_excess(sign * bias - margin) for sign, p in setting.labels),
    )
