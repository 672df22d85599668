"""The search for the load at which half of the instances are solved.

The chance of success is taken to fall as a logistic function of log(load), whose midpoint and
width are unknown. Each round of runs updates their posterior, and the next round is placed at
quantiles of the midpoint. Rounds have a fixed size, so the result does not depend on the workers.
"""

import math
from collections import Counter
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from spikeplast.arrays import Floats
from spikeplast.parameters import Parameters, Positive

_N_MIDPOINTS = 600
_N_LOADS = 60
# The prior reaches this far beyond each end, as a share of the range, so that a capacity outside
# the range is reported as that.
_OVERHANG = 0.25
_WIDTHS = np.geomspace(0.004, 0.4, 13)
# The least chance of either outcome at any load, so that one outlier does not mislead the search.
_FLUKE = 0.01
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
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low = {self.low:g} must be below high = {self.high:g}")
        return self


class Estimate(NamedTuple):
    """A capacity with its 95% interval. What lies outside the loads searched is None."""

    capacity: float | None
    capacity_low: float | None
    capacity_high: float | None


class Search:
    """One search: ask for a round, `record` each of its outcomes, and ask again."""

    def __init__(self, options: Capacity) -> None:
        self.options = options
        low, high = math.log(options.low), math.log(options.high)
        overhang = _OVERHANG * (high - low)
        self._edges = np.linspace(low - overhang, high + overhang, _N_MIDPOINTS + 1)
        self._loads = _round_loads(options.low, options.high)
        self._asked = Counter[float]()
        self._outcomes = Counter[tuple[float, bool]]()

    def next_round(self) -> list[tuple[float, int]]:
        """Return each run's load, and which repeat at that load it is; none once all are spent."""
        runs = self.options.runs
        size = max(_SMALLEST_ROUND, math.ceil(runs / _MOST_ROUNDS))
        size = min(size, runs - self._asked.total())
        chosen = []
        for target in self._quantiles((np.arange(size) + 0.5) / max(size, 1)):
            load = float(self._loads[np.abs(self._loads - target).argmin()])
            self._asked[load] += 1
            chosen.append((load, self._asked[load]))
        return chosen

    def record(self, load: float, succeeded: bool) -> None:
        """Add the outcome of a run."""
        self._outcomes[load, succeeded] += 1

    def estimate(self) -> Estimate:
        """Return the median of the midpoint's posterior, and its central 95%."""
        if not self._outcomes:
            return Estimate(None, None, None)
        low, high = self.options.low, self.options.high
        middle, lower, upper = (float(f"{x:.4g}") for x in self._quantiles([0.5, 0.025, 0.975]))
        return Estimate(
            middle if low <= middle <= high else None,
            min(lower, high) if lower >= low else None,
            max(upper, low) if upper <= high else None,
        )

    def _quantiles(self, levels: Floats | list[float]) -> Floats:
        midpoints = (self._edges[1:] + self._edges[:-1]) / 2
        log_posterior = np.zeros((len(_WIDTHS), len(midpoints)))
        for (load, succeeded), count in sorted(self._outcomes.items()):
            lead = (midpoints - math.log(load)) / _WIDTHS[:, None]
            chance = 0.5 + (0.5 - _FLUKE) * np.tanh(lead / 2)
            log_posterior += count * np.log(chance if succeeded else 1 - chance)
        mass = np.exp(log_posterior - log_posterior.max()).sum(axis=0)
        below = np.concatenate([[0], np.cumsum(mass)]) / mass.sum()
        return np.asarray(np.exp(np.interp(levels, below, self._edges)))


def _round_loads(low: float, high: float) -> Floats:
    """Return round numbers to try, so that searches which come to the same load share instances."""
    spacing = (math.log(high) - math.log(low)) / _N_LOADS
    loads = {low, high}
    for load in np.geomspace(low, high, 2 * _N_LOADS):
        gap = load * min(spacing, 0.5)
        decade = 10.0 ** math.floor(math.log10(gap))
        step = decade * max(k for k in (0.5, 1, 2, 5) if k * decade <= gap)
        loads.add(min(max(float(f"{round(load / step) * step:.12g}"), low), high))
    return np.array(sorted(loads))
