"""Read the rows in a sweep's folder, finished or not, without changing the folder."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from spikeplast.errors import InputError
from spikeplast.io.write.exports import new_file
from spikeplast.io.write.whole_files import UNFINISHED
from spikeplast.pipeline.protocol import Protocol
from .grid import LOAD, Sweep
from .plan import CheckedPoints, settings_of
from .seeds import seeds_of
from .store import FILE, Store, open_store
from .table import write_rows


def holds_sweep(folder: Path) -> bool:
    """Whether a folder holds rows."""
    return any(map(os.path.isfile, (folder / "sweep.csv", folder / FILE)))


@contextlib.contextmanager
def copy_of_store(folder: Path) -> Iterator[Store]:
    """Open a copy of an unfinished sweep's store: SQLite writes even to a file that it reads."""
    with tempfile.TemporaryDirectory() as copy:
        copied = None
        # A running sweep may merge its log into the database while the two are being copied.
        while copied != (copied := (folder / FILE).stat().st_mtime_ns):
            shutil.copytree(folder / UNFINISHED, Path(copy, UNFINISHED), dirs_exist_ok=True)
        with open_store(Path(copy), folder) as store:
            yield store


def export_rows(folder: Path, target: Path) -> Path:
    """Write the rows that are done to a new CSV file."""
    if target.suffix.lower() != ".csv":
        raise InputError(f"{folder} holds a sweep, which records nothing; export its rows as .csv")
    with new_file(target) as draft:
        if not (folder / FILE).exists():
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
        if (folder / "result.json").exists():
            checksums = json.loads((folder / "result.json").read_bytes())["sweep"]["data_checksums"]
            theirs = settings_of(Sweep.read(Protocol.read(folder / "protocol.toml")))
            ours = found.fingerprint.work().settings, [*found.fingerprint.files.values()]
            return ours == (theirs, [*checksums.values()])
        return (folder / FILE).exists() and _has_same_rows(sweep, folder)
    return False


def _has_same_rows(sweep: Sweep, folder: Path) -> bool:
    """A run's seeds are derived from all its settings, so they show whether those are ours."""
    points = {point.number: point for point in sweep.points()}
    with copy_of_store(folder) as store:
        for cells, _ in store.runs():
            point, repeat = points[cells["point"]], cells["repeat"]
            experiment = sweep.protocol_at(
                point, cells[LOAD] if sweep.searches else None
            ).experiment()
            seed, data_seed = seeds_of(point, experiment, repeat)
            expected = point.columns() | {"seed": seed, "data_seed": data_seed}
            if cells | expected != cells or not (sweep.searches or repeat <= sweep.options.repeats):
                return False
    return True
