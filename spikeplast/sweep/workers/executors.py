"""`Executor`, which takes a sweep's runs, and its two kinds for this machine.

One executes the runs in this process, and the other in worker processes. `cluster` has a third.
"""

import contextlib
import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

from .pickling import RequestPickler
from .pool import WorkerProcesses
from .request import RequestRunner, RunOutcome, RunRequest

FetchOutcome: TypeAlias = Callable[[], RunOutcome]
"""Returns a run's outcome, or raises the executor's own error in the thread that calls it."""
Reply: TypeAlias = Callable[[FetchOutcome], None]
"""Is called when a run ends, from any thread."""


class Executor(ABC):
    """Executes runs."""

    @property
    @abstractmethod
    def most_submitted(self) -> int:
        """How many runs to keep submitted at once."""

    @abstractmethod
    def submit(self, request: RunRequest, reply: Reply) -> None:
        """Start a run, or queue it."""

    def reason_to_wait(self) -> str | None:
        """Return why no run is ending, if that is known."""
        return None


class _InProcess(Executor):
    most_submitted = 1

    def __init__(self) -> None:
        self._runner = RequestRunner()

    def submit(self, request: RunRequest, reply: Reply) -> None:
        outcome = self._runner.run(request)
        reply(lambda: outcome)


class _LocalWorkers(Executor):
    """Has a thread for each worker process, which sends it a run and waits for the outcome."""

    def __init__(self, jobs: int, threads: ThreadPoolExecutor, pool: WorkerProcesses) -> None:
        self._jobs = jobs
        self._threads = threads
        self._pool = pool
        self._pickler = RequestPickler()

    @property
    def most_submitted(self) -> int:
        return 2 * self._jobs  # For each worker, one that runs and one that waits.

    def submit(self, request: RunRequest, reply: Reply) -> None:
        future = self._threads.submit(self._pool.run, self._pickler.pack(request))
        future.add_done_callback(lambda done: reply(done.result))


@contextlib.contextmanager
def local(jobs: int) -> Iterator[Executor]:
    """Provide `jobs` workers of one thread each; with one job, the worker is this process."""
    if jobs == 1:
        # SciPy brings a BLAS of its own, which can be limited only once it is loaded.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_limits

        from spikeplast.backends.threads import one_thread

        with threadpool_limits(1), one_thread():
            yield _InProcess()
        return
    # The token names the lock with which these workers take turns to compile.
    pool = WorkerProcesses(token=uuid.uuid4().hex)
    threads = ThreadPoolExecutor(jobs)
    try:
        yield _LocalWorkers(jobs, threads, pool)
    finally:
        # This ends the processes first, which frees the threads that wait for them.
        pool.close()
        threads.shutdown(cancel_futures=True)


def default_jobs(bytes_per_run: int) -> int:
    """Return the cores that this process may use, or as many runs as fit in memory."""
    if hasattr(os, "sched_getaffinity"):
        n_cores = len(os.sched_getaffinity(0))
    else:
        n_cores = os.cpu_count() or 1
    try:
        memory_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        # Windows has no `sysconf`.
        return n_cores
    n_that_fit = memory_bytes // max(bytes_per_run, 1)
    return max(min(n_cores, n_that_fit), 1)
