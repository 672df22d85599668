"""Where a sweep's runs are carried out: in this process, or on this machine's cores."""

import contextlib
import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias

from .pool import Pool
from .transport import Packer
from .work import Order, Outcome, Performer

Reply: TypeAlias = Callable[[Callable[[], Outcome]], None]
"""Is called from any thread when a run ends, with a function that fetches its outcome."""


class Executor(ABC):
    """Carries out orders."""

    @property
    @abstractmethod
    def window(self) -> int:
        """How many orders should be under way at once."""

    @abstractmethod
    def submit(self, order: Order, reply: Reply) -> None:
        """Start a run."""

    def trouble(self) -> str | None:
        """Say why nothing is coming back, if there is a reason."""
        return None


class _Here(Executor):
    window = 1

    def __init__(self) -> None:
        self._performer = Performer()

    def submit(self, order: Order, reply: Reply) -> None:
        outcome = self._performer.perform(order)
        reply(lambda: outcome)


class _Cores(Executor):
    def __init__(self, jobs: int, threads: ThreadPoolExecutor, pool: Pool) -> None:
        self._jobs, self._threads, self._pool = jobs, threads, pool
        self._packer = Packer()

    @property
    def window(self) -> int:
        return 2 * self._jobs

    def submit(self, order: Order, reply: Reply) -> None:
        def done(future: Future[Outcome]) -> None:
            reply(future.result)

        self._threads.submit(self._pool.perform, self._packer.pack(order)).add_done_callback(done)


@contextlib.contextmanager
def local(jobs: int) -> Iterator[Executor]:
    """Provide `jobs` workers of one thread each; a single one is this process itself."""
    if jobs == 1:
        # SciPy brings a BLAS of its own, which can be limited only once it is loaded.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_limits

        from ..backends.threads import one_thread

        with threadpool_limits(1), one_thread():
            yield _Here()
        return
    pool, threads = Pool(uuid.uuid4().hex), ThreadPoolExecutor(jobs)
    try:
        yield _Cores(jobs, threads, pool)
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)


def default_jobs(bytes_per_run: int) -> int:
    """Return the cores that this process may use, or as many runs as fit in memory."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return cores or 1
    return max(min(cores or 1, memory // max(bytes_per_run, 1)), 1)
