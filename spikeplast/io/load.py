"""Load a user's data file, from Python or from a protocol's `[data]` table."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..contracts import Source, Task
from ..data import Data, Name, Spikes
from ..errors import InputError, listing
from ..units import Time
from .npz import read_npz
from .table import read_table

_READERS: dict[str, Callable[[Path], Data]] = {".npz": read_npz, ".csv": read_table}


class FileSource(Source):
    """Spikes or patterns from a file."""

    name = "file"

    path: Path
    """The file, relative to the protocol."""
    window: tuple[Time, Time] | None = None
    """The part of each trial to use: from the first time up to the second."""
    classes: tuple[Name, ...] | None = None
    """The labels to keep. Of two, the neuron stays silent for the first."""
    folds: Annotated[int, Field(ge=0)] = 0
    """Stratified cross-validation folds; 0 for none."""

    def task(self, model: Any, rng: np.random.Generator) -> Task:
        return Task(self.read(), folds=self.folds)

    def read_new(self, path: Path) -> Data:
        return self.replace(path=path, classes=None).read()

    def read(self) -> Data:
        """Read the file, and keep the window and the classes asked for."""
        try:
            data = _read(self.path)
            if self.classes is not None:
                data = data.of_classes(self.classes)
            if self.window is None:
                return data
            if not isinstance(data, Spikes):
                raise InputError("holds patterns, not spike times; leave window out")
            return data.windowed(*self.window)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror or error}") from None


def _read(path: Path) -> Data:
    if not path.exists():
        raise InputError("no such file; check the path")
    if path.suffix.lower() not in _READERS:
        raise InputError(f"unknown kind of file; use one of {listing(_READERS)}")
    return _READERS[path.suffix.lower()](path)


def load(
    path: str | os.PathLike[str],
    *,
    window: Sequence[Any] | None = None,
    classes: Sequence[Any] | None = None,
) -> Data:
    """Read spikes or patterns from a file; the options are the keys of `[data]`."""
    return FileSource.parse({"path": path, "window": window, "classes": classes}, "").read()
