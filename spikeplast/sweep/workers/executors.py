"""Execute a sweep's runs in this process, or on this machine's cores."""

import contextlib
import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias

from .pickling import RequestPickler
from .pool import Pool
from .request import RequestRunner, RunOutcome, RunRequest

Reply: TypeAlias = Callable[[Callable[[], RunOutcome]], None]
"""Is called from any thread when a run ends, with a function that fetches its outcome."""


class Executor(ABC):
    """Executes runs."""

    @property
    @abstractmethod
    def window(self) -> int:
        """How many runs to keep submitted at once."""

    @abstractmethod
    def submit(self, request: RunRequest, reply: Reply) -> None:
        """Start a run."""

    def reason_to_wait(self) -> str | None:
        """Return why no run is ending, if that is known."""
        return None


class _InProcess(Executor):
    window = 1

    def __init__(self) -> None:
        self._runner = RequestRunner()

    def submit(self, request: RunRequest, reply: Reply) -> None:
        outcome = self._runner.run(request)
        reply(lambda: outcome)


class _LocalWorkers(Executor):
    def __init__(self, jobs: int, threads: ThreadPoolExecutor, pool: Pool) -> None:
        self._jobs, self._threads, self._pool = jobs, threads, pool
        self._pickler = RequestPickler()

    @property
    def window(self) -> int:
        return 2 * self._jobs

    def submit(self, request: RunRequest, reply: Reply) -> None:
        def done(future: Future[RunOutcome]) -> None:
            reply(future.result)

        self._threads.submit(self._pool.run, self._pickler.pack(request)).add_done_callback(done)


@contextlib.contextmanager
def local(jobs: int) -> Iterator[Executor]:
    """Provide `jobs` workers of one thread each; a single one is this process itself."""
    if jobs == 1:
        # SciPy brings a BLAS of its own, which can be limited only once it is loaded.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_limits

        from spikeplast.backends.threads import one_thread

        with threadpool_limits(1), one_thread():
            yield _InProcess()
        return
    pool, threads = Pool(uuid.uuid4().hex), ThreadPoolExecutor(jobs)
    try:
        yield _LocalWorkers(jobs, threads, pool)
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
