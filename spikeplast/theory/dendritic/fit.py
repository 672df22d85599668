"""Fit the dendritic neuron to measured synaptic weights (Lauditi et al., eqs. 7 and 10 to 12).

At its critical capacity, the neuron has a fraction of silent (zero) weights, and the others follow
a Gaussian that is cut off at 0 (see `capacity.py`). The fit finds the most likely Gaussian for the
measured amplitudes. Its mean gives the threshold theta_d of a branch, and the silent fraction
gives the somatic threshold theta_s. `Millivolts` converts the model's numbers to mV.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from spikeplast.parameters import Count, Level, Parameters
from .capacity import CriticalWeights, solve_critical
from .setting import Setting, TransferLike, excess

_SATURATION_MV = 15.0
"""The output of a saturated branch, which is 1 in the model."""
_SILENT_TOLERANCE = 0.01
"""The paper gives its silent fraction to two digits, and its own fit is only that close."""


class Millivolts(Parameters):
    """Converts the model's numbers to mV, for a neuron of this size."""

    n_inputs: Count = 10_000
    n_branches: Count = 100

    def weight(self, weight: ArrayLike) -> Floats:
        """Return the amplitude of a synapse's potential (eq. 10)."""
        return np.multiply(weight, _SATURATION_MV / math.sqrt(self.n_inputs), dtype=float)

    def theta_d(self, theta_d: float) -> float:
        """Return the inhibition of one branch (eq. 11)."""
        return _SATURATION_MV * math.sqrt(self.n_inputs) / self.n_branches * theta_d

    def theta_s(self, theta_s: float) -> float:
        """Return the inhibition of the soma (eq. 12, which counts 1 mV per saturated branch)."""
        return self.n_branches * theta_s


@dataclass(frozen=True)
class DendriticFit(CriticalWeights):
    """A neuron whose weights at capacity are like the measured ones; `density` is per mV."""

    theta_d: float
    theta_s: float
    theta_d_mv: float
    theta_s_mv: float
    capacity: float
    model_silent_fraction: float
    """What the theory gives at these thresholds: within 0.01 of `silent_fraction`."""


class _Measured(Parameters):
    """Checks the silent fraction, with the same messages as for any parameter."""

    silent_fraction: Level


def fit_dendritic_weights(
    weights_mv: ArrayLike,
    silent_fraction: float | None = None,
    *,
    n_inputs: int = 10_000,
    n_branches: int = 100,
    **options: TransferLike | float,
) -> DendriticFit:
    """Find the thresholds that explain measured synaptic amplitudes, by maximum likelihood.

    Parameters
    ----------
    weights_mv : array
        The amplitudes in mV, with unconnected pairs as zeros.
    silent_fraction : float, optional
        The share of unconnected pairs, if the zeros do not tell it.
    n_inputs, n_branches : int, default 10,000 and 100
        The size of the neuron.
    **options
        Those of `dendritic_capacity`, except the thresholds.

    Returns
    -------
    DendriticFit
        With `theta_d_mv`, `theta_s_mv` and the fitted `density`.

    References
    ----------
    Lauditi et al., "Impact of dendritic non-linearities on the computational capabilities of
    neurons", Fig. 7.

    Examples
    --------
    >>> from spikeplast import theory
    >>> sparse = {"input_level": 0.05, "output_level": 0.05, "x_min": 0.2, "gamma": 20}
    >>> fit = theory.fit_dendritic_weights([0.1, 0.2, 0.3, 0.5, 0.8, 1.3], 0.76, **sparse)
    >>> round(fit.silent_fraction, 2)
    0.76
    """
    weights = _amplitudes(weights_mv)
    connected = weights[weights > 0]
    if silent_fraction is None:
        if len(connected) == len(weights):
            raise InputError("no weight is 0; add the unconnected pairs, or give silent_fraction")
        silent_fraction = 1 - len(connected) / len(weights)
    silent = _Measured.parse({"silent_fraction": silent_fraction}, "").silent_fraction
    if {"theta_d", "theta_s"} & set(options):
        raise InputError("the fit finds theta_d and theta_s; do not give them")
    millivolts = Millivolts(n_inputs=n_inputs, n_branches=n_branches)
    setting = Setting.parse(options, "")

    cut = NormalDist().inv_cdf(silent)
    # The most likely width s of the Gaussian solves s^2 = cut * mean(w) * s + mean(w^2).
    half = cut * float(connected.mean()) / 2
    scale_mv = half + math.sqrt(half**2 + float(np.mean(connected**2)))
    theta_d = setting.input_level * scale_mv / float(millivolts.weight(1)) * excess(cut)  # eq. 7
    setting = _with_silent_fraction(setting.replace(theta_d=theta_d), silent)
    critical = solve_critical(setting)
    return DendriticFit(
        cut=cut,
        weight_scale=scale_mv,
        theta_d=theta_d,
        theta_s=setting.theta_s,
        theta_d_mv=millivolts.theta_d(theta_d),
        theta_s_mv=millivolts.theta_s(setting.theta_s),
        capacity=critical.capacity,
        model_silent_fraction=critical.silent_fraction,
    )


