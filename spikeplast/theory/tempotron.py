"""Replica theory of the discrete tempotron (Baldassi, Braunstein and Zecchina 2013).

The neuron has N binary weights. A pattern has K time bins (`n_bins`), and the neuron fires if the
weighted sum of the inputs is above the threshold in any bin. The task has alpha N random patterns
(alpha is `load`), of which the share f' (`output_level`) should fire.

A solution is a vector of weights that answers all patterns correctly. The entropy is ln(number of
solutions) / N, and the capacity is the load at which it falls to 0. A solution's internal
representation says which bins fire in each pattern. Entropies are in nats per synapse.
"""

import functools
import math
from collections.abc import Callable
from numbers import Integral
from statistics import NormalDist
from typing import Literal

import numpy as np
import scipy

from spikeplast.arrays import Floats
from spikeplast.errors import InputError

__all__ = [
    "capacity",
    "entropy",
    "input_level",
    "output_spikes",
    "representation_entropy",
    "threshold",
    "zero_one_threshold",
]

_Binary = Literal["+-1", "0/1"]

# The saddle point is sought up to this sqrt(q-hat), at which the overlap q is 0.9.
_LARGEST_FIELD_SPREAD = 8.0


def input_level(n_bins: int, output_level: float = 0.5) -> float:
    """Return the probability f that an input is active in a bin: 1 - (1 - f')^(1/K).

    Parameters
    ----------
    n_bins : int
        The time bins in a pattern, K.
    output_level : float, default 0.5
        The share f' of the patterns that are to fire.

    Returns
    -------
    float

    References
    ----------
    Baldassi, Braunstein and Zecchina (2013), J. Stat. Mech. P12013, section II.

    Examples
    --------
    >>> from spikeplast.theory import tempotron
    >>> round(tempotron.input_level(10), 4)
    0.067
    """
    _check(output_level, n_bins=n_bins)
    return -math.expm1(math.log1p(-output_level) / n_bins)


def threshold(n_inputs: int, n_bins: int, output_level: float = 0.5) -> float:
    """Return the threshold at which random +-1 weights fire with probability f'.

    This is eq. 1 times sqrt(N).

    Parameters
    ----------
    n_inputs : int
        The synapses, N.
    n_bins : int
        The time bins in a pattern, K.
    output_level : float, default 0.5
        The share f' of the patterns that are to fire.

    Returns
    -------
    float

    References
    ----------
    Baldassi, Braunstein and Zecchina (2013), J. Stat. Mech. P12013, eq. 1.

    Examples
    --------
    >>> from spikeplast.theory import tempotron
    >>> round(tempotron.threshold(1000, 10), 3)
    11.847
    """
    _check(output_level, n_inputs=n_inputs)
    level = input_level(n_bins, output_level)
    # A plain minus sign would give -0.0 for one bin.
    return 0.0 - math.sqrt(n_inputs * level * (1 - level)) * NormalDist().inv_cdf(level)


