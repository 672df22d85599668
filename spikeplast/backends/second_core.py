"""Give work to a second core by forking, since Python code cannot use two threads.

The work may only write files. Where forking is not safe, or the work fails, this process does it,
so that errors and warnings reach the caller as usual.
"""

import contextlib
import ctypes
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Self

_PR_SET_PDEATHSIG = 1
# Each job takes a byte in a pipe, and every pipe holds this many.
_MOST_JOBS = 512


class Child:
    """At most one forked process, which does not outlive the block or its parent."""

    def __init__(self) -> None:
        self._pid: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pid is not None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)
            self.succeeded()

    def start(self, work: Callable[[], object]) -> None:
        """Begin the work in the child, unless one has begun or none can."""
        if self._pid is not None or not _can_fork():
            return
        with contextlib.suppress(OSError), warnings.catch_warnings():
            # Python also counts the idle threads of BLAS, which are prepared for a fork.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        if self._pid != 0:
            return
        status = 1
        try:
            # An orphan would keep holding the lock of its parent's output folder.
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            # Collecting the parent's garbage here too would flush its forgotten files twice.
            gc.freeze()
            sys.stdout = sys.stderr = said = io.StringIO()
            warnings.simplefilter("error", UserWarning)
            work()
            status = int(bool(said.getvalue()))
        finally:
            os._exit(status)

    def succeeded(self) -> bool:
        """Wait for the child, and say whether it did the work without a word."""
        try:
            status = 1 if self._pid is None else os.waitpid(self._pid, 0)[1]
        except ChildProcessError:
            status = 1
        self._pid = None
        return status == 0


def _can_fork() -> bool:
    # The progress bar's thread locks only the console, which a child does not use.
    threads = [each for each in threading.enumerate() if type(each).__module__ != "rich.live"]
    return sys.platform == "linux" and len(threads) == 1 and len(os.sched_getaffinity(0)) > 1


def side_by_side(jobs: Sequence[Callable[[], object]]) -> None:
    """Do the jobs: here from the first on, and in a child from the last back, until they meet."""
    reading, writing = os.pipe()
    with io.FileIO(reading) as tickets, Child() as child:
        with io.FileIO(writing, "w") as issued:
            issued.write(bytes(len(jobs) if len(jobs) <= _MOST_JOBS else 0))

        def take(waiting: Sequence[Callable[[], object]]) -> int:
            n_done = 0
            while tickets.read(1):
                waiting[n_done]()
                n_done += 1
            return n_done

        if 1 < len(jobs) <= _MOST_JOBS:
            child.start(lambda: take(jobs[::-1]))
        n_done = take(jobs)
        if not child.succeeded():
            for job in jobs[n_done:]:
                job()
