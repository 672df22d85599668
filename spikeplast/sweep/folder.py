"""Write the output folder of a sweep whose runs have all ended, and read it back.

The folder holds `sweep.csv` (the rows), `result.json` (the summary), `protocol.toml` with its
`arrays/`, and `report.html` with its `figures/`. The caller has locked it. `work` is the sweep's
fingerprint. `publishing` provides a folder for drafts, and moves them into place at the end.
"""

import contextlib
import dataclasses
import functools
import json
from pathlib import Path

import tomli_w

from spikeplast.errors import InputError
from spikeplast.io.write.run_folder import write_summary
from spikeplast.io.write.whole_files import publishing
from spikeplast.io.write.work import Work
from spikeplast.parameters import Table
from spikeplast.pipeline.array_files import ArrayFiles
from spikeplast.pipeline.fingerprint import checksum
from spikeplast.pipeline.protocol import Protocol
from .grid import Sweep
from .plan import CheckedPoints
from .report import write_sweep_report
from .resolved_protocol import resolved_protocol
from .result import SweepResult
from .table import read_rows, write_rows

READING_ERRORS = (OSError, ValueError, KeyError, TypeError)
"""What reading a folder raises if a file is missing or damaged. `InputError` is among these."""


def write_folder(
    result: SweepResult, checked: CheckedPoints, work: Work, folder: Path
) -> SweepResult:
    """Write all files, and return a result that reads its rows from the folder."""
    with publishing(folder) as staging:
        table = staging / "sweep.csv"
        first_row = next(iter(result.iter_rows()))
        write_rows(table, list(first_row), result.iter_rows())
        _write_protocol_and_report(result, checked, work, staging)
        write_summary(staging, _summary(result, checked, work, checksum(table)))
    iter_rows = functools.partial(read_rows, folder.absolute() / "sweep.csv")
    return dataclasses.replace(result, iter_rows=iter_rows, folder=folder)


def rewrite_report(result: SweepResult, checked: CheckedPoints, work: Work, folder: Path) -> None:
    """Write the protocol and the report again, since the options for figures may have changed."""
    with publishing(folder) as staging:
        _write_protocol_and_report(result, checked, work, staging)


def _write_protocol_and_report(
    result: SweepResult, checked: CheckedPoints, work: Work, staging: Path
) -> None:
    array_files = ArrayFiles()
    protocol = tomli_w.dumps(resolved_protocol(result.sweep, checked, array_files))
    (staging / "protocol.toml").write_text(protocol, encoding="utf-8")
    array_files.write(staging)
    write_sweep_report(result, staging, protocol, work.resumed_after)


def _summary(result: SweepResult, checked: CheckedPoints, work: Work, table_checksum: str) -> Table:
    metrics: Table = dict(result.metrics)
    if result.sweep.has_search:
        metrics["capacities"] = result.summary
    return {
        "versions": work.versions,
        "resumed_after": work.resumed_after,
        "metrics": metrics,
        "sweep": {
            "fingerprint": work.to_json(),
            "data_checksums": {str(path): each for path, each in checked.fingerprint.files.items()},
            "table_checksum": table_checksum,
            "keys": result.keys,
            "metric_names": result.metric_names,
            "theory": result.theory,
        },
    }


def read_summary(folder: Path) -> Table:
    """Return the content of `result.json`."""
    summary: Table = json.loads((folder / "result.json").read_bytes())
    return summary


def read_sweep(folder: Path) -> Sweep:
    """Return the sweep that `protocol.toml` states."""
    return Sweep.read(Protocol.read(folder / "protocol.toml"))


def read_finished(folder: Path, sweep: Sweep) -> SweepResult | None:
    """Return the result in a folder of this sweep, if all of its runs have succeeded."""
    if not (folder / "result.json").exists():
        return None
    table = folder.absolute() / "sweep.csv"
    with contextlib.suppress(*READING_ERRORS):
        summary = read_summary(folder)
        stored = summary["sweep"]
        metrics = {key: summary["metrics"][key] for key in ("runs", "failed")}
        if metrics["failed"]:
            return None
        if checksum(table) == stored["table_checksum"]:
            return SweepResult(
                sweep=sweep,
                keys=stored["keys"],
                metric_names=stored["metric_names"],
                theory={int(point): values for point, values in stored["theory"].items()},
                metrics=metrics,
                iter_rows=functools.partial(read_rows, table),
                folder=folder,
            )
    raise InputError(
        f"{folder} holds this sweep, but sweep.csv or result.json has been changed or removed; "
        "put it back, or choose another output folder"
    )