def _amplitudes(given: object) -> Floats:
    """Return the amplitudes as plain numbers in mV."""
    try:
        if hasattr(given, "rescale"):  # A quantity of the `quantities` package.
            given = given.rescale("mV").magnitude
        elif hasattr(given, "dim"):  # A quantity of Brian2.
            import brian2

            # The sum fails unless the quantity is a potential. As a plain array, it is in volts.
            given = np.asarray(given + 0 * brian2.mV) * 1000
        weights = np.array(given, dtype=float).ravel()
    except Exception as error:  # Each library of units has an error of its own.
        raise InputError(f"weights_mv: give amplitudes in mV ({error})") from None
    if not (np.isfinite(weights).all() and (weights >= 0).all() and (weights > 0).sum() >= 2):
        raise InputError(
            "weights_mv: give finite amplitudes, none negative and at least two of them positive"
        )
    return weights


def _with_silent_fraction(setting: Setting, silent: float) -> Setting:
    """Return the setting with the somatic threshold that gives so many silent synapses.

    The silent fraction has a maximum at some threshold, so there can be two solutions. The search
    runs downwards, and finds the higher one.
    """

    def surplus(theta_s: float) -> float:
        return solve_critical(setting.replace(theta_s=theta_s)).silent_fraction - silent

    # The threshold must lie within the transfer's outputs. `g` checks that, so use a safe one.
    low, high = np.clip(setting.replace(theta_s=0.5).g.limits, -10, 10)
    surpluses: list[float] = []
    thresholds = high - (high - low) * np.linspace(0.01, 0.99, 15)
    for index, theta_s in enumerate(thresholds):
        surpluses.append(surplus(theta_s))
        if index > 0 and surpluses[-1] * surpluses[-2] <= 0:
            found = scipy.optimize.brentq(surplus, theta_s, thresholds[index - 1], xtol=1e-8)
            return setting.replace(theta_s=found)
    # No threshold gives the fraction exactly. Find the one that comes nearest.
    best = int(np.argmin(np.abs(surpluses)))
    lower = thresholds[min(best + 1, len(thresholds) - 1)]
    upper = thresholds[max(best - 1, 0)]
    nearest = scipy.optimize.minimize_scalar(
        lambda theta_s: abs(surplus(theta_s)), bounds=(lower, upper)
    ).x
    miss = surplus(nearest)
    if abs(miss) > _SILENT_TOLERANCE:
        raise InputError(
            f"silent_fraction = {silent:.3g}: no somatic threshold gives it, and the nearest is "
            f"{silent + miss:.3g}; use that fraction, or change the margin (a larger margin gives "
            "more silent synapses)"
        )
    return setting.replace(theta_s=nearest)
