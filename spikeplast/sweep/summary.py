"""Sum up a sweep's rows: means with 95% intervals, and capacities.

There is a *row* for each run, in the order of the points. A *line* sums up the rows of one point.
For a metric `NAME`, it has the cells `NAME`, `NAME_low` and `NAME_high`. A *point* is one
combination of settings. A *search* finds the load (patterns per input) with 50% success.
"""

import functools
import itertools
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import scipy

from spikeplast.pipeline.accuracy import wilson
from .capacity import Search
from .grid import LOAD, Sweep
from .table import Row

INTERVAL_SUFFIXES = ("", "_low", "_high")
"""Added to a metric's name, these give the cells of its value and of its interval."""

_LARGEST_LOAD_RATIO_IN_POOL = 1.15
# A metric with one of these words in its name is taken to lie between 0 and 1.
_WORDS_FOR_SHARES = frozenset({"error", "accuracy", "fraction", "agreement"})


@dataclass
class _RunningMean:
    """The mean and the spread of a metric, by Welford's method."""

    name: str
    is_boolean: bool
    n: int = 0
    total: float = 0.0
    squared_deviations: float = 0.0
    least: float = math.inf
    greatest: float = -math.inf

    def add(self, value: float) -> None:
        mean_before = self.total / self.n if self.n else value
        self.n += 1
        self.total += value
        self.squared_deviations += (value - mean_before) * (value - self.total / self.n)
        self.least = min(self.least, value)
        self.greatest = max(self.greatest, value)

    def cells(self) -> Row:
        mean = self.total / self.n
        low, high = self._interval(mean)
        return {self.name: mean, f"{self.name}_low": low, f"{self.name}_high": high}

    def _interval(self, mean: float) -> tuple[float | None, float | None]:
        if self.is_boolean:
            return wilson(mean, self.n)  # Wilson's interval for a share.
        if self.n == 1:
            return None, None
        variance = max(self.squared_deviations, 0) / (self.n - 1)
        half_width = _student_quantile(self.n - 1) * math.sqrt(variance / self.n)
        low = mean - half_width
        high = mean + half_width
        if self.least >= 0:
            low = max(low, 0.0)
        if self.greatest <= 1 and _WORDS_FOR_SHARES.intersection(self.name.split("_")):
            high = min(high, 1.0)
        return low, high


@functools.cache
def _student_quantile(degrees_of_freedom: int) -> float:
    return float(scipy.special.stdtrit(degrees_of_freedom, 0.975))


def _groups(rows: Iterable[Row], keys: Sequence[str]) -> Iterator[tuple[Row, Iterator[Row]]]:
    """Yield each group of neighbouring rows that agree in `keys`, with the start of its line."""
    for values, group in itertools.groupby(rows, lambda row: [row[key] for key in keys]):
        yield dict(zip(keys, values, strict=True)) | {"runs": 0, "failed": 0}, group


def means(rows: Iterable[Row], keys: Sequence[str], metrics: Sequence[str]) -> Iterator[Row]:
    """Yield a line for each group of neighbouring rows that agree in `keys`."""
    for line, group in _groups(rows, keys):
        running: dict[str, _RunningMean] = {}
        for row in group:
            line["runs" if row["failure"] is None else "failed"] += 1
            for name in metrics:
                value = row[name]
                if isinstance(value, int | float):
                    if name not in running:
                        running[name] = _RunningMean(name, is_boolean=isinstance(value, bool))
                    running[name].add(value)
        for mean in running.values():
            line |= mean.cells()
        yield line


def capacities(sweep: Sweep, rows: Iterable[Row], keys: Sequence[str]) -> Iterator[Row]:
    """Yield a line for each capacity search."""
    for point, (line, group) in zip(sweep.points(), _groups(rows, keys), strict=True):
        search = Search(sweep.capacity(point.settings))
        for row in group:
            if row["failure"] is None:
                line["runs"] += 1
                search.record(row[LOAD], row[search.options.metric])
            else:
                line["failed"] += 1
        yield line | search.estimate()._asdict()


def pooled(rows: Iterable[Row]) -> Iterator[Row]:
    """Give the runs of a search that have similar loads their mean load.

    Few runs have exactly the same load, so means over those alone would be too noisy to plot.
    """
    for _, search_rows in itertools.groupby(rows, lambda row: row["point"]):
        by_load = [list(group) for _, group in itertools.groupby(search_rows, lambda r: r[LOAD])]
        # Pools of about the root of the number of runs balance noise against resolution.
        wanted_size = math.sqrt(1.5 * sum(map(len, by_load)))
        pools = [by_load[0]]
        for group in by_load[1:]:
            pool = pools[-1]
            is_near = group[0][LOAD] <= _LARGEST_LOAD_RATIO_IN_POOL * pool[0][LOAD]
            if is_near and len(pool) < wanted_size:
                pool += group
            else:
                pools.append(group)
        for pool in pools:
            load = statistics.fmean(row[LOAD] for row in pool)
            yield from (row | {LOAD: load} for row in pool)


def best_lines(lines: Iterable[Row], keys: Sequence[str], best_key: str) -> list[Row]:
    """Among the searches that differ only in `best_key`, keep that of the highest capacity."""
    groups: dict[str, list[Row]] = {}
    for line in lines:
        other_settings = repr([line[key] for key in keys if key != best_key])
        groups.setdefault(other_settings, []).append(line)
    return [max(group, key=_known_capacity) for group in groups.values()]


def _known_capacity(line: Row) -> float:
    # A capacity above the searched loads is known only by its lower bound.
    for name in ("capacity", "capacity_low"):
        if line[name] is not None:
            return float(line[name])
    return 0.0
