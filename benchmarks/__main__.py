"""Run benchmarks, each in a process of its own on one thread, and print Markdown tables."""

import importlib
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .harness import Comparison, Figure, rows_of

ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
LIMIT_NAMES = {"multiply-add32": "float32 multiply-add"}


def available():
    paths = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return [path.stem for path in paths if "\ndef run(" in path.read_text(encoding="utf-8")]


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def ratio(value):
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}"


def comparison_row(row, limits):
    peers = sorted(row.peers.items(), key=lambda peer: peer[1])
    shares = [
        f"{amount / row.ours / limits[limit]:.0%} of {LIMIT_NAMES.get(limit, limit)}"
        for limit, amount in row.work.items()
    ]
    cells = [
        row.workload,
        duration(row.ours),
        f"{peers[0][0]}, {duration(peers[0][1])}",
        f"**{ratio(peers[0][1] / row.ours)}**",
        "; ".join(f"{name} {ratio(time / row.ours)}" for name, time in peers[1:]),
        ", ".join(shares),
        "" if row.first_call is None else duration(row.first_call),
    ]
    return f"| {' | '.join(cells)} |"


def main(names):
    if unknown := set(names) - set(available()):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from: {', '.join(available())}")
    os.environ.update(dict.fromkeys(ONE_THREAD, "1"))
    limits = importlib.import_module("benchmarks.machine").limits()
    print(
        f"One core does {limits['popcount'] / 1e9:.1f} G popcounts or "
        f"{limits['multiply-add'] / 1e9:.1f} G multiply-adds of 64 bits a second, and reads "
        f"{limits['memory'] / 1e9:.1f} GB/s from memory.\n"
    )
    print("| workload | ours | fastest peer | ratio | other ratios | share of limit | first call |")
    print("|---|---|---|---|---|---|---|", flush=True)
    figures = []
    for name in names or available():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows = pool.submit(rows_of, name).result()
        figures += [row for row in rows if isinstance(row, Figure)]
        for row in rows:
            if isinstance(row, Comparison):
                print(comparison_row(row, limits), flush=True)
    if figures:
        print("\n| measurement | result |\n|---|---|")
        print("\n".join(f"| {figure.workload} | {figure.value} |" for figure in figures))


if __name__ == "__main__":
    main(sys.argv[1:])
