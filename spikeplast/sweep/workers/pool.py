"""Start worker processes as they are needed, and send them runs.

Each is a new Python interpreter that runs the module `worker`, on every operating system; this
process is never copied. The pools of the standard library are not used, because they run the
caller's script again, outlive a killed parent, and give up all runs when one crashes.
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
from typing import TypeAlias

from .request import RunOutcome
from .run_checkpoints import OnCheckpoint, ignore_checkpoint

Process: TypeAlias = "subprocess.Popen[bytes]"

_THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A process may be killed from outside, so its run is tried again. The run fails when this many
# processes have died with no checkpoint in between.
_MOST_DEATHS = 2


class WorkerProcesses:
    """Gives each thread that calls `run` a process of its own."""

    def __init__(self, token: str, root: Path | None = None) -> None:
        """Pools on one machine that have the same token compile one at a time.

        On a Dask worker, `root` is the folder with the checkpoints and the copies of files.
        """
        self._compile_lock = Path(tempfile.gettempdir(), f"spikeplast-{token}.lock")
        self._root = root
        self._lock = threading.Lock()
        self._processes: dict[int, Process] = {}
        """By the identifier of their thread."""
        self._closed = False

    def run(self, packed: bytes, on_checkpoint: OnCheckpoint = ignore_checkpoint) -> RunOutcome:
        """Send a pickled request to this thread's process, and wait for the outcome."""
        n_deaths = 0
        while n_deaths < _MOST_DEATHS:
            process = self._process()
            try:
                for reply in _replies(process, packed):
                    if isinstance(reply, RunOutcome):
                        return reply
                    n_deaths = 0
                    on_checkpoint(reply)
            except BaseException:
                _end(process)
                raise
            _end(process)
            n_deaths += 1
        # If `close` has ended the process, then the run has not failed.
        self._require_open()
        code = process.returncode
        how = f"by signal {-code}" if code < 0 else f"with status {code}"
        return RunOutcome.of_failure(
            f"its process ended {how}; it may lack memory, or a plugin may have crashed"
        )

    def close(self) -> None:
        """End the processes, even in the middle of a run."""
        with self._lock:
            self._closed = True
        for process in self._processes.values():
            _end(process)
        with contextlib.suppress(OSError):
            self._compile_lock.unlink()

    def _require_open(self) -> None:
        if self._closed:
            raise RuntimeError("the sweep has stopped")

    def _process(self) -> Process:
        thread = threading.get_ident()
        with self._lock:
            self._require_open()
            if thread not in self._processes or self._processes[thread].returncode is not None:
                self._processes[thread] = self._start_process()
            return self._processes[thread]

    def _start_process(self) -> Process:
        # The process finds modules where this one does; -P keeps Python from adding other folders.
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        variables = dict.fromkeys(_THREAD_VARIABLES, "1") | {"PYTHONPATH": search_path}
        command = [sys.executable, "-P", "-m", f"{__package__}.worker", str(self._compile_lock)]
        if self._root is not None:
            command.append(str(self._root))
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **variables},
            # With these, on POSIX and on Windows, only the sweep gets Ctrl-C. It ends its workers.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )


def _replies(process: Process, packed: bytes) -> Iterator[str | RunOutcome]:
    """Send a request, and yield the checkpoints' names and the outcome, until the process dies."""
    assert process.stdin is not None and process.stdout is not None
    with contextlib.suppress(OSError, ValueError):
        # `worker` reads the length as 8 bytes, and then the pickle.
        process.stdin.write(len(packed).to_bytes(8, "little") + packed)
        process.stdin.flush()
        for line in process.stdout:
            reply = json.loads(line)
            yield reply if isinstance(reply, str) else RunOutcome(**reply)


def _end(process: Process) -> None:
    # Wait a moment, so that a process which is exiting by itself keeps its own exit status.
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(0.02)
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            with contextlib.suppress(OSError):
                pipe.close()
