"""Sweeps from the command line: the gain from a second core, and the overhead of each run."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import tomli_w

from spikeplast.sweep.table import Row, read_rows
from .harness import Figure

_SECONDS_ON_ONE_JOB = 60


class Cost(NamedTuple):
    """What one command took, start-up and report included."""

    seconds: float
    megabytes: float
    """The peak of the largest process."""
    rows: list[Row]


def sweep(n_inputs: int, max_epochs: int, grid: dict[str, object], jobs: int) -> Cost:
    """Run a sweep of BPI beyond its capacity, so that every run takes all its epochs."""
    tables = {
        "model": {"type": "discrete-tempotron", "n_inputs": n_inputs},
        "data": {"type": "random", "load": 1.0},
        "rule": {"type": "bpi", "max_epochs": max_epochs},
        "sweep": grid,
    }
    # A child's peak memory starts at its parent's size. So a small process starts the sweep, and
    # prints its peak.
    launcher = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        protocol = Path(folder, "study.toml")
        out = Path(folder, "out")
        protocol.write_text(tomli_w.dumps(tables))
        command = ["-m", "spikeplast", "run", protocol, "--out", out, "--jobs", str(jobs)]
        started = time.perf_counter()
        peak = subprocess.run(
            [sys.executable, "-c", launcher, sys.executable, *command],
            check=True,
            capture_output=True,
        ).stdout
        seconds = time.perf_counter() - started
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        megabytes = int(peak) * bytes_per_unit / 1e6
        return Cost(seconds=seconds, megabytes=megabytes, rows=list(read_rows(out / "sweep.csv")))


def untimed(cost: Cost) -> list[Row]:
    """Return the rows without their timings."""
    return [{k: v for k, v in row.items() if not k.endswith("_s")} for row in cost.rows]


def second_core() -> Figure:
    """Time a sweep of about a minute on one job and on two."""
    trial = sweep(1000, 2000, {"repeats": 3}, jobs=1)
    repeats = round(_SECONDS_ON_ONE_JOB / min(row["run_time_s"] for row in trial.rows))
    one = sweep(1000, 2000, {"repeats": repeats}, jobs=1)
    two = sweep(1000, 2000, {"repeats": repeats}, jobs=2)
    assert untimed(one) == untimed(two)
    return Figure(
        f"sweep of {repeats} runs, 1 job against 2",
        f"{one.seconds:.1f} s against {two.seconds:.1f} s: {one.seconds / two.seconds:.2f} times",
    )


def many_runs() -> Iterator[Figure]:
    """Compare 1,000 and 10,000 runs of one epoch, each at a point of its own."""
    few, many = (
        sweep(20, 1, {"rule.r": [k / n for k in range(n)], "plot": ["solved"]}, jobs=2)
        for n in (1000, 10_000)
    )
    seconds_per_run = (many.seconds - few.seconds) / (len(many.rows) - len(few.rows))
    yield Figure(
        "sweep of tiny runs, 2 jobs", f"{seconds_per_run * 1e3:.1f} ms a run, the run included"
    )
    yield Figure(
        "sweep, peak memory at 1,000 and 10,000 runs",
        f"{few.megabytes:.0f} MB and {many.megabytes:.0f} MB",
    )


def run() -> Iterator[Figure]:
    """Yield the rows."""
    yield second_core()
    yield from many_runs()
