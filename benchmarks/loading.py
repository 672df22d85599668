"""Load a million and ten million spikes from CSV, each in a process of its own."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .harness import Figure

_N_TRIALS, _N_UNITS = 1000, 500
_ROWS_AT_ONCE = 100_000
# Linux hands a parent's peak memory on to its child, so the parent writes in small pieces.
_LOAD = """
import resource, sys, time
from spikeplast import load
started = time.perf_counter()
spikes = load(sys.argv[1])
seconds = time.perf_counter() - started
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak *= 1 if sys.platform == "darwin" else 1024
print(seconds, peak, len(spikes.times), spikes.times.sum())
"""


def write_table(path: Path, n_spikes: int) -> float:
    """Write spikes in no order at all, the hardest case, and return the sum of their times."""
    rng, total = np.random.default_rng(0), 0.0
    with path.open("w", encoding="ascii") as file:
        file.write("trial,unit,time_ms,label\n")
        for _ in range(n_spikes // _ROWS_AT_ONCE):
            trials, units, ticks = (
                rng.integers(n, size=_ROWS_AT_ONCE) for n in (_N_TRIALS, _N_UNITS, 2_000_000)
            )
            rows = zip(trials.tolist(), units.tolist(), (ticks / 1000).tolist(), strict=True)
            file.writelines(f"{k},{u},{t:.3f},{'left' if k % 2 else 'right'}\n" for k, u, t in rows)
            total += ticks.sum() / 1000
    return total


def run() -> Iterator[Figure]:
    """Yield the time and the peak memory of the whole process, at both sizes."""
    for n_spikes in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "spikes.csv")
            total = write_table(path, n_spikes)
            answer = subprocess.check_output([sys.executable, "-c", _LOAD, path], text=True)
        seconds, peak, count, loaded = map(float, answer.split())
        assert count == n_spikes and np.isclose(loaded, total, rtol=1e-12)
        yield Figure(f"load {n_spikes:,} spikes from CSV", f"{seconds:.2f} s, {peak / 1e9:.2f} GB")
