"""From rows to one line for each point: means with 95% intervals, and capacities."""

import functools
import itertools
import math
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import scipy

from spikeplast.pipeline.accuracy import wilson
from .capacity import Search
from .grid import LOAD, Sweep
from .table import Row

_WIDEST_POOL = 1.15
_SHARES = frozenset({"error", "accuracy", "fraction", "agreement"})


@dataclass
class _Mean:
    """A running mean and spread, by Welford's method."""

    is_fraction: bool
    n: int = 0
    total: float = 0.0
    squares: float = 0.0
    floor: float = 0.0
    """An interval stops at 0 unless a value was negative."""
    ceiling: float = math.inf
    """And at 1 for a share, unless a value was greater."""

    def add(self, value: float) -> None:
        before = self.total / self.n if self.n else value
        self.n += 1
        self.floor = -math.inf if value < 0 else self.floor
        self.ceiling = math.inf if value > 1 else self.ceiling
        self.total += value
        self.squares += (value - before) * (value - self.total / self.n)

    def columns(self, name: str) -> Row:
        mean = self.total / self.n
        low = high = None
        if self.is_fraction:
            low, high = wilson(mean, self.n)
        elif self.n > 1:
            half = _student(self.n - 1) * math.sqrt(max(self.squares, 0) / (self.n - 1) / self.n)
            low, high = max(mean - half, self.floor), min(mean + half, self.ceiling)
        return {name: mean, f"{name}_low": low, f"{name}_high": high}


@functools.cache
def _student(degrees: int) -> float:
    return float(scipy.special.stdtrit(degrees, 0.975))


def means(rows: Iterable[Row], keys: Sequence[str], metrics: Sequence[str]) -> Iterator[Row]:
    """Yield a line for each stretch of rows that agree in `keys`; failed runs are only counted."""
    for values, group in itertools.groupby(rows, lambda row: [row[key] for key in keys]):
        found: dict[str, _Mean] = {}
        failed = Counter[bool]()
        for row in group:
            failed[row["failure"] is not None] += 1
            for name in metrics:
                if isinstance(value := row[name], int | float):
                    ceiling = 1.0 if _SHARES.intersection(name.split("_")) else math.inf
                    fresh = _Mean(isinstance(value, bool), ceiling=ceiling)
                    found.setdefault(name, fresh).add(value)
        line = dict(zip(keys, values, strict=True))
        line |= {"runs": failed[False], "failed": failed[True]}
        for name, mean in found.items():
            line |= mean.columns(name)
        yield line


def capacities(sweep: Sweep, rows: Iterable[Row], keys: Sequence[str]) -> Iterator[Row]:
    """Yield a line for each search."""
    groups = itertools.groupby(rows, lambda row: [row[key] for key in keys])
    for point, (values, group) in zip(sweep.points(), groups, strict=True):
        search = Search(sweep.capacity(point.settings))
        failed = Counter[bool]()
        for row in group:
            failed[row["failure"] is not None] += 1
            if row["failure"] is None:
                search.record(row[LOAD], row[search.options.metric])
        line = dict(zip(keys, values, strict=True))
        yield line | {"runs": failed[False], "failed": failed[True]} | search.estimate()._asdict()


def pooled(rows: Iterable[Row]) -> Iterator[Row]:
    """Give the neighbouring runs of each search their mean load: few runs share one exactly."""
    for _, search in itertools.groupby(rows, lambda row: row["point"]):
        at_load = [list(group) for _, group in itertools.groupby(search, lambda row: row[LOAD])]
        enough = math.sqrt(1.5 * sum(map(len, at_load)))
        pools = [at_load[0]]
        for group in at_load[1:]:
            if len(pools[-1]) < enough and group[0][LOAD] <= _WIDEST_POOL * pools[-1][0][LOAD]:
                pools[-1] += group
            else:
                pools.append(group)
        for pool in pools:
            load = statistics.fmean(row[LOAD] for row in pool)
            yield from (row | {LOAD: load} for row in pool)


def best_lines(lines: Iterable[Row], keys: Sequence[str], best: str) -> list[Row]:
    """Among the searches that differ only in the key `best`, keep that of the highest capacity."""
    groups: dict[str, list[Row]] = {}
    for line in lines:
        groups.setdefault(repr([line[key] for key in keys if key != best]), []).append(line)
    # A capacity above the loads searched is known only by its lower bound.
    return [
        max(group, key=lambda line: line["capacity"] or line["capacity_low"] or 0)
        for group in groups.values()
    ]
