"""Read the rows in a sweep's folder, finished or not, without changing the folder."""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from spikeplast.errors import InputError
from spikeplast.io.write.exports import new_file
from spikeplast.io.write.whole_files import UNFINISHED
from spikeplast.io.write.work import STORE
from spikeplast.pipeline.protocol import Protocol
from .grid import LOAD, Sweep
from .plan import CheckedPoints, settings_of
from .seeds import seeds_of
from .store import Store, open_store
from .table import Row, read_rows, write_rows


@contextlib.contextmanager
def copy_of_store(folder: Path) -> Iterator[Store]:
    """Open a copy of an unfinished sweep's store: SQLite writes even to a file that it reads."""
    with tempfile.TemporaryDirectory() as copy:
        Path(copy, UNFINISHED).mkdir()
        copied = None
        # A running sweep may merge its log into the database while the two are being copied.
        while copied != (copied := (folder / STORE).stat().st_mtime_ns):
            for file in folder.glob(f"{STORE}*"):
                shutil.copyfile(file, Path(copy, UNFINISHED, file.name))
        with open_store(Path(copy), folder) as store:
            yield store


def export_rows(folder: Path, target: Path) -> Path:
    """Write the rows that are done to a new CSV file."""
    if target.suffix.lower() != ".csv":
        raise InputError(f"{folder} holds a sweep, which records nothing; export its rows as .csv")
    with new_file(target) as draft:
        if not (folder / STORE).exists():
            shutil.copyfile(folder / "sweep.csv", draft)
            return target
        with copy_of_store(folder) as store:
            settings = {key: None for cells, _ in store.runs() for key in cells}
            metrics = {key: None for _, outcome in store.runs() for key in outcome.metrics}
            rows = (o.metrics | cells | {"failure": o.failure} for cells, o in store.runs())
            write_rows(draft, [*(settings | metrics), "failure"], rows)
    return target


def holds_same_sweep(sweep: Sweep, found: CheckedPoints, folder: Path) -> bool:
    """Recognise a sweep without its fingerprint: by its protocol and checksums, or its rows."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if not (folder / "result.json").exists():
            with copy_of_store(folder) as store:
                return _are_rows_of(sweep, (cells for cells, _ in store.runs()))
        summary = json.loads((folder / "result.json").read_bytes())
        if [*summary["sweep"]["data_checksums"].values()] != [*found.fingerprint.files.values()]:
            return False
        # Version 0.1.0 could write an invalid protocol for a sweep over several models.
        with contextlib.suppress(InputError):
            stored = Sweep.read(Protocol.read(folder / "protocol.toml"))
            return settings_of(stored) == found.fingerprint.work().settings
        rows = read_rows(folder / "sweep.csv")
        return summary["metrics"]["runs"] == sweep.n_runs and _are_rows_of(sweep, rows)
    return False


def _are_rows_of(sweep: Sweep, rows: Iterable[Row]) -> bool:
    """Unless `seed` is swept, a run's seeds follow from all its settings, and so reveal them."""
    points = {point.number: point for point in sweep.points()}
    for row in rows:
        point, load = points[row["point"]], row[LOAD] if sweep.searches else None
        seeds = seeds_of(point, sweep.protocol_at(point, load).experiment(), row["repeat"])
        expected = point.columns() | {"seed": seeds[0], "data_seed": seeds[1]}
        if row | expected != row or not (sweep.searches or row["repeat"] <= sweep.options.repeats):
            return False
    return True
