"""The finished runs of an unfinished sweep, in SQLite: a run is stored whole or not at all."""

import contextlib
import json
import sqlite3
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spikeplast.errors import InputError
from spikeplast.io.write.whole_files import unwritable
from spikeplast.io.write.work import STORE
from .workers.request import RunOutcome

FORMAT = 1
"""The version of the database, kept as its `user_version`."""

# Without shared memory, the log also works on network file systems. The cache is small so that
# memory does not grow with the sweep.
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
    """Which run; the load is 0 unless a search chose it."""

    point: int
    load: float
    repeat: int


class Store:
    """Outcomes by their run."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def count(self) -> int:
        """Return the number of runs that succeeded."""
        return int(self._execute("SELECT count(*) FROM runs WHERE failure IS NULL").fetchone()[0])

    def get(self, key: RunKey) -> RunOutcome | None:
        """Return a run's outcome, unless it has not run or has failed."""
        found = self._execute(
            "SELECT metrics, theory FROM runs "
            "WHERE point = ? AND load = ? AND repeat = ? AND failure IS NULL",
            key,
        ).fetchone()
        return None if found is None else RunOutcome(*map(json.loads, found))

    def put(self, key: RunKey, settings: dict[str, Any], outcome: RunOutcome) -> None:
        """Store a run, with the first cells of its row."""
        texts = map(json.dumps, (settings, outcome.metrics, outcome.theory))
        self._execute(
            "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?)",
            (*key, *texts, outcome.failure),
        )

    def keep_only(self, point: int, keys: set[RunKey]) -> None:
        """Drop the runs that a search made only because an earlier one had failed."""
        stored = self._execute("SELECT point, load, repeat FROM runs WHERE point = ?", (point,))
        for key in set(stored) - keys:
            self._execute("DELETE FROM runs WHERE point = ? AND load = ? AND repeat = ?", key)

    def runs(self) -> Iterator[tuple[dict[str, Any], RunOutcome]]:
        """Yield each run's settings and outcome, in the order of their keys."""
        query = "SELECT row, metrics, theory, failure FROM runs ORDER BY point, load, repeat"
        for settings, metrics, theory, failure in self._execute(query):
            yield json.loads(settings), RunOutcome(json.loads(metrics), json.loads(theory), failure)


@contextlib.contextmanager
def open_store(folder: Path | None, original: Path | None = None) -> Iterator[Store]:
    """Open the store of a locked folder, or one in memory; one that stays empty is removed.

    If the folder is a copy, messages name the `original`.
    """
    path = folder and folder / STORE
    empty = path is not None and not path.exists()
    address = str(path or ":memory:")
    if path and sys.platform != "win32":
        # The folder is ours already, and its file system may have no locks.
        address = f"{path.absolute().as_uri()}?vfs=unix-none"
    try:
        with contextlib.closing(sqlite3.connect(address, isolation_level=None, uri=True)) as link:
            link.executescript(_SETUP)
            try:
                yield Store(link)
            finally:
                empty = not link.execute("SELECT 1 FROM runs LIMIT 1").fetchone()
    except sqlite3.OperationalError as error:
        raise unwritable(folder or Path(), error) from None
    except sqlite3.DatabaseError as error:
        named = original / STORE if original else path
        raise InputError(f"{named} is damaged ({error}); remove it to start anew") from None
    finally:
        if path is not None and empty:
            for file in path.parent.glob(f"{path.name}*"):
                file.unlink()
