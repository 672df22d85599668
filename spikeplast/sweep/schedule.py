"""Decide which run comes next, hand it to an executor, and store what comes back."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import queue
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spikeplast.errors import InputError, suggest
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.progress import RunCounter
from .capacity import Search
from .extension import EarlierRuns
from .figures import MOST_POINTS_PLOTTED
from .grid import LOAD, Point, Sweep
from .seeds import seeds_of
from .store import RunKey, Store
from .workers.executors import Executor
from .workers.request import RunOutcome, RunRequest
from .workers.run_checkpoints import CheckpointFiles

_SECONDS_BETWEEN_LOOKS = 1.0


@dataclass(frozen=True)
class ScheduledRun:
    """One run of a point."""

    point: Point
    load: float | None
    repeat: int
    is_first: bool

    @property
    def key(self) -> RunKey:
        """Its key in the store."""
        return RunKey(self.point.number, self.load or 0.0, self.repeat)


class _Grid:
    """Every point, `repeats` times."""

    def __init__(self, sweep: Sweep) -> None:
        repeats = range(1, sweep.options.repeats + 1)
        self._runs = (
            ScheduledRun(point, None, k, k == 1) for point in sweep.points() for k in repeats
        )

    def next_run(self) -> ScheduledRun | None:
        return next(self._runs, None)

    def record(self, run: ScheduledRun, outcome: RunOutcome) -> None:
        pass


class _Searches:
    """A search at every point; the next one starts whenever those under way are all waiting."""

    def __init__(self, sweep: Sweep, store: Store) -> None:
        self._sweep, self._store, self._points = sweep, store, sweep.points()
        self._ready: deque[ScheduledRun] = deque()
        self._searches: dict[int, tuple[Search, set[RunKey]]] = {}
        self._awaited: dict[int, int] = {}

    def next_run(self) -> ScheduledRun | None:
        if not self._ready and (point := next(self._points, None)):
            self._searches[point.number] = Search(self._sweep.capacity(point.settings)), set()
            self._start_round(point)
        return self._ready.popleft() if self._ready else None

    def record(self, run: ScheduledRun, outcome: RunOutcome) -> None:
        search, _ = self._searches[run.point.number]
        if outcome.failure is None and run.load is not None:
            metric = search.options.metric
            switches = [key for key, value in outcome.metrics.items() if isinstance(value, bool)]
            if metric not in switches:
                raise InputError(
                    f"capacity.metric = {metric!r} is no yes-or-no metric of these runs; "
                    f"{suggest(metric, switches)}"
                )
            search.record(run.load, outcome.metrics[metric])
        self._awaited[run.point.number] -= 1
        if not self._awaited[run.point.number]:
            self._start_round(run.point)

    def _start_round(self, point: Point) -> None:
        search, keys = self._searches[point.number]
        asked = enumerate(search.next_round())
        runs = [
            ScheduledRun(point, load, repeat, not keys and not k) for k, (load, repeat) in asked
        ]
        keys.update(run.key for run in runs)
        # High loads take longest, so they start first.
        self._ready.extend(reversed(runs))
        self._awaited[point.number] = len(runs)
        if not runs:
            self._store.keep_only(point.number, keys)
            del self._searches[point.number], self._awaited[point.number]


class Schedule:
    """Executes the runs that are not in the store."""

    def __init__(
        self,
        sweep: Sweep,
        store: Store,
        files: list[Path],
        counter: RunCounter,
        earlier: EarlierRuns,
        folder: Path | None,
    ) -> None:
        """Long runs keep their checkpoints in the folder."""
        self._folder = folder
        self._sweep, self._store, self._counter, self._earlier = sweep, store, counter, earlier
        self._plan = _Searches(sweep, store) if sweep.searches else _Grid(sweep)
        self._files, self._stamps = files, _stamps_of(files)
        self._checked: tuple[tuple[int, float | None], Experiment] | None = None
        self._replies: queue.SimpleQueue[tuple[ScheduledRun, Any, Callable[[], RunOutcome]]]
        self._replies = queue.SimpleQueue()

    def run_all(self, executor: Executor) -> None:
        """Return when every run has succeeded or failed."""
        under_way = 0
        try:
            while True:
                # Storing comes first: a run that has ended must not wait in memory.
                while self._replies.empty() and under_way < executor.window:
                    if not self._submit_next(executor):
                        break
                    under_way += 1
                if not under_way:
                    return
                try:
                    self._keep(*self._replies.get(timeout=_SECONDS_BETWEEN_LOOKS))
                    under_way -= 1
                except queue.Empty:
                    self._counter.wait(executor.reason_to_wait())
        except KeyboardInterrupt:
            with contextlib.suppress(queue.Empty, InputError):
                while True:
                    self._keep(*self._replies.get_nowait())
            raise

    def _missing(self) -> Iterator[tuple[ScheduledRun, dict[str, Any], Experiment]]:
        """Yield each run that is still to do, with the first cells of its row."""
        while run := self._plan.next_run():
            outcome = self._store.get(run.key)
            if outcome is None:
                experiment = self._experiment_of(run)
                seed, data_seed = seeds = seeds_of(run.point, experiment, run.repeat)
                cells = {"point": run.point.number} | run.point.columns()
                cells |= {LOAD: run.load} if run.load else {}
                cells |= {"repeat": run.repeat, "seed": seed, "data_seed": data_seed}
                outcome = self._earlier.get(experiment, seeds)
                if outcome is None:
                    yield (
                        run,
                        cells,
                        dataclasses.replace(experiment, seed=seed, data_seed=data_seed),
                    )
                    continue
                self._store.put(run.key, cells, outcome)
            self._plan.record(run, outcome)

    def _experiment_of(self, run: ScheduledRun) -> Experiment:
        if self._checked is None or self._checked[0] != (run.point.number, run.load):
            experiment = self._sweep.protocol_at(run.point, run.load).experiment()
            self._checked = (run.point.number, run.load), experiment
        return self._checked[1]

    def _submit_next(self, executor: Executor) -> bool:
        for run, cells, experiment in self._missing():
            wants_theory = run.is_first and run.point.number <= MOST_POINTS_PLOTTED
            request = RunRequest(experiment, wants_theory, self._checkpoints_of(cells))
            executor.submit(request, functools.partial(self._reply, run, cells))
            return True
        return False

    def _checkpoints_of(self, cells: dict[str, Any]) -> CheckpointFiles | None:
        if self._folder is None:
            return None
        digest = hashlib.sha256(json.dumps(cells, sort_keys=True).encode()).hexdigest()
        return CheckpointFiles(self._folder.absolute(), digest[:16])

    def _reply(
        self, run: ScheduledRun, cells: dict[str, Any], fetch: Callable[[], RunOutcome]
    ) -> None:
        self._replies.put((run, cells, fetch))

    def _keep(
        self, run: ScheduledRun, cells: dict[str, Any], fetch: Callable[[], RunOutcome]
    ) -> None:
        outcome = fetch()
        if _stamps_of(self._files) != self._stamps:
            raise InputError(
                "a data file changed during the sweep; put it back and run the same command "
                "again, or start anew in another folder"
            )
        self._plan.record(run, outcome)
        self._store.put(run.key, cells, outcome)
        if checkpoints := self._checkpoints_of(cells):
            checkpoints.discard()
        self._counter.count(outcome.failure)


def _stamps_of(files: list[Path]) -> list[tuple[int, int]]:
    """Return the files' sizes and modification times."""
    return [(s.st_size, s.st_mtime_ns) for s in (file.stat() for file in files if file.exists())]
