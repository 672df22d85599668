"""Spread independent pieces of work over threads; kernels release the GIL."""

import contextlib
import contextvars
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

_ALONE = contextvars.ContextVar("alone", default=False)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Use one thread within a block, because the caller already uses the other cores."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def thread_count() -> int:
    """Return the threads to use: NUMBA_NUM_THREADS, or else all cores."""
    if _ALONE.get():
        return 1
    chosen = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(chosen), 1) if chosen.isdecimal() else numba.config.NUMBA_DEFAULT_NUM_THREADS


def in_pieces(work: Callable[[int, int], None], n_items: int, n_pieces: int) -> None:
    """Call `work(start, stop)` on about `n_pieces` ranges that together cover the items."""
    edges = np.linspace(0, n_items, max(min(n_pieces, n_items), 1) + 1).astype(int).tolist()
    pieces = list(itertools.pairwise(edges))
    if thread_count() == 1 or len(pieces) == 1:
        for piece in pieces:
            work(*piece)
        return
    with ThreadPoolExecutor(thread_count()) as pool:
        list(pool.map(work, edges[:-1], edges[1:]))
