"""The part of a sweep that runs on each Dask worker; `cluster` is the part that sends it there.

Each Dask thread hands its runs to a process of the same kind as a local sweep uses. So Brian2 is
never shared between threads, a crash does not end the Dask worker, and the rows are the same.

An *attempt* is one submission of a run, with a unique name. A run needs several attempts if it
loses workers.
"""

import shutil
import threading
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NotRequired, TypedDict

import distributed

from spikeplast.io.write.whole_files import UNFINISHED
from spikeplast.pipeline.fingerprint import versions
from .file_copies import read_files, write_copies
from .pool import WorkerProcesses
from .request import RunOutcome
from .run_checkpoints import CheckpointFiles

# If the sweep takes no message for this long, it was killed, and the run stops.
_SECONDS_TO_SEND = 120


class Message(TypedDict):
    """News of an attempt, for the sweep. It is a plain dict, so that Dask can pass it on."""

    attempt: str
    kind: Literal["checkpoint", "outcome", "lost"]
    checkpoints: NotRequired[dict[str, bytes]]
    """For "checkpoint": the content of each new file, by its name."""
    outcome: NotRequired[str]
    """For "outcome": a `RunOutcome` as JSON."""
    had_begun: NotRequired[bool]
    """For "lost": whether the run was under way on the lost worker, and did not only wait there."""


class WorkerSetup(distributed.WorkerPlugin):  # type: ignore[misc]
    """Brings the data files to each Dask worker, present or future, and keeps its processes.

    The sweep creates it. Dask pickles it, and calls `setup` and `teardown` on each worker's copy.
    """

    def __init__(self, files: Sequence[Path], queue_name: str) -> None:
        self.files = read_files(files)
        self.queue_name = queue_name
        self.versions = versions()
        self.is_closing = False
        self._queue: distributed.Queue | None = None

    def setup(self, worker: distributed.Worker) -> None:
        # On Windows, `tempfile` would hang here if the worker may not write to its folder.
        self.root = Path(worker.local_directory, f"spikeplast-{uuid.uuid4().hex[:12]}")
        self.root.mkdir(mode=0o700)
        (self.root / UNFINISHED).mkdir()
        write_copies(self.files, self.root)
        self.files = {}
        self._queue_lock = threading.Lock()
        self.pool = WorkerProcesses(token=self.queue_name, root=self.root)
        self.other_versions = [
            f"{name} {version}, not {self.versions.get(name)}"
            for name, version in versions().items()
            if version != self.versions.get(name)
        ]

    def teardown(self, worker: distributed.Worker) -> None:
        self.is_closing = True
        self.pool.close()
        shutil.rmtree(self.root, ignore_errors=True)
        if self._queue is not None:
            self._queue.close()

    def send(self, message: Message) -> None:
        """Leave a message with the scheduler, where it stays even if this worker is lost."""
        with self._queue_lock:
            if self._queue is None:
                self._queue = distributed.Queue(self.queue_name)
        self._queue.put(message, timeout=_SECONDS_TO_SEND)


def attempt_run(
    plugin_name: str, attempt: str, packed: bytes, run: str, checkpoints: dict[str, bytes]
) -> None:
    """The Dask task: execute a pickled request from its checkpoints, and send the outcome.

    `run` is the digest in the names of its checkpoint files.
    """
    setup: WorkerSetup = distributed.get_worker().plugins[plugin_name]
    try:
        if setup.is_closing:
            raise distributed.Reschedule
        begun = distributed.Event(attempt)
        if begun.is_set():
            # Dask is repeating the task of a lost worker. The sweep may have later checkpoints by
            # now, so it makes a new attempt instead.
            setup.send(Message(attempt=attempt, kind="lost", had_begun=True))
            return
        begun.set()
        outcome = _execute(setup, attempt, packed, CheckpointFiles(setup.root, run), checkpoints)
        setup.send(Message(attempt=attempt, kind="outcome", outcome=outcome.to_json()))
    except Exception:
        if setup.is_closing:
            # This worker is shutting down, as when its job's time is up. Another takes the task.
            raise distributed.Reschedule from None
        raise


def _execute(
    setup: WorkerSetup,
    attempt: str,
    packed: bytes,
    files: CheckpointFiles,
    checkpoints: dict[str, bytes],
) -> RunOutcome:
    if setup.other_versions:
        return RunOutcome.of_failure(
            f"its Dask worker has {'; '.join(setup.other_versions)}; install the same versions on "
            "both"
        )

    def send_checkpoint(name: str) -> None:
        content = files.path(name).read_bytes()
        setup.send(Message(attempt=attempt, kind="checkpoint", checkpoints={name: content}))

    files.write(checkpoints)
    try:
        return setup.pool.run(packed, send_checkpoint)
    finally:
        files.discard()
