"""Read the rows in a sweep's folder, finished or not, without changing the folder.

A finished sweep has its rows in `sweep.csv`. An unfinished one has them in its *store*, an SQLite
database under `.unfinished/`.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from spikeplast.errors import InputError
from spikeplast.io.write.exports import new_file
from spikeplast.io.write.whole_files import UNFINISHED
from spikeplast.io.write.work import STORE
from .folder import READING_ERRORS, read_summary, read_sweep
from .grid import Sweep
from .plan import CheckedPoints, settings_of
from .seeds import seeds_of
from .store import Store, open_store
from .table import Row, read_rows, write_rows


@contextlib.contextmanager
def copy_of_store(folder: Path) -> Iterator[Store]:
    """Open a copy of an unfinished sweep's store: SQLite writes even to a file that it reads."""
    with tempfile.TemporaryDirectory() as copy:
        Path(copy, UNFINISHED).mkdir()
        # A running sweep may merge its log into the database while the two are being copied. The
        # database then has a new modification time, and both are copied again.
        while True:
            modified = (folder / STORE).stat().st_mtime_ns
            for file in folder.glob(f"{STORE}*"):
                shutil.copyfile(file, Path(copy, UNFINISHED, file.name))
            if (folder / STORE).stat().st_mtime_ns == modified:
                break
        with open_store(Path(copy), original=folder) as store:
            yield store


def export_rows(folder: Path, target: Path) -> Path:
    """Write the rows that are done to a new CSV file."""
    if target.suffix.lower() != ".csv":
        raise InputError(f"{folder} holds a sweep, which records nothing; export its rows as .csv")
    with new_file(target) as draft:
        if (folder / STORE).exists():
            with copy_of_store(folder) as store:
                write_rows(draft, _columns_in(store), (run.row() for run in store.runs()))
        else:
            shutil.copyfile(folder / "sweep.csv", draft)
    return target


def _columns_in(store: Store) -> list[str]:
    first_columns: dict[str, None] = {}
    metric_names: dict[str, None] = {}
    for cells, outcome in store.runs():
        first_columns |= dict.fromkeys(cells)
        metric_names |= dict.fromkeys(outcome.metrics)
    return [*(first_columns | metric_names), "failure"]


def holds_same_sweep(sweep: Sweep, checked: CheckedPoints, folder: Path) -> bool:
    """Whether a folder of version 0.1.0, which has no digest of its settings, holds this sweep."""
    with contextlib.suppress(*READING_ERRORS):
        if not (folder / "result.json").exists():
            with copy_of_store(folder) as store:
                return _are_rows_of(sweep, (run.cells for run in store.runs()))
        summary = read_summary(folder)
        stored_checksums = list(summary["sweep"]["data_checksums"].values())
        if stored_checksums != list(checked.fingerprint.files.values()):
            return False
        # Version 0.1.0 could write an invalid protocol for a sweep over several models.
        with contextlib.suppress(InputError):
            return settings_of(read_sweep(folder)) == checked.fingerprint.work().settings
        rows = read_rows(folder / "sweep.csv")
        return summary["metrics"]["runs"] == sweep.n_runs and _are_rows_of(sweep, rows)
    return False


def _are_rows_of(sweep: Sweep, rows: Iterable[Row]) -> bool:
    """Compare the swept settings and the seeds, which are digests of all the other settings."""
    points = {point.number: point for point in sweep.points()}
    for row in rows:
        if not sweep.has_search and row["repeat"] > sweep.options.repeats:
            return False
        point = points[row["point"]]
        seeds = seeds_of(point, sweep.experiment_at(point, sweep.load_of(row)), row["repeat"])
        expected = point.columns() | seeds._asdict()
        if any(row[column] != cell for column, cell in expected.items()):
            return False
    return True
