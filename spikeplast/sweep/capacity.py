"""The search for the *capacity*: the load at which half of the random instances are solved.

The load is the number of patterns per input. The chance of success is taken to fall as a logistic
function of log(load), whose midpoint and width are unknown. Their posterior is computed on a grid,
from a flat prior. The search runs in *rounds*. Each round is placed at quantiles of the midpoint's
posterior, and its outcomes update that posterior. Rounds have a fixed size, so the result does not
depend on the number of workers.
"""

import math
from collections import Counter
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from spikeplast.arrays import Floats
from spikeplast.parameters import Parameters, Positive

_N_MIDPOINTS = 600
# The loads to try are rounded to steps of at most about 1 / _N_LOADS of the range of log(load).
_N_LOADS = 60
# The prior reaches this far beyond each end, as a share of the range, so that a capacity outside
# the range is reported as that.
_PRIOR_MARGIN = 0.25
_WIDTHS = np.geomspace(0.004, 0.4, 13)  # in log(load)
# The least chance of either outcome at any load, so that one outlier does not mislead the search.
_LAPSE_RATE = 0.01
_SMALLEST_ROUND = 4
_MOST_ROUNDS = 10


class Capacity(Parameters):
    """The `[capacity]` table: a search on `data.load` at each point of the grid."""

    low: Positive
    """The lowest load to try."""
    high: Positive
    """The highest load to try."""
    runs: Annotated[int, Field(ge=2, lt=2**31)] = 40
    """The runs that each search spends."""
    metric: str = "solved"
    """The yes-or-no metric that says whether a run succeeded."""
    best: str | None = None
    """A swept key to optimise: the report adds the highest capacity, and the value that has it."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low = {self.low:g} must be below high = {self.high:g}")
        return self


class Estimate(NamedTuple):
    """A capacity with its 95% interval. Each value is None or within the searched loads."""

    capacity: float | None = None
    capacity_low: float | None = None
    capacity_high: float | None = None


class SearchRun(NamedTuple):
    """A run that a search asks for."""

    load: float
    repeat: int
    """1 for the first run at this load, 2 for the second, and so on."""


class Search:
    """One search: ask for a round, `record` each of its outcomes, and ask again."""

    def __init__(self, options: Capacity) -> None:
        self.options = options
        log_low = math.log(options.low)
        log_high = math.log(options.high)
        margin = _PRIOR_MARGIN * (log_high - log_low)
        self._edges = np.linspace(log_low - margin, log_high + margin, _N_MIDPOINTS + 1)
        """The edges of the grid's cells along the midpoint, in log(load)."""
        self._loads = _loads_to_try(options.low, options.high)
        self._n_asked = Counter[float]()
        """The number of runs, by load."""
        self._n_outcomes = Counter[tuple[float, bool]]()
        """The number of finished runs, by load and success."""

    def next_round(self) -> list[SearchRun]:
        """Return the runs of the next round; the list is empty when all runs are spent."""
        runs = self.options.runs
        size = max(_SMALLEST_ROUND, math.ceil(runs / _MOST_ROUNDS))
        size = min(size, runs - self._n_asked.total())
        chosen = []
        # One run in the middle of each of `size` equally likely parts of the posterior.
        for target in self._quantiles((np.arange(size) + 0.5) / max(size, 1)):
            load = float(self._loads[np.abs(self._loads - target).argmin()])
            self._n_asked[load] += 1
            chosen.append(SearchRun(load, repeat=self._n_asked[load]))
        return chosen

    def record(self, load: float, succeeded: bool) -> None:
        """Add the outcome of a run."""
        self._n_outcomes[load, succeeded] += 1

    def estimate(self) -> Estimate:
        """Return the median of the midpoint's posterior, and its central 95%."""
        if not self._n_outcomes:
            return Estimate()
        low = self.options.low
        high = self.options.high
        median, lower, upper = (float(f"{x:.4g}") for x in self._quantiles([0.5, 0.025, 0.975]))
        return Estimate(
            capacity=median if low <= median <= high else None,
            capacity_low=min(lower, high) if lower >= low else None,
            capacity_high=max(upper, low) if upper <= high else None,
        )

    def _quantiles(self, levels: Floats | list[float]) -> Floats:
        """Return the loads at these quantiles of the midpoint's posterior."""
        midpoints = (self._edges[1:] + self._edges[:-1]) / 2
        log_posterior = np.zeros((len(_WIDTHS), len(midpoints)))
        for (load, succeeded), count in sorted(self._n_outcomes.items()):
            log_odds = (midpoints - math.log(load)) / _WIDTHS[:, None]
            # The logistic function, squeezed to lie between _LAPSE_RATE and 1 - _LAPSE_RATE.
            chance = 0.5 + (0.5 - _LAPSE_RATE) * np.tanh(log_odds / 2)
            log_posterior += count * np.log(chance if succeeded else 1 - chance)
        mass = np.exp(log_posterior - log_posterior.max()).sum(axis=0)
        cumulative = np.concatenate([[0], np.cumsum(mass)]) / mass.sum()
        return np.asarray(np.exp(np.interp(levels, cumulative, self._edges)))


def _loads_to_try(low: float, high: float) -> Floats:
    """Return loads with few digits. Searches that try the same load then share their instances."""
    spacing = (math.log(high) - math.log(low)) / _N_LOADS
    loads = {low, high}
    for load in np.geomspace(low, high, 2 * _N_LOADS):
        gap = load * min(spacing, 0.5)
        decade = 10.0 ** math.floor(math.log10(gap))
        # The largest round step that is not above the gap.
        step = decade * max(factor for factor in (0.5, 1, 2, 5) if factor * decade <= gap)
        rounded = float(f"{round(load / step) * step:.12g}")
        loads.add(min(max(rounded, low), high))
    return np.array(sorted(loads))