def zero_one_threshold(n_inputs: int, n_bins: int, output_level: float) -> float:
    """Return the threshold at which random 0/1 weights fire with the probability nearest to f'.

    Half of the weights are taken to be 1.

    Parameters
    ----------
    n_inputs : int
        The synapses, N.
    n_bins : int
        The time bins in a pattern, K.
    output_level : float
        The share f' of the patterns that are to fire.

    Returns
    -------
    float
        Halfway between two whole numbers.

    References
    ----------
    The manual, under "Tempotrons".

    Examples
    --------
    >>> from spikeplast.theory import tempotron
    >>> tempotron.zero_one_threshold(10, 1, 0.5)
    2.5
    """
    level = input_level(n_bins, output_level)
    potential = scipy.stats.binom(max(n_inputs // 2, 1), level)  # The distribution in one bin.

    def distance(highest_silent: int) -> float:
        p_fires = 1 - potential.cdf(highest_silent) ** n_bins
        return float(abs(p_fires - output_level))

    # A bin should fire with probability `level`; the best threshold is next to that quantile.
    upper = int(potential.ppf(1 - level))
    nearest = min(upper - 1, upper, key=distance)
    return max(nearest, 0) + 0.5


@functools.lru_cache
def capacity(
    output_level: float = 0.5, *, n_bins: int | None = None, synapses: _Binary = "+-1"
) -> float:
    """Return the patterns per synapse at which the entropy vanishes.

    For many bins this is 1 / H(f'), with H in bits (eq. 44). Give `n_bins` for the value at that K.

    Parameters
    ----------
    output_level : float, default 0.5
        The share f' of the patterns that are to fire.
    n_bins : int, optional
        The time bins in a pattern, K; by default infinitely many.
    synapses : {"+-1", "0/1"}, default "+-1"
        The values of a weight.

    Returns
    -------
    float

    References
    ----------
    Baldassi, Braunstein and Zecchina (2013), J. Stat. Mech. P12013, eq. 44.

    Examples
    --------
    >>> from spikeplast.theory import tempotron
    >>> tempotron.capacity()
    1.0
    """
    _check(output_level, synapses=synapses)
    if n_bins is None:
        return math.log(2) / _binary_entropy(output_level)
    return _saddle(lambda weight_term, cost: weight_term / cost, n_bins, output_level, synapses)


def entropy(
    load: float, output_level: float = 0.5, *, n_bins: int | None = None, synapses: _Binary = "+-1"
) -> float:
    """Return ln(number of solutions) / N, or 0 beyond capacity.

    For many bins this is ln 2 (1 - alpha H(f')) (eq. 43). Give `n_bins` for the value at that K.

    Parameters
    ----------
    load : float
        The patterns per synapse, alpha.
    output_level : float, default 0.5
        The share f' of the patterns that are to fire.
    n_bins : int, optional
        The time bins in a pattern, K; by default infinitely many.
    synapses : {"+-1", "0/1"}, default "+-1"
        The values of a weight.

    Returns
    -------
    float
        In nats per synapse.

    References
    ----------
    Baldassi, Braunstein and Zecchina (2013), J. Stat. Mech. P12013, eq. 43.

    Examples
    --------
    >>> from spikeplast.theory import tempotron
    >>> round(tempotron.entropy(0.5), 3)
    0.347
    """
    _check(output_level, load=load, synapses=synapses)
    if n_bins is None:
        return max(math.log(2) - load * _binary_entropy(output_level), 0.0)
    value = _saddle(
        lambda weight_term, cost: weight_term - load * cost, n_bins, output_level, synapses
    )
    return max(value, 0.0)


def output_spikes(n_bins: int, output_level: float = 0.5) -> Floats:
    """Return the probabilities that 0, 1, ..., K bins of a pattern fire: eq. 48.

    Parameters
    ----------
    n_bins : int
        The time bins in a pattern, K.
    output_level : float, default 0.5
        The share f' of the patterns that are to fire.

    Returns
    -------
    array of float

    References
    ----------
    Baldassi, Braunstein and Zecchina (2013), J. Stat. Mech. P12013, eq. 48.

    Examples
    --------
    >>> from spikeplast.theory import tempotron
    >>> tempotron.output_spikes(20)[:3].round(3)
    array([0.5  , 0.353, 0.118])
    """
    level = input_level(n_bins, output_level)
    return np.asarray(scipy.stats.binom.pmf(np.arange(n_bins + 1), n_bins, level))


def representation_entropy(load: float, n_bins: int, output_level: float = 0.5) -> float:
    """Return ln(number of dominant internal representations) / N, from eq. 60.

    At f' = 0.5 it tends to eq. 62, alpha ln 2 ln(K / ln 2), as K grows.

    Parameters
    ----------
    load : float
        The patterns per synapse, alpha.
    n_bins : int
        The time bins in a pattern, K.
    output_level : float, default 0.5
        The share f' of the patterns that are to fire.

    Returns
    -------
    float
        In nats per synapse.

    References
    ----------
    Baldassi, Braunstein and Zecchina (2013), J. Stat. Mech. P12013, eqs. 60 and 62.

    Examples
    --------
    >>> from spikeplast.theory import tempotron
    >>> tempotron.representation_entropy(0.5, n_bins=1)
    0.0
    """
    _check(output_level, load=load)
    of_all_bins = n_bins * _binary_entropy(input_level(n_bins, output_level))
    return load * max(of_all_bins - _binary_entropy(output_level), 0.0)


def _binary_entropy(p: float) -> float:
    """Return the entropy, in nats, of an event with probability p."""
    return -p * math.log(p) - (1 - p) * math.log1p(-p)


def _saddle(
    objective: Callable[[float, float], float], n_bins: int, output_level: float, synapses: _Binary
) -> float:
    """Return the minimum of `objective(weight_term, cost)` over the overlap q of two solutions.

    By eq. 24, the entropy is the term of the weights minus the load times the cost of one pattern.
    """
    # An average over a unit Gaussian u is a sum over this grid, weighted by `gauss`.
    u = np.linspace(-8, 8, 321)
    gauss = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    # The threshold for random weights, in standard deviations of a bin's potential.
    unbiased = -NormalDist().inv_cdf(input_level(n_bins, output_level))
    # -ln(1 - x) is the sum of x^n / n, which factorises eq. 31 over the bins. The terms after
    # the 32nd are summed as an integral over ln n, in 160 steps of 1/4.
    powers = np.concatenate([np.arange(1, 33), 32.5 * np.exp((np.arange(160) + 0.5) / 4)])
    coefficients = np.where(powers <= 32, 1 / powers, 1 / 4)

    def pattern_cost(theta: float, q: float) -> float:
        """Return the mean of -ln P(correct answer), at the standardised threshold theta."""
        log_silent = scipy.special.log_ndtr((theta - math.sqrt(q) * u) / math.sqrt(1 - q))
        firing_cost = coefficients @ (np.exp(np.outer(powers, log_silent)) @ gauss) ** n_bins
        return float(output_level * firing_cost - (1 - output_level) * n_bins * gauss @ log_silent)

    def objective_at(spread: float) -> float:
        """Evaluate the objective at sqrt(q-hat) = `spread`, which determines q."""
        fields = spread * u
        q = gauss @ np.tanh(fields) ** 2
        weight_term = gauss @ np.logaddexp(fields, -fields) - spread**2 * (1 - q) / 2
        # Half of 0/1 weights are 1, and two solutions share half of those by chance.
        correlation = q if synapses == "+-1" else (1 + q) / 2
        # The mean weight shifts the threshold, and takes the value at which patterns cost least.
        best = scipy.optimize.minimize_scalar(
            pattern_cost, bounds=(unbiased - 2, unbiased + 2), args=(correlation,)
        )
        return objective(weight_term, best.fun)

    best = scipy.optimize.minimize_scalar(objective_at, bounds=(0, _LARGEST_FIELD_SPREAD))
    return float(best.fun)


def _check(output_level: float, load: float = 0.0, synapses: str = "+-1", **counts: int) -> None:
    if not 0 < output_level < 1:
        raise InputError(f"output_level = {output_level!r}: must lie strictly between 0 and 1")
    if not 0 <= load < math.inf:
        raise InputError(f"load = {load!r}: must be finite and at least 0")
    if synapses not in ("+-1", "0/1"):
        raise InputError(f'synapses = {synapses!r}: this theory is for "+-1" or "0/1"')
    for name, count in counts.items():
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} = {count!r}: must be a whole number, at least 1")
