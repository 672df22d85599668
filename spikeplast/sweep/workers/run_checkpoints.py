"""The checkpoints of one run among a sweep's many."""

import contextlib
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

from spikeplast.errors import InputError
from spikeplast.io.write.whole_files import UNFINISHED, replacing
from spikeplast.pipeline.checkpoints import Checkpoints
from spikeplast.pipeline.training import Observer, TakeSnapshot

Saved: TypeAlias = Callable[[str], None]
"""Is called with the name of a checkpoint file that is new."""

# Thousands of runs may share one disk and one scheduler, so a long run saves less often.
_FEWEST_SECONDS, _MOST_SECONDS = 2.0, 300.0
_SHARE_OF_AGE = 0.1


class CheckpointFiles(NamedTuple):
    """Where a run's checkpoints lie. A run can do without them, so failing to write is no error."""

    folder: Path
    run: str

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
    """Saves the trainings that take long, and reports each new file."""

    def __init__(self, files: CheckpointFiles, saved: Saved) -> None:
        super().__init__(files.folder, Observer())
        self._files, self._report, self._created = files, saved, time.monotonic()
        self._interval = _FEWEST_SECONDS

    def progress(
        self, name: str, epoch: int, max_epochs: int, error: float, snapshot: TakeSnapshot
    ) -> None:
        now = time.monotonic()
        for_its_age = min(_SHARE_OF_AGE * (now - self._created), _MOST_SECONDS)
        if now - self._saved[name] >= max(self._interval, for_its_age):
            self._try_to_save(name, snapshot)

    def finished(self, name: str, snapshot: TakeSnapshot) -> None:
        if time.monotonic() - self._started[name] >= _FEWEST_SECONDS:
            self._try_to_save(name, snapshot)

    def _path(self, name: str) -> Path:
        return self._files.path(f"run-{self._files.run}-{super()._path(name).name}")

    def _try_to_save(self, name: str, snapshot: TakeSnapshot) -> None:
        try:
            self._save(name, snapshot())
        except InputError:
            self._saved[name] = time.monotonic()
        else:
            self._report(self._path(name).name)
