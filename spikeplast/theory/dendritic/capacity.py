"""The dendritic neuron at its critical capacity (Lauditi et al., eqs. 76 and 88)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spikeplast.arrays import Floats
from spikeplast.families.dendritic.transfer import Step, gaussian_nodes
from .setting import ConvergenceError, Setting, excess, find_root, squared_excess, tail

_STEP = 1e-4
"""The relative change of the weights' norm in a numerical derivative."""
_FAR = 7
"""The standard deviations beyond which the quadrature cannot be trusted."""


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


def dendritic_capacity(
    transfer: Any = "polsky", theta_d: float = 0.5, theta_s: float = 0.5, **options: float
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
    """Solve eqs. 76, which come down to one equation for B."""
    g = setting.g

    def spread_at(cut: float) -> float:
        norm = setting.mean_weight**2 * squared_excess(cut) / excess(cut) ** 2  # 76a and 76b
        return math.sqrt(setting.variance(norm))

    def residual(cut: float) -> float:
        # 76e, with A and C eliminated. The mean branch input follows the norm through 76g.
        spread = spread_at(cut)
        below, above = (_gammas(setting, spread * math.exp(s * _STEP / 2)) for s in (-1, 1))
        growth = [math.log(b / a) / (2 * _STEP) for a, b in zip(below, above, strict=True)]
        tight, cost = _constraints(setting, math.sqrt(below[0] * above[0]))
        return growth[0] * tight / cost - growth[1] - squared_excess(cut) / tail(cut)

    cut = find_root(residual, 0.0, 0.5, "fraction of silent synapses")
    spread = spread_at(cut)
    gamma_0, mean_square_slope = _gammas(setting, spread)
    cost = _constraints(setting, gamma_0)[1]
    gain = math.inf if isinstance(g, Step) else spread**2 * mean_square_slope / gamma_0
    return DendriticCapacity(
        cut=cut,
        weight_scale=setting.mean_weight / excess(cut),
        capacity=gain * tail(cut) ** 2 / (squared_excess(cut) * cost),  # 76f
        branch_mean=setting.branch_mean(spread),
        branch_spread=spread,
    )


def _gammas(setting: Setting, spread: float) -> tuple[float, float]:
    """Return the variance of a branch's output and its mean square slope (eq. 71)."""
    g, mean = setting.g, setting.branch_mean(spread)
    variance = g.moments(mean, spread)[1]
    if isinstance(g, Step):
        # The limit of a steep ramp: infinite, in proportion to the density at the step.
        return variance, 1 / spread
    x, weight = gaussian_nodes(mean, spread, g.knots)
    shares = weight * g.slope(x) ** 2
    if shares[np.abs(x - mean) > _FAR * spread].sum() >= 0.1 * shares.sum():
        raise ConvergenceError(
            f"the replica equations did not converge: with theta_d = {setting.theta_d:g} and "
            f"theta_s = {setting.theta_s:g}, hardly a branch is where the transfer has a slope; "
            "choose less extreme thresholds"
        )
    return variance, float(shares.sum())


def _constraints(setting: Setting, gamma_0: float) -> tuple[float, float]:
    """Return the averages over labels in 76e and 76f, at the somatic bias that solves 76d."""
    margin = setting.margin / math.sqrt(gamma_0)

    def imbalance(bias: float) -> float:
        return -sum(sign * p * excess(sign * bias - margin) for sign, p in setting.labels)

    bias = find_root(imbalance, 0.0, 1.0, "somatic bias")
    return (
        sum(p * tail(sign * bias - margin) for sign, p in setting.labels),
        sum(p * squared_excess(sign * bias - margin) for sign, p in setting.labels),
    )
