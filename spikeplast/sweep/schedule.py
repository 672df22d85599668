"""Hand the missing runs of a sweep to an executor, and store their outcomes.

The *executor* is this process, local worker processes or Dask. It replies from any thread, so its
replies go through a queue, and only the thread that called `run_all` uses the *store*, which is the
database of the runs that have ended.
"""

import contextlib
import dataclasses
import hashlib
import json
import queue
from pathlib import Path
from typing import NamedTuple

from spikeplast.errors import InputError
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.progress import RunCounter
from .extension import EarlierRuns
from .figures import MOST_POINTS_PLOTTED
from .grid import LOAD, Sweep
from .run_order import GridOrder, ScheduledRun, SearchOrder
from .seeds import seeds_of
from .store import Store
from .table import Row
from .workers.executors import Executor, FetchOutcome
from .workers.request import RunRequest
from .workers.run_checkpoints import CheckpointFiles

_POLL_SECONDS = 1.0


class _MissingRun(NamedTuple):
    run: ScheduledRun
    cells: Row
    """The first cells of its row: the point, the settings, the repeat and the seeds."""
    request: RunRequest


class _EndedRun(NamedTuple):
    missing: _MissingRun
    fetch_outcome: FetchOutcome


class Schedule:
    """Executes the runs that are neither in the store nor among those of an extended sweep."""

    def __init__(
        self,
        *,
        sweep: Sweep,
        store: Store,
        earlier: EarlierRuns,
        files: list[Path],
        counter: RunCounter,
        checkpoint_folder: Path | None,
    ) -> None:
        """`files` are the data files, which must not change while the sweep runs."""
        self._sweep = sweep
        self._store = store
        self._earlier = earlier
        self._files = files
        self._file_stamps = _stamps_of(files)
        self._counter = counter
        self._checkpoint_folder = checkpoint_folder
        self._order = SearchOrder(sweep, store) if sweep.has_search else GridOrder(sweep)
        self._last_experiment: dict[tuple[int, float | None], Experiment] = {}
        """At most one entry, by point and load: the repeats of a point come one after another."""
        self._ended: queue.SimpleQueue[_EndedRun] = queue.SimpleQueue()

    def run_all(self, executor: Executor) -> None:
        """Return when every run has succeeded or failed."""
        try:
            self._submit_and_store(executor)
        except KeyboardInterrupt:
            # Keep the runs that have already ended.
            with contextlib.suppress(queue.Empty, InputError):
                while True:
                    self._store_outcome(self._ended.get_nowait())
            raise

    def _submit_and_store(self, executor: Executor) -> None:
        n_submitted = 0  # and not yet stored
        while True:
            # Storing comes before submitting: an outcome that waits in memory could be lost.
            while self._ended.empty() and n_submitted < executor.most_submitted:
                missing = self._next_missing()
                if missing is None:
                    break
                self._submit(missing, executor)
                n_submitted += 1
            if n_submitted == 0:
                return
            try:
                ended = self._ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._counter.wait(executor.reason_to_wait())
            else:
                self._store_outcome(ended)
                n_submitted -= 1

    def _next_missing(self) -> _MissingRun | None:
        """Return the next run to execute, and pass over those whose outcome is known."""
        while (run := self._order.next_run()) is not None:
            outcome = self._store.get(run.key)
            if outcome is None:
                experiment = self._experiment_of(run)
                seeds = seeds_of(run.point, experiment, run.repeat)
                cells = {"point": run.point.number} | run.point.columns()
                if run.load is not None:
                    cells[LOAD] = run.load
                cells |= {"repeat": run.repeat, "seed": seeds.seed, "data_seed": seeds.data_seed}
                outcome = self._earlier.get(experiment, seeds)
                if outcome is None:
                    request = RunRequest(
                        dataclasses.replace(experiment, seed=seeds.seed, data_seed=seeds.data_seed),
                        wants_theory=run.is_first and run.point.number <= MOST_POINTS_PLOTTED,
                        checkpoints=self._checkpoints_of(cells),
                    )
                    return _MissingRun(run, cells, request)
                self._store.put(run.key, cells, outcome)
            self._order.record(run, outcome)
        return None

    def _experiment_of(self, run: ScheduledRun) -> Experiment:
        key = (run.point.number, run.load)
        if key not in self._last_experiment:
            self._last_experiment = {key: self._sweep.experiment_at(run.point, run.load)}
        return self._last_experiment[key]

    def _checkpoints_of(self, cells: Row) -> CheckpointFiles | None:
        if self._checkpoint_folder is None:
            return None
        digest = hashlib.sha256(json.dumps(cells, sort_keys=True).encode()).hexdigest()
        return CheckpointFiles(folder=self._checkpoint_folder.absolute(), run=digest[:16])

    def _submit(self, missing: _MissingRun, executor: Executor) -> None:
        def reply(fetch_outcome: FetchOutcome) -> None:
            self._ended.put(_EndedRun(missing, fetch_outcome))

        executor.submit(missing.request, reply)

    def _store_outcome(self, ended: _EndedRun) -> None:
        run, cells, request = ended.missing
        outcome = ended.fetch_outcome()
        if _stamps_of(self._files) != self._file_stamps:
            raise InputError(
                "a data file changed during the sweep; put it back and run the same command "
                "again, or start anew in another folder"
            )
        self._order.record(run, outcome)
        self._store.put(run.key, cells, outcome)
        if request.checkpoints is not None:
            request.checkpoints.discard()
        self._counter.count(outcome.failure)


def _stamps_of(files: list[Path]) -> list[tuple[int, int]]:
    """Return the size and the modification time of each file that exists."""
    stats = [file.stat() for file in files if file.exists()]
    return [(stat.st_size, stat.st_mtime_ns) for stat in stats]
