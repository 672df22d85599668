"""Extreme values of a smooth Gaussian potential (Rubin, Monasson and Sompolinsky 2010, supplement).

A `level` or `peak` is in standard deviations above the potential's mean. `k` is the effective
duration K of eq. 3. Every function takes numbers or arrays.
"""

import math
from typing import Any, cast

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from spikeplast.units import Time

__all__ = [
    "count_probability",
    "effective_duration",
    "gumbel_cdf",
    "gumbel_variable",
    "level_for_crossings",
    "mean_crossings",
    "peak_cdf",
]


def effective_duration(duration: Any, tau_m: Any, tau_s: Any) -> float:
    """Return K = T / sqrt(tau_m tau_s), the independent moments in a tempotron's pattern.

    Parameters
    ----------
    duration, tau_m, tau_s : time
        The length of a pattern and the PSP's time constants, with units.

    Returns
    -------
    float

    References
    ----------
    Rubin, Monasson and Sompolinsky (2010), supplement, eq. 3.

    Examples
    --------
    >>> from spikeplast.theory import extremes
    >>> extremes.effective_duration("500 ms", "10 ms", "2.5 ms")
    100.0
    """
    times = []
    for name, value in (("duration", duration), ("tau_m", tau_m), ("tau_s", tau_s)):
        try:
            time = Time.parse(value)
        except ValueError as error:
            raise InputError(f"{name} = {value!r}: {error}") from None
        times.append(float(_above(0, name, time)))
    return times[0] / math.sqrt(times[1] * times[2])


def mean_crossings(level: ArrayLike, k: ArrayLike) -> Floats:
    """Return the mean number of upward crossings of a level (eq. 2), which is exact at any K.

    Parameters
    ----------
    level : float or array
        In standard deviations above the mean potential.
    k : float or array
        The effective duration K.

    Returns
    -------
    float or array

    References
    ----------
    Rubin, Monasson and Sompolinsky (2010), supplement, eq. 2.

    Examples
    --------
    >>> from spikeplast.theory import extremes
    >>> print(extremes.mean_crossings(2, k=100).round(3))
    2.154
    """
    level = _above(-math.inf, "level", level)
    return cast(Floats, _above(0, "k", k) * np.exp(-(level**2) / 2) / (2 * math.pi))


def level_for_crossings(crossings: ArrayLike, k: ArrayLike) -> Floats:
    """Return the level that is crossed so many times on average (eq. 4).

    Parameters
    ----------
    crossings : float or array
        The mean number of upward crossings in a pattern.
    k : float or array
        The effective duration K.

    Returns
    -------
    float or array

    References
    ----------
    Rubin, Monasson and Sompolinsky (2010), supplement, eq. 4.

    Examples
    --------
    >>> from spikeplast.theory import extremes
    >>> print(extremes.level_for_crossings(2.154, k=100).round(3))
    2.0
    """
    ratio = mean_crossings(0, k) / _above(0, "crossings", crossings)
    if np.any(ratio < 1):
        raise InputError(
            f"crossings = {crossings!r}: no level is crossed more than K / 2 pi = "
            f"{np.min(mean_crossings(0, k)):.3g} times; ask for fewer, or use a longer duration"
        )
    return cast(Floats, np.sqrt(2 * np.log(ratio)))


def count_probability(count: ArrayLike, crossings: ArrayLike) -> Floats:
    """Return the probability of `count` crossings, given their mean: the Poisson law of eq. 6.

    Parameters
    ----------
    count : int or array
        A number of crossings.
    crossings : float or array
        The mean number of upward crossings in a pattern.

    Returns
    -------
    float or array

    References
    ----------
    Rubin, Monasson and Sompolinsky (2010), supplement, eq. 6.

    Examples
    --------
    >>> from spikeplast.theory import extremes
    >>> extremes.count_probability([0, 1], crossings=1).round(3)
    array([0.368, 0.368])
    """
    count, mean = _above(-1, "count", count), _above(0, "crossings", crossings)
    return cast(Floats, scipy.stats.poisson.pmf(count, mean))


def peak_cdf(level: ArrayLike, k: ArrayLike) -> Floats:
    """Return the probability that the peak stays below a level: eq. 7, with the mean of eq. 2.

    This holds for high levels, and is closer than the Gumbel limit at any practical K.
    Below the mean, where the formula would rise again, it keeps its value at the mean.

    Parameters
    ----------
    level : float or array
        In standard deviations above the mean potential.
    k : float or array
        The effective duration K.

    Returns
    -------
    float or array

    References
    ----------
    Rubin, Monasson and Sompolinsky (2010), supplement, eq. 7.

    Examples
    --------
    >>> from spikeplast.theory import extremes
    >>> print(extremes.peak_cdf(2, k=100).round(3))
    0.116
    """
    return np.exp(-mean_crossings(np.maximum(level, 0), k))


def gumbel_variable(peak: ArrayLike, k: ArrayLike) -> Floats:
    """Return X of eq. 12: the peak, shifted and scaled so that its law has a limit at large K.

    Parameters
    ----------
    peak : float or array
        In standard deviations above the mean potential.
    k : float or array
        The effective duration K.

    Returns
    -------
    float or array

    References
    ----------
    Rubin, Monasson and Sompolinsky (2010), supplement, eq. 12.

    Examples
    --------
    >>> from spikeplast.theory import extremes
    >>> print(extremes.gumbel_variable(3, k=100).round(2))
    1.73
    """
    typical = np.sqrt(2 * np.log(_above(1, "k", k)))
    return cast(
        Floats, typical * (_above(-math.inf, "peak", peak) - typical) + math.log(2 * math.pi)
    )


def gumbel_cdf(x: ArrayLike) -> Floats:
    """Return the limit of the probability that X is below x (eq. 11).

    Parameters
    ----------
    x : float or array
        A value of `gumbel_variable`.

    Returns
    -------
    float or array

    References
    ----------
    Rubin, Monasson and Sompolinsky (2010), supplement, eq. 11.

    Examples
    --------
    >>> from spikeplast.theory import extremes
    >>> print(extremes.gumbel_cdf(0).round(3))
    0.368
    """
    with np.errstate(over="ignore"):
        return cast(Floats, np.exp(-np.exp(-_above(-math.inf, "x", x))))


def _above(bound: float, name: str, values: ArrayLike) -> Floats:
    numbers = np.asarray(values, np.float64)
    if not np.all(np.isfinite(numbers) & (numbers > bound)):
        wanted = "finite" if bound == -math.inf else f"finite and above {bound}"
        raise InputError(f"{name} = {values!r}: must be {wanted}")
    return numbers
