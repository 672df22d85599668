"""Extreme values of a smooth Gaussian potential (Rubin, Monasson and Sompolinsky 2010, supplement).

With many inputs and random weights, a tempotron's potential is such a Gaussian process. These
functions say how often it crosses a level during a pattern, and how its peak is distributed.

A `level` or `peak` is in standard deviations above the potential's mean. `k` is the effective
duration K of eq. 3: the pattern's duration divided by the width of a postsynaptic potential (PSP).
Every function but `effective_duration` takes numbers or arrays.
"""

import math
from typing import cast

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


def effective_duration(duration: object, tau_m: object, tau_s: object) -> float:
    """Return K = T / sqrt(tau_m tau_s), the number of independent moments in a pattern.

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
    duration_ms = _milliseconds("duration", duration)
    return duration_ms / math.sqrt(_milliseconds("tau_m", tau_m) * _milliseconds("tau_s", tau_s))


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
    level = _checked("level", level)
    k = _checked("k", k, above=0)
    return cast(Floats, k * np.exp(-(level**2) / 2) / (2 * math.pi))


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
    ratio = mean_crossings(0, k) / _checked("crossings", crossings, above=0)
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
    count = _checked("count", count, above=-1)
    mean = _checked("crossings", crossings, above=0)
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
    k = _checked("k", k, above=1)
    peak = _checked("peak", peak)
    typical_peak = np.sqrt(2 * np.log(k))
    return cast(Floats, typical_peak * (peak - typical_peak) + math.log(2 * math.pi))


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
    x = _checked("x", x)
    with np.errstate(over="ignore"):
        return cast(Floats, np.exp(-np.exp(-x)))


def _checked(name: str, values: ArrayLike, above: float = -math.inf) -> Floats:
    """Return an argument as an array. Its values must be finite, and larger than `above`."""
    numbers = np.asarray(values, np.float64)
    if not np.all(np.isfinite(numbers) & (numbers > above)):
        wanted = "finite" if above == -math.inf else f"finite and above {above}"
        raise InputError(f"{name} = {values!r}: must be {wanted}")
    return numbers


def _milliseconds(name: str, value: object) -> float:
    """Return an argument that must be a positive time with a unit."""
    try:
        time = Time.parse(value)
    except ValueError as error:
        raise InputError(f"{name} = {value!r}: {error}") from None
    return float(_checked(name, time, above=0))
