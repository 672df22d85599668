"""The checkpoints of one run in a sweep, from which a long run goes on after an interruption.

A run may have several trainings, one for each fold or class. Each has its own checkpoint file,
`.unfinished/run-RUN-checkpoint-TRAINING.npz`, where RUN and TRAINING are digests.
"""

import contextlib
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

from spikeplast.errors import InputError
from spikeplast.io.write.whole_files import UNFINISHED, replacing
from spikeplast.pipeline.checkpoints import Checkpoints
from spikeplast.pipeline.training import Observer, TakeSnapshot

OnCheckpoint: TypeAlias = Callable[[str], None]
"""Is called with the name of each checkpoint file that has just been written."""

# Thousands of runs may share one disk and one scheduler, so a long run saves less often: the
# interval is a share of the time that it has run, within these bounds.
_FEWEST_SECONDS = 2.0
_MOST_SECONDS = 300.0
_SHARE_OF_AGE = 0.1


def ignore_checkpoint(name: str) -> None:
    """An `OnCheckpoint` that does nothing."""


class CheckpointFiles(NamedTuple):
    """Where a run's checkpoints lie. They are optional, so errors in writing are ignored."""

    folder: Path
    run: str
    """A digest of the run's settings and seeds."""

    def path(self, name: str) -> Path:
        """Return the place of one of its files."""
        return self.folder / UNFINISHED / name

    def read(self) -> dict[str, bytes]:
        """Return the content of each file by its name."""
        return {path.name: path.read_bytes() for path in self._paths()}

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Store files that another machine has read."""
        for name, content in contents.items():
            with contextlib.suppress(OSError), replacing(self.path(name)) as draft:
                draft.write_bytes(content)

    def discard(self) -> None:
        """Remove the files."""
        for path in self._paths():
            path.unlink(missing_ok=True)

    def _paths(self) -> list[Path]:
        return list((self.folder / UNFINISHED).glob(f"run-{self.run}-*.npz"))


class RunCheckpoints(Checkpoints):
    """Saves the trainings that take long, and reports each new file.

    A training calls `progress` as it goes, and `finished` at its end. The base class keeps when
    each training, by its `name`, was `_started` and last `_saved`.
    """

    def __init__(self, files: CheckpointFiles, on_checkpoint: OnCheckpoint) -> None:
        super().__init__(files.folder, Observer())
        self._files = files
        self._on_checkpoint = on_checkpoint
        self._created = time.monotonic()
        self._interval = _FEWEST_SECONDS
        self._advanced: set[str] = set()
        """The trainings that have run at least one epoch in this process."""

    def progress(
        self, name: str, epoch: int, max_epochs: int, error: float, snapshot: TakeSnapshot
    ) -> None:
        self._advanced.add(name)
        now = time.monotonic()
        interval_for_age = min(_SHARE_OF_AGE * (now - self._created), _MOST_SECONDS)
        if now - self._saved[name] >= max(self._interval, interval_for_age):
            self._try_to_save(name, snapshot)

    def finished(self, name: str, snapshot: TakeSnapshot) -> None:
        # A training that was only restored is not saved again. Each checkpoint counts as progress,
        # so a run that always crashes after that training would be tried for ever.
        took_long = time.monotonic() - self._started[name] >= _FEWEST_SECONDS
        if took_long and name in self._advanced:
            self._try_to_save(name, snapshot)

    def _path(self, name: str) -> Path:
        return self._files.path(f"run-{self._files.run}-{super()._path(name).name}")

    def _try_to_save(self, name: str, snapshot: TakeSnapshot) -> None:
        try:
            self._save(name, snapshot())
        except InputError:
            # The file cannot be written. Try again after the usual interval.
            self._saved[name] = time.monotonic()
        else:
            self._on_checkpoint(self._path(name).name)
