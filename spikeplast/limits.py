"""Limits on memory, files and time steps. They stop a mistyped size before the run starts."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from .errors import InputError
from .parameters import Count, Parameters
from .units import Size, positive

GB = 1e9
_MAX_STEPS = 10**8


class Limits(Parameters):
    """The `[limits]` table."""

    memory: Annotated[Size, AfterValidator(positive)] = Size(16)
    """The most memory that one run may be estimated to need."""
    file_size: Annotated[Size, AfterValidator(positive)] = Size(4)
    """The most that the data files of a run may hold together."""
    runs: Count = 1_000_000
    """The most runs in a sweep."""

    def check_memory(self, n_bytes: float, what: str = "the run") -> None:
        """Refuse a run that would take too much memory."""
        if n_bytes > self.memory * GB:
            raise InputError(
                f"{what} would need about {n_bytes / GB:.3g} GB, more than limits.memory = "
                f'"{self.memory!r}"; make it smaller, or raise that limit'
            )

    def check_files(self, paths: Iterable[Path]) -> None:
        """Refuse files that are too large together."""
        # `Path.is_file` would raise on a name that is too long.
        sizes = {path: path.stat().st_size for path in paths if os.path.isfile(path)}  # noqa: PTH113
        total = sum(sizes.values())
        if total > self.file_size * GB:
            largest = max(sizes, key=lambda path: sizes[path])
            which = f"{largest} has" if len(sizes) == 1 else f"{largest} and the other files have"
            raise InputError(
                f"{which} {total / GB:.3g} GB, more than limits.file_size = "
                f'"{self.file_size!r}"; raise that limit'
            )


def count_steps(duration: float, dt: float) -> int:
    """Return how many time steps of at most `dt` ms cover a duration; refuse too many."""
    if duration / dt > _MAX_STEPS:
        raise InputError(
            f"model.dt = {dt:g} ms divides {duration:g} ms into more than {_MAX_STEPS:.0e} "
            "steps; raise dt or shorten the window"
        )
    # The small subtraction avoids an extra step if the division is rounded up.
    return max(1, math.ceil(duration / dt - 1e-9))
