"""What happens on a Dask worker.

Each Dask thread hands its runs to a process of the same kind as a local sweep uses. So Brian2 is
never shared between threads, a crash takes no Dask worker with it, and the rows are the same.
"""

import functools
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import distributed

from spikeplast.io.write.whole_files import UNFINISHED
from spikeplast.pipeline.fingerprint import versions
from .pool import Pool
from .request import RunOutcome, copy_of
from .run_checkpoints import CheckpointFiles

CHECKPOINT, OUTCOME, LOST = "checkpoint", "outcome", "lost"
"""The kinds of message to the sweep. Each comes as (attempt, kind, content)."""

# If the sweep takes no message for this long, it was killed, and the run stops.
_SECONDS_TO_SEND = 120


class WorkerSetup(distributed.WorkerPlugin):  # type: ignore[misc]
    """Brings the data files to each Dask worker, present or future, and keeps its processes."""

    def __init__(self, files: Sequence[Path], token: str) -> None:
        """The token is also the name of the queue that the sweep listens to."""
        self.files = {path: path.read_bytes() for path in files}
        self.token = token
        self.versions = versions()
        self.is_closing = False

    def setup(self, worker: Any) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="spikeplast-", dir=worker.local_directory))
        (self.root / UNFINISHED).mkdir()
        for path, content in self.files.items():
            copy = copy_of(path, self.root)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        self.files = {}
        self.pool = Pool(self.token, self.root)
        self.differing = [
            f"{name} {version}, not {self.versions.get(name)}"
            for name, version in versions().items()
            if version != self.versions.get(name)
        ]

    def teardown(self, worker: Any) -> None:
        self.is_closing = True
        self.pool.close()
        shutil.rmtree(self.root, ignore_errors=True)
        if "_messages" in vars(self):
            self._messages.close()

    @functools.cached_property
    def _messages(self) -> Any:
        return distributed.Queue(self.token)

    def send(self, attempt: str, kind: str, content: Any) -> None:
        """Leave a message with the scheduler, where it outlives this worker."""
        self._messages.put((attempt, kind, content), timeout=_SECONDS_TO_SEND)


def attempt_run(
    plugin: str, attempt: str, packed: bytes, run: str, checkpoints: dict[str, bytes]
) -> None:
    """Carry out a run from its checkpoints, unless this attempt has begun elsewhere."""
    setup = distributed.get_worker().plugins[plugin]
    try:
        if setup.is_closing:
            raise distributed.Reschedule
        begun = distributed.Event(attempt)
        if begun.is_set():
            # Dask is repeating the task of a lost worker, but the sweep has later checkpoints.
            setup.send(attempt, LOST, True)
            return
        begun.set()
        outcome = _outcome(setup, attempt, packed, CheckpointFiles(setup.root, run), checkpoints)
        setup.send(attempt, OUTCOME, outcome.to_json())
    except Exception:
        if setup.is_closing:
            # As at the end of this worker's allotted time: another takes the task.
            raise distributed.Reschedule from None
        raise


def _outcome(
    setup: WorkerSetup,
    attempt: str,
    packed: bytes,
    files: CheckpointFiles,
    checkpoints: dict[str, bytes],
) -> RunOutcome:
    if setup.differing:
        found = "; ".join(setup.differing)
        return RunOutcome({}, {}, f"its Dask worker has {found}; install the same versions on both")

    def saved(name: str) -> None:
        setup.send(attempt, CHECKPOINT, {name: files.path(name).read_bytes()})

    files.write(checkpoints)
    try:
        return setup.pool.run(packed, saved)
    finally:
        files.discard()
