"""Run, resume or extend a sweep.

Each run is put into the *store* as soon as it ends. The store is a database in the output folder,
or in memory if there is no folder. When no run is missing, the result is collected from the store.
"""

import contextlib
import dataclasses
import functools
import hashlib
import socket
import tempfile
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from spikeplast.errors import InputError
from spikeplast.io.write.output_lock import OutputFolder, discard_unfinished, lock_output
from spikeplast.io.write.whole_files import UNFINISHED
from spikeplast.pipeline.plan import plan_of
from spikeplast.pipeline.progress import counting_runs
from .extension import EarlierRuns, is_extended, narrower_work
from .folder import read_finished, rewrite_report, write_folder
from .grid import LOAD, Sweep, errors_at
from .plan import CheckedPoints, check_points
from .result import SweepResult
from .schedule import Schedule
from .store import Store, open_store
from .stored_rows import holds_same_sweep
from .table import Row
from .workers.executors import Executor, default_jobs, local

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class _Execution:
    """Where the runs are executed, and whether progress is shown."""

    jobs: int
    scheduler: "str | Client | None"
    progress: bool


def run_sweep(
    sweep: Sweep,
    output: OutputFolder | None,
    jobs: int | None,
    scheduler: "str | Client | None",
    progress: bool,
) -> SweepResult:
    """Check the sweep, execute the runs that are missing, and write the folder if there is one."""
    checked = check_points(sweep)
    with errors_at(next(sweep.points())):
        memory_bytes = max(plan_of(checked.first, start=False).memory_bytes, checked.memory_bytes)
    if jobs is None:
        jobs = default_jobs(memory_bytes)
    execution = _Execution(jobs=jobs, scheduler=scheduler, progress=progress)
    if output is not None:
        return _run_in_folder(sweep, checked, execution, output)
    with open_store(folder=None) as store:
        _execute_missing(sweep, checked, execution, store, EarlierRuns(), folder=None)
        result = _collect(sweep, checked, store)
        # The store is about to close, so the result needs its rows in memory.
        return dataclasses.replace(result, iter_rows=result.rows.__iter__)


def _run_in_folder(
    sweep: Sweep, checked: CheckedPoints, execution: _Execution, output: OutputFolder
) -> SweepResult:
    # With these two, the lock also accepts a folder of version 0.1.0, or one of a narrower sweep.
    is_same = functools.partial(holds_same_sweep, sweep, checked)
    narrower = functools.partial(narrower_work, sweep)
    with lock_output(output, checked.fingerprint.work(), is_same, narrower) as (folder, work):
        extends = is_extended(folder, work)
        result = None if extends else read_finished(folder, sweep)
        if result is not None:
            rewrite_report(result, checked, work, folder)
        else:
            with open_store(folder) as store:
                earlier = EarlierRuns(folder if extends else None)
                _execute_missing(sweep, checked, execution, store, earlier, folder)
                result = write_folder(_collect(sweep, checked, store), checked, work, folder)
        # After a failure the store stays, so that only the failed runs are tried again.
        if not result.metrics["failed"]:
            discard_unfinished(folder)
        return result


def _execute_missing(
    sweep: Sweep,
    checked: CheckedPoints,
    execution: _Execution,
    store: Store,
    earlier: EarlierRuns,
    folder: Path | None,
) -> None:
    """Fill the store with the outcome of every run."""
    files = list(checked.fingerprint.files)
    n_done = max(store.count(), len(earlier))
    with contextlib.ExitStack() as stack:
        checkpoint_folder = folder
        if execution.scheduler is None:
            jobs = max(min(execution.jobs, sweep.n_runs - n_done), 1)
            executor = stack.enter_context(local(jobs))
        else:
            if folder is None:
                # Dask workers may be lost, so their runs need checkpoints even without a folder.
                checkpoint_folder = stack.enter_context(_temporary_folder())
            executor = stack.enter_context(_dask(execution.scheduler, files, folder))
        counter = stack.enter_context(counting_runs(execution.progress, sweep.n_runs, n_done))
        schedule = Schedule(
            sweep=sweep,
            store=store,
            earlier=earlier,
            files=files,
            counter=counter,
            checkpoint_folder=checkpoint_folder,
        )
        schedule.run_all(executor)


@contextlib.contextmanager
def _temporary_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="spikeplast-") as folder:
        Path(folder, UNFINISHED).mkdir()
        yield Path(folder)


def _dask(
    scheduler: "str | Client", files: list[Path], folder: Path | None
) -> contextlib.AbstractContextManager[Executor]:
    if find_spec("distributed") is None:
        raise InputError('a scheduler needs Dask; install it: pip install "spikeplast[cluster]"')
    from .workers.cluster import cluster

    # A resumed sweep has the same identity, and so replaces what it left on the workers.
    place = uuid.uuid4().hex if folder is None else f"{socket.gethostname()}:{folder.resolve()}"
    return cluster(scheduler, files, identity=hashlib.sha256(place.encode()).hexdigest()[:16])


def _collect(sweep: Sweep, checked: CheckedPoints, store: Store) -> SweepResult:
    """Return a result that reads its rows from the store. All rows have the same columns."""
    # The column "case" comes first.
    keys = sorted(checked.columns, key=lambda key: key != "case")
    first_columns = ["point", *keys]
    if sweep.has_search:
        first_columns.append(LOAD)
    first_columns += ["repeat", "seed", "data_seed"]

    metric_names: dict[str, None] = {}
    theory = {}
    n_failed = 0
    for cells, outcome in store.runs():
        metric_names |= dict.fromkeys(name for name in outcome.metrics if name not in first_columns)
        if outcome.failure is not None:
            n_failed += 1
        if outcome.theory:
            theory[cells["point"]] = outcome.theory
    empty_row = dict.fromkeys([*first_columns, *metric_names, "failure"])

    def iter_rows() -> Iterator[Row]:
        for run in store.runs():
            yield empty_row | run.row()

    return SweepResult(
        sweep=sweep,
        keys=keys,
        metric_names=list(metric_names),
        theory=theory,
        metrics={"runs": sweep.n_runs, "failed": n_failed},
        iter_rows=iter_rows,
    )
