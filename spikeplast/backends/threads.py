"""Run independent pieces of work in threads. Compiled kernels release Python's global lock."""

import contextlib
import contextvars
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

_ONE_THREAD = contextvars.ContextVar("one_thread", default=False)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Use one thread within a block, because the caller already uses the other cores."""
    token = _ONE_THREAD.set(True)
    try:
        yield
    finally:
        _ONE_THREAD.reset(token)


def thread_count() -> int:
    """Return the number of threads to use: NUMBA_NUM_THREADS, or else all cores."""
    if _ONE_THREAD.get():
        return 1
    chosen = os.environ.get("NUMBA_NUM_THREADS", "")
    if chosen.isdecimal():
        return max(int(chosen), 1)
    return int(numba.config.NUMBA_DEFAULT_NUM_THREADS)


def in_pieces(work: Callable[[int, int], None], n_items: int, n_pieces: int) -> None:
    """Call `work(start, stop)` on about `n_pieces` ranges that together cover the items."""
    n_pieces = max(min(n_pieces, n_items), 1)
    edges = np.linspace(0, n_items, n_pieces + 1).astype(int).tolist()
    if thread_count() == 1 or n_pieces == 1:
        for start, stop in itertools.pairwise(edges):
            work(start, stop)
        return
    with ThreadPoolExecutor(thread_count()) as pool:
        list(pool.map(work, edges[:-1], edges[1:]))
