"""Decide which run of a sweep comes next.

A *point* is one combination of the swept settings. A plain grid repeats each point. A capacity
search chooses its loads (patterns per input) in *rounds*, and needs the outcomes of one round to
choose the next. The *store* is the database of the runs that have ended.
"""

from collections import deque
from dataclasses import dataclass, field

from spikeplast.errors import InputError, suggest
from .capacity import Search
from .grid import Point, Sweep
from .store import RunKey, Store
from .workers.request import RunOutcome


@dataclass(frozen=True)
class ScheduledRun:
    """One run of a point."""

    point: Point
    load: float | None
    """The load that a search chose; None in a plain grid."""
    repeat: int
    is_first: bool
    """Whether it is the point's first run."""

    @property
    def key(self) -> RunKey:
        """Its key in the store."""
        load = 0.0 if self.load is None else self.load
        return RunKey(point=self.point.number, load=load, repeat=self.repeat)


class GridOrder:
    """Every point, `repeats` times."""

    def __init__(self, sweep: Sweep) -> None:
        self._runs = (
            ScheduledRun(point, load=None, repeat=repeat, is_first=repeat == 1)
            for point in sweep.points()
            for repeat in range(1, sweep.options.repeats + 1)
        )

    def next_run(self) -> ScheduledRun | None:
        """Return the next run, or None after the last."""
        return next(self._runs, None)

    def record(self, run: ScheduledRun, outcome: RunOutcome) -> None:
        """Do nothing: outcomes do not change a grid."""


@dataclass
class _StartedSearch:
    search: Search
    keys: set[RunKey] = field(default_factory=set)
    """All runs that it has asked for."""
    n_awaited: int = 0
    """The runs of its present round that have not ended."""


class SearchOrder:
    """A search at every point. The next one starts when all started ones wait for outcomes."""

    def __init__(self, sweep: Sweep, store: Store) -> None:
        self._sweep = sweep
        self._store = store
        self._points = sweep.points()
        self._ready: deque[ScheduledRun] = deque()
        self._started: dict[int, _StartedSearch] = {}
        """By the number of the point."""

    def next_run(self) -> ScheduledRun | None:
        """Return the next run, or None if there is none until more outcomes are recorded."""
        if not self._ready:
            point = next(self._points, None)
            if point is None:
                return None
            search = Search(self._sweep.capacity(point.settings))
            self._started[point.number] = _StartedSearch(search)
            self._start_round(point)
        return self._ready.popleft()

    def record(self, run: ScheduledRun, outcome: RunOutcome) -> None:
        """Tell a run's search its outcome."""
        started = self._started[run.point.number]
        if outcome.failure is None and run.load is not None:
            started.search.record(run.load, _has_succeeded(outcome, started.search.options.metric))
        started.n_awaited -= 1
        if started.n_awaited == 0:
            self._start_round(run.point)

    def _start_round(self, point: Point) -> None:
        started = self._started[point.number]
        runs = []
        for load, repeat in started.search.next_round():
            run = ScheduledRun(point, load=load, repeat=repeat, is_first=not started.keys)
            started.keys.add(run.key)
            runs.append(run)
        # High loads take longest, so they start first.
        self._ready.extend(reversed(runs))
        started.n_awaited = len(runs)
        if not runs:
            self._store.keep_only(point.number, started.keys)
            del self._started[point.number]


def _has_succeeded(outcome: RunOutcome, metric: str) -> bool:
    value = outcome.metrics.get(metric)
    if isinstance(value, bool):
        return value
    choices = [name for name, other in outcome.metrics.items() if isinstance(other, bool)]
    raise InputError(
        f"capacity.metric = {metric!r} is not a yes-or-no metric of these runs; "
        f"{suggest(metric, choices)}"
    )
