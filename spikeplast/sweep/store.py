"""The *store*: an SQLite database with the runs of an unfinished sweep that have ended.

A run is stored whole or not at all, so a sweep that is killed can be resumed. The columns `row`,
`metrics` and `theory` hold JSON.
"""

import contextlib
import json
import sqlite3
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from spikeplast.errors import InputError
from spikeplast.io.write.whole_files import unwritable
from spikeplast.io.write.work import STORE
from .table import Row
from .workers.request import RunOutcome

FORMAT = 1
"""The version of the database, kept as its `user_version`."""

# In exclusive mode the write-ahead log needs no shared memory, so it also works on network file
# systems. The cache is small (256 KiB), so that memory does not grow with the sweep.
_SETUP = f"""
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA cache_size = -256;
PRAGMA user_version = {FORMAT};
CREATE TABLE IF NOT EXISTS runs (
    point INTEGER, load REAL, repeat INTEGER, row TEXT, metrics TEXT, theory TEXT, failure TEXT,
    PRIMARY KEY (point, load, repeat)
) WITHOUT ROWID;
"""


class RunKey(NamedTuple):
    """Identifies a run."""

    point: int
    load: float
    """0 unless a capacity search chose it."""
    repeat: int


class StoredRun(NamedTuple):
    """A run that has ended."""

    cells: Row
    """The first cells of its row: the point, the settings, the repeat and the seeds."""
    outcome: RunOutcome

    def row(self) -> Row:
        """Return all cells of its row."""
        return self.outcome.metrics | self.cells | {"failure": self.outcome.failure}


class Store:
    """The outcomes of runs, by their keys."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def count(self) -> int:
        """Return the number of runs that succeeded."""
        (count,) = self._execute("SELECT count(*) FROM runs WHERE failure IS NULL").fetchone()
        return int(count)

    def get(self, key: RunKey) -> RunOutcome | None:
        """Return a run's outcome, or None if it has not run or has failed."""
        found = self._execute(
            "SELECT metrics, theory FROM runs "
            "WHERE point = ? AND load = ? AND repeat = ? AND failure IS NULL",
            key,
        ).fetchone()
        if found is None:
            return None
        metrics, theory = found
        return RunOutcome(metrics=json.loads(metrics), theory=json.loads(theory))

    def put(self, key: RunKey, cells: Row, outcome: RunOutcome) -> None:
        """Store a run, with the first cells of its row."""
        values = key._asdict() | {
            "row": json.dumps(cells),
            "metrics": json.dumps(outcome.metrics),
            "theory": json.dumps(outcome.theory),
            "failure": outcome.failure,
        }
        self._execute(
            "INSERT OR REPLACE INTO runs "
            "VALUES (:point, :load, :repeat, :row, :metrics, :theory, :failure)",
            values,
        )

    def keep_only(self, point: int, keys: set[RunKey]) -> None:
        """Drop a point's runs that are not among `keys`.

        When a failed run succeeds on a retry, the search may choose other loads than before.
        """
        stored = self._execute("SELECT point, load, repeat FROM runs WHERE point = ?", (point,))
        for key in set(stored) - keys:
            self._execute("DELETE FROM runs WHERE point = ? AND load = ? AND repeat = ?", key)

    def runs(self) -> Iterator[StoredRun]:
        """Yield the runs in the order of their keys."""
        query = "SELECT row, metrics, theory, failure FROM runs ORDER BY point, load, repeat"
        for cells, metrics, theory, failure in self._execute(query):
            outcome = RunOutcome(json.loads(metrics), json.loads(theory), failure)
            yield StoredRun(json.loads(cells), outcome)


@contextlib.contextmanager
def open_store(folder: Path | None, original: Path | None = None) -> Iterator[Store]:
    """Open the store of a locked folder, or one in memory. A store that stays empty is removed.

    If the folder is a copy, messages name the `original`.
    """
    if folder is None:
        with _connect(":memory:") as connection:
            yield Store(connection)
        return
    path = folder / STORE
    is_empty = not path.exists()
    try:
        with _connect(_address_of(path)) as connection:
            try:
                yield Store(connection)
            finally:
                is_empty = connection.execute("SELECT 1 FROM runs LIMIT 1").fetchone() is None
    except sqlite3.OperationalError as error:
        raise unwritable(folder, error) from None
    except sqlite3.DatabaseError as error:
        named = path if original is None else original / STORE
        raise InputError(f"{named} is damaged ({error}); remove it to start anew") from None
    finally:
        if is_empty:
            for file in path.parent.glob(f"{path.name}*"):
                file.unlink()


def _address_of(path: Path) -> str:
    if sys.platform == "win32":
        return str(path)
    # Turn SQLite's locks off: the folder is locked already, and its file system may have no locks.
    return f"{path.absolute().as_uri()}?vfs=unix-none"


@contextlib.contextmanager
def _connect(address: str) -> Iterator[sqlite3.Connection]:
    with contextlib.closing(sqlite3.connect(address, isolation_level=None, uri=True)) as connection:
        connection.executescript(_SETUP)
        yield connection
