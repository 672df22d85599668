"""Run benchmarks, each in a process of its own on one thread, and write the manual's tables."""

import importlib
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from .harness import rows_of
from .table import MANUAL, line_of, updated

ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def available():
    paths = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return [path.stem for path in paths if "\ndef run(" in path.read_text(encoding="utf-8")]


def main(names):
    if unknown := set(names) - set(available()):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from: {', '.join(available())}")
    os.environ.update(dict.fromkeys(ONE_THREAD, "1"))
    limits = importlib.import_module("benchmarks.machine").limits()
    for name in names or available():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows = pool.submit(rows_of, name).result()
        print(*(line_of(name, row, limits) for row in rows), sep="\n", flush=True)
        page = updated(MANUAL.read_text(encoding="utf-8"), name, rows, limits)
        MANUAL.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
