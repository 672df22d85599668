"""Extend a finished sweep by a wider grid or more runs, and reuse the runs that it has.

The finished sweep is read from the `protocol.toml`, `result.json` and `sweep.csv` of its folder.
The new sweep *includes* it if it has each of its points (combinations of settings), with at least
as many runs. A *fingerprint*, of class `Work`, has digests of a sweep's settings, data and code.
"""

import contextlib
import hashlib
import json
from pathlib import Path

from spikeplast.errors import InputError
from spikeplast.io.write.work import Work
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.fingerprint import checksum
from .folder import READING_ERRORS, read_summary, read_sweep
from .grid import Sweep
from .plan import check_points
from .seeds import RunSeeds
from .table import read_rows
from .workers.request import RunOutcome

_TABLES_WITHOUT_EFFECT = ("description", "record", "limits", "figure")


def narrower_work(sweep: Sweep, folder: Path) -> Work | None:
    """If the sweep includes the folder's finished one, return that one's present fingerprint."""
    with contextlib.suppress(*READING_ERRORS):
        earlier = read_sweep(folder)
        if read_summary(folder)["metrics"]["failed"]:
            return None
        n_runs = _runs_by_point(sweep)
        if all(n_runs.get(point, 0) >= n for point, n in _runs_by_point(earlier).items()):
            return check_points(earlier).fingerprint.work()
    return None


def is_extended(folder: Path, work: Work) -> bool:
    """Whether the results in a locked folder are those of a narrower sweep."""
    with contextlib.suppress(*READING_ERRORS):
        return bool(read_summary(folder)["sweep"]["fingerprint"]["settings"] != work.settings)
    return False


class EarlierRuns:
    """The runs of the sweep that is being extended. Without a folder, there are none."""

    def __init__(self, folder: Path | None = None) -> None:
        self._outcomes: dict[tuple[str, RunSeeds], RunOutcome] = {}
        """By the digest of the run's settings, and its seeds."""
        if folder is not None:
            self._read(folder)

    def _read(self, folder: Path) -> None:
        sweep = read_sweep(folder)
        stored = read_summary(folder)["sweep"]
        table = folder / "sweep.csv"
        if not table.is_file() or checksum(table) != stored["table_checksum"]:
            raise InputError(
                f"{table} has been changed or removed, so its runs cannot be reused; put it back, "
                "or choose another output folder"
            )
        points = {point.number: point for point in sweep.points()}
        digests: dict[tuple[int, float | None], str] = {}
        for row in read_rows(table):
            number = row["point"]
            load = sweep.load_of(row)
            if (number, load) not in digests:
                digests[number, load] = _digest_of(sweep.experiment_at(points[number], load))
            seeds = RunSeeds(seed=row["seed"], data_seed=row["data_seed"])
            self._outcomes[digests[number, load], seeds] = RunOutcome(
                metrics={name: row[name] for name in stored["metric_names"]},
                theory=stored["theory"].get(str(number), {}),
            )

    def __len__(self) -> int:
        return len(self._outcomes)

    def get(self, experiment: Experiment, seeds: RunSeeds) -> RunOutcome | None:
        """Return the outcome of a point's experiment with these seeds, if it is known."""
        if not self._outcomes:
            return None
        return self._outcomes.get((_digest_of(experiment), seeds))


def _digest_of(experiment: Experiment) -> str:
    """Digest all settings that decide a run's result."""
    tables = {k: v for k, v in experiment.to_tables().items() if k not in _TABLES_WITHOUT_EFFECT}
    return hashlib.sha256(json.dumps(tables, sort_keys=True, default=repr).encode()).hexdigest()


def _runs_by_point(sweep: Sweep) -> dict[str, int]:
    """Return each point's number of runs, by a name that is the same in any sweep that has it."""
    n_runs = {}
    for point in sweep.points():
        digest = _digest_of(sweep.experiment_at(point, sweep.highest_load(point)))
        if sweep.has_search:
            search = sweep.capacity(point.settings)
            n_runs[f"{digest} {search.low} {search.metric}"] = search.runs
        else:
            n_runs[digest] = sweep.options.repeats
    return n_runs
