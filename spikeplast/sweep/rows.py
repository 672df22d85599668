"""A sweep's rows and their summary, from which the report's tables and figures are made.

There is a *row* for each run. The *summary* has a *line* for each point, that is, for each
combination of the swept settings.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from spikeplast.errors import InputError
from spikeplast.pipeline.protocol import Protocol
from .grid import Sweep
from .summary import best_lines, capacities, means
from .table import Row


@dataclass(frozen=True, eq=False, repr=False)
class SweepRows:
    """The rows of a sweep, and their summary. Both are lists of dicts, as pandas takes them."""

    sweep: Sweep
    keys: list[str]
    """The columns that hold settings."""
    metric_names: list[str]
    """The columns that hold metrics."""
    theory: dict[int, dict[str, float]]
    """What theory expects, by point and metric."""
    metrics: dict[str, int]
    """The numbers of `runs`, and of those that `failed`."""
    iter_rows: Callable[[], Iterable[Row]]
    """Yields the rows one by one, so that they need not all be in memory."""
    folder: Path | None = None

    @functools.cached_property
    def rows(self) -> list[Row]:
        """The rows of `sweep.csv`: each run's settings, seeds, metrics and `failure`."""
        return list(self.iter_rows())

    @property
    def failures(self) -> list[Row]:
        """The rows of the runs that failed."""
        return [row for row in self.iter_rows() if row["failure"] is not None]

    @functools.cached_property
    def summary(self) -> list[Row]:
        """A line for each point: its capacity, or else each metric's mean.

        `NAME_low` and `NAME_high` are the ends of the 95% interval of `NAME`.
        """
        return list(self.iter_summary())

    def iter_summary(self) -> Iterator[Row]:
        """Yield the lines of the summary one by one."""
        keys = ["point", *self.keys]
        if self.sweep.has_search:
            return capacities(self.sweep, self.iter_rows(), keys)
        return means(self.iter_rows(), keys, self.metric_names)

    @property
    def best(self) -> list[Row]:
        """The lines of the summary at which the key `capacity.best` has its best value."""
        key = self.sweep.best_key
        return best_lines(self.summary, self.keys, key) if key else []

    def protocol_of(self, row: Row) -> Protocol:
        """Return the protocol with which `spikeplast.run` repeats a row as a single run."""
        for point in self.sweep.points():
            if point.number == row.get("point"):
                protocol = self.sweep.protocol_at(point, self.sweep.load_of(row))
                return protocol.with_settings({key: row[key] for key in ("seed", "data_seed")})
        raise InputError("this row is not from this sweep; give one of its `rows`")
