"""Run or resume a sweep, and write its folder."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import socket
import tempfile
import uuid
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import tomli_w

from spikeplast.errors import InputError
from spikeplast.io.write.output_lock import OutputFolder, discard_unfinished, lock_output
from spikeplast.io.write.run_folder import write_summary
from spikeplast.io.write.whole_files import UNFINISHED, publishing
from spikeplast.io.write.work import Work
from spikeplast.pipeline.fingerprint import checksum
from spikeplast.pipeline.plan import plan_of
from spikeplast.pipeline.progress import counting_runs
from .extension import EarlierRuns, is_extended, narrower_work
from .grid import LOAD, Sweep, errors_at
from .plan import CheckedPoints, check_points
from .report import write_sweep_report
from .resolved_protocol import resolved_protocol
from .result import SweepResult
from .schedule import Schedule
from .store import Store, open_store
from .stored_rows import holds_same_sweep
from .table import Row, read_rows, write_rows
from .workers.executors import Executor, default_jobs, local

_SEEDS = ("seed", "data_seed")


def run_sweep(
    sweep: Sweep, output: OutputFolder | None, jobs: int | None, scheduler: Any, progress: bool
) -> SweepResult:
    """Check the sweep, execute the runs that are missing, and write any folder."""
    found = check_points(sweep)
    with errors_at(next(sweep.points())):
        memory = max(plan_of(found.first, start=False).memory_bytes, found.memory_bytes)
    with contextlib.ExitStack() as stack:
        folder, work = None, found.fingerprint.work()
        if output is not None:
            is_same = functools.partial(holds_same_sweep, sweep, found)
            narrower = functools.partial(narrower_work, sweep)
            folder, work = stack.enter_context(lock_output(output, work, is_same, narrower))
        extended = folder if folder and is_extended(folder, work) else None
        if folder and not extended and (result := _finished_in(folder, sweep)):
            with publishing(folder) as staging:
                _describe(result, found, work, staging)
        else:
            with open_store(folder) as store:
                files = list(found.fingerprint.files)
                earlier = EarlierRuns(extended)
                n_stored = max(store.count(), len(earlier))
                jobs = max(min(jobs or default_jobs(memory), sweep.n_runs - n_stored), 1)
                executor = local(jobs) if scheduler is None else _dask(scheduler, files, folder)
                place = folder or (None if scheduler is None else stack.enter_context(_scratch()))
                with (
                    executor as workers,
                    counting_runs(progress, sweep.n_runs, n_stored) as counter,
                ):
                    Schedule(sweep, store, files, counter, earlier, place).run_all(workers)
                result = _collect(sweep, found, store)
                if folder is None:
                    return dataclasses.replace(result, iter_rows=result.rows.__iter__)
                result = _write(result, found, work, folder)
        # After a failure the store stays, so that only the failed runs are tried again.
        if folder and not result.metrics["failed"]:
            discard_unfinished(folder)
        return result


@contextlib.contextmanager
def _scratch() -> Iterator[Path]:
    """Provide a folder for checkpoints, so that lost Dask workers cost little even without one."""
    with tempfile.TemporaryDirectory(prefix="spikeplast-") as folder:
        Path(folder, UNFINISHED).mkdir()
        yield Path(folder)


def _dask(
    scheduler: Any, files: list[Path], folder: Path | None
) -> contextlib.AbstractContextManager[Executor]:
    if find_spec("distributed") is None:
        raise InputError('a scheduler needs Dask; install it: pip install "spikeplast[cluster]"')
    from .workers.cluster import cluster

    place = f"{socket.gethostname()}:{folder.resolve()}" if folder else uuid.uuid4().hex
    return cluster(scheduler, files, hashlib.sha256(place.encode()).hexdigest()[:16])


def _collect(sweep: Sweep, found: CheckedPoints, store: Store) -> SweepResult:
    keys = sorted(found.columns, key=lambda key: key != "case")
    head = dict.fromkeys(["point", *keys, *[LOAD] * sweep.searches, "repeat", *_SEEDS])
    names: dict[str, None] = {}
    theory, n_failed = {}, 0
    for cells, outcome in store.runs():
        names |= dict.fromkeys(name for name in outcome.metrics if name not in head)
        n_failed += outcome.failure is not None
        if outcome.theory:
            theory[cells["point"]] = outcome.theory
    empty = head | names | {"failure": None}

    def rows() -> Iterator[Row]:
        for cells, outcome in store.runs():
            yield empty | outcome.metrics | cells | {"failure": outcome.failure}

    metrics = {"runs": sweep.n_runs, "failed": n_failed}
    return SweepResult(sweep, keys, list(names), theory, metrics, rows)


def _write(result: SweepResult, found: CheckedPoints, work: Work, folder: Path) -> SweepResult:
    with publishing(folder) as staging:
        table = staging / "sweep.csv"
        write_rows(table, list(next(iter(result.iter_rows()))), result.iter_rows())
        _describe(result, found, work, staging)
        metrics = dict(result.metrics)
        if result.sweep.searches:
            metrics["capacities"] = result.summary
        summary = {
            "versions": work.versions,
            "resumed_after": work.resumed_after,
            "metrics": metrics,
            "sweep": {
                "fingerprint": work.to_json(),
                "data_checksums": {str(k): v for k, v in found.fingerprint.files.items()},
                "table_checksum": checksum(table),
                "keys": result.keys,
                "metric_names": result.metric_names,
                "theory": result.theory,
            },
        }
        write_summary(staging, summary)
    rows = functools.partial(read_rows, folder.absolute() / "sweep.csv")
    return dataclasses.replace(result, iter_rows=rows, folder=folder)


def _describe(result: SweepResult, found: CheckedPoints, work: Work, staging: Path) -> None:
    protocol = tomli_w.dumps(resolved_protocol(result.sweep, found))
    (staging / "protocol.toml").write_text(protocol, encoding="utf-8")
    write_sweep_report(result, staging, protocol, work.resumed_after)


def _finished_in(folder: Path, sweep: Sweep) -> SweepResult | None:
    """Return the result in a locked folder, if every run of it has succeeded."""
    if not (folder / "result.json").exists():
        return None
    table = folder.absolute() / "sweep.csv"
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / "result.json").read_bytes())
        stored = summary["sweep"]
        metrics = {key: summary["metrics"][key] for key in ("runs", "failed")}
        if metrics["failed"]:
            return None
        if checksum(table) == stored["table_checksum"]:
            theory = {int(point): values for point, values in stored["theory"].items()}
            keys, names = stored["keys"], stored["metric_names"]
            rows = functools.partial(read_rows, table)
            return SweepResult(sweep, keys, names, theory, metrics, rows, folder)
    raise InputError(
        f"{folder} holds this sweep, but sweep.csv or result.json has been changed or removed; "
        "put it back, or choose another output folder"
    )
