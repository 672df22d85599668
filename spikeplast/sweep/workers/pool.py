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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .request import RunOutcome
from .run_checkpoints import Saved

_THREAD_SETTINGS = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A worker that was killed from outside says nothing about the run; dying twice with no
# checkpoint in between does.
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

    def run(self, packed: bytes, saved: Saved = lambda name: None) -> RunOutcome:
        """Send a pickled request to this thread's process, and wait for the outcome."""
        worker, n_deaths = self._worker(), 0
        while n_deaths < _TRIES:
            try:
                for reply in _replies(worker, packed):
                    if not isinstance(reply, str):
                        return RunOutcome(*reply)
                    n_deaths = 0
                    saved(reply)
            except BaseException:
                _end(worker)
                raise
            _end(worker)
            n_deaths += 1
            # This raises if we ended the process ourselves.
            code, worker = worker.returncode, self._worker()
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


def _replies(worker: "subprocess.Popen[bytes]", packed: bytes) -> Iterator[Any]:
    """Send a request, and yield what comes back until the process dies."""
    assert worker.stdin and worker.stdout
    with contextlib.suppress(OSError, ValueError):
        worker.stdin.write(len(packed).to_bytes(8, "little") + packed)
        worker.stdin.flush()
        yield from map(json.loads, worker.stdout)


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
