"""Extend a finished sweep by a wider grid or more runs, and reuse the runs that it has."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spikeplast.errors import InputError
from spikeplast.io.write.work import Work
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.fingerprint import checksum
from spikeplast.pipeline.protocol import Protocol
from .grid import LOAD, Point, Sweep
from .plan import check_points
from .table import read_rows
from .workers.request import RunOutcome

_WITHOUT_EFFECT = ("description", "record", "limits", "figure")


def _identity(experiment: Experiment) -> str:
    """Spell out all that decides a run's result."""
    tables = {k: v for k, v in experiment.to_tables().items() if k not in _WITHOUT_EFFECT}
    return json.dumps(tables, sort_keys=True, default=repr)


def _budgets(sweep: Sweep) -> Iterator[tuple[str, int]]:
    """Yield what each point runs, and how often."""
    for point in sweep.points():
        search = sweep.capacity(point.settings) if sweep.searches else None
        experiment = sweep.protocol_at(point, search.high if search else None).experiment()
        searched = search and (search.low, search.metric)
        yield f"{_identity(experiment)}{searched}", search.runs if search else sweep.options.repeats


def _finished_sweep(folder: Path) -> tuple[Sweep, Any]:
    return Sweep.read(Protocol.read(folder / "protocol.toml")), _summary(folder)


def _summary(folder: Path) -> Any:
    return json.loads((folder / "result.json").read_bytes())


def narrower_work(sweep: Sweep, folder: Path) -> Work | None:
    """If the sweep includes the folder's finished one, return that one's present digests."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        earlier, summary = _finished_sweep(folder)
        budgets = dict(_budgets(sweep))
        is_within = all(budgets.get(name, 0) >= count for name, count in _budgets(earlier))
        if is_within and not summary["metrics"]["failed"]:
            return check_points(earlier).fingerprint.work()
    return None


def is_extended(folder: Path, work: Work) -> bool:
    """Whether the results in a locked folder are those of a narrower sweep."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return bool(_summary(folder)["sweep"]["fingerprint"]["settings"] != work.settings)
    return False


class EarlierRuns:
    """The runs of the sweep that is being extended, by their settings and seeds."""

    def __init__(self, folder: Path | None = None) -> None:
        self._outcomes: dict[tuple[str, int, int], RunOutcome] = {}
        if folder is None:
            return
        sweep, summary = _finished_sweep(folder)
        stored, table = summary["sweep"], folder / "sweep.csv"
        if not table.is_file() or checksum(table) != stored["table_checksum"]:
            raise InputError(
                f"{table} has been changed or removed, so its runs cannot be reused; put it back, "
                "or choose another output folder"
            )
        points: dict[int, Point] = {point.number: point for point in sweep.points()}
        asked, name = None, ""
        for row in read_rows(table):
            if asked != (asked := (row["point"], row[LOAD] if sweep.searches else None)):
                name = _identity(sweep.protocol_at(points[asked[0]], asked[1]).experiment())
            metrics = {key: row[key] for key in stored["metric_names"]}
            theory = stored["theory"].get(str(row["point"]), {})
            self._outcomes[name, row["seed"], row["data_seed"]] = RunOutcome(metrics, theory)

    def __len__(self) -> int:
        return len(self._outcomes)

    def get(self, experiment: Experiment, seeds: tuple[int, int]) -> RunOutcome | None:
        """Return the outcome of a point's experiment under these seeds, if it is known."""
        return self._outcomes.get((_identity(experiment), *seeds)) if self._outcomes else None
