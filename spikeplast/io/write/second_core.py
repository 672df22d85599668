"""Write one file on a second core while the caller writes others."""

import contextlib
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def meanwhile(write: Callable[[], None]) -> Iterator[None]:
    """Call `write` in a forked process during the block, since Python code cannot use two threads.

    If it fails there, or forking is not safe, this process calls it after the block, so that
    errors are raised as usual.
    """
    child = _fork()
    if child == 0:
        status = 1
        try:
            # Collecting the caller's garbage here too would flush its forgotten files twice.
            gc.freeze()
            # A warning has to reach the caller, so it too is left to the second try.
            warnings.simplefilter("error", UserWarning)
            write()
            status = 0
        finally:
            os._exit(status)
    try:
        yield
        is_written, child = child is not None and _succeeded(child), None
    finally:
        if child is not None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
            _succeeded(child)
    if not is_written:
        write()


def _fork() -> int | None:
    if sys.platform != "linux" or threading.active_count() > 1 or len(os.sched_getaffinity(0)) < 2:
        return None
    with contextlib.suppress(OSError), warnings.catch_warnings():
        # Python also counts the idle threads of BLAS, which are prepared for a fork.
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()
    return None


def _succeeded(child: int) -> bool:
    try:
        return os.waitpid(child, 0)[1] == 0
    except ChildProcessError:
        return False
