"""Worker processes, which are started as they are needed.

The pools of the standard library run the caller's script again, outlive a killed parent, and
give up all runs when one crashes. These do none of that.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from .request import RunOutcome

_THREAD_SETTINGS = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A worker that was killed from outside says nothing about the run; dying twice does.
_TRIES = 2


class Pool:
    """Gives each thread that calls `run` a process of its own."""

    def __init__(self, token: str, root: Path | None = None) -> None:
        """Pools on one machine that have the same token compile in turn."""
        self._compile_lock = Path(tempfile.gettempdir(), f"spikeplast-{token}.lock")
        self._arguments = [str(self._compile_lock), *([str(root)] if root else [])]
        self._guard = threading.Lock()
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._closed = False

    def run(self, packed: bytes) -> RunOutcome:
        """Send a pickled request to this thread's process, and wait for the outcome."""
        for _ in range(_TRIES):
            worker = self._worker()
            assert worker.stdin and worker.stdout
            with contextlib.suppress(OSError, ValueError):
                worker.stdin.write(len(packed).to_bytes(8, "little") + packed)
                worker.stdin.flush()
                return RunOutcome(*json.loads(worker.stdout.readline()))
            _end(worker)
        code = worker.returncode
        how = f"by signal {-code}" if code < 0 else f"with status {code}"
        return RunOutcome(
            {}, {}, f"its process ended {how}; it may lack memory, or a plugin may have crashed"
        )

    def close(self) -> None:
        """End the processes, even in the middle of a run."""
        with self._guard:
            self._closed = True
        for worker in self._workers.values():
            _end(worker)
        with contextlib.suppress(OSError):
            self._compile_lock.unlink()

    def _worker(self) -> "subprocess.Popen[bytes]":
        thread = threading.get_ident()
        with self._guard:
            if self._closed:
                raise RuntimeError("the sweep has stopped")
            if thread not in self._workers or self._workers[thread].returncode is not None:
                search_path = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
                settings = dict.fromkeys(_THREAD_SETTINGS, "1") | {"PYTHONPATH": search_path}
                self._workers[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-m", f"{__package__}.worker", *self._arguments],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **settings},
                    # Only the sweep gets Ctrl-C, and then ends its workers.
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            return self._workers[thread]


def _end(worker: "subprocess.Popen[bytes]") -> None:
    # One that is already on its way out keeps its own exit status.
    with contextlib.suppress(subprocess.TimeoutExpired):
        worker.wait(0.02)
    worker.kill()
    worker.wait()
    for pipe in (worker.stdin, worker.stdout):
        with contextlib.suppress(OSError):
            if pipe:
                pipe.close()
