"""Limits that stop a mistyped size before it fills the machine."""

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
_MOST_STEPS = 10**8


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
        sizes = {path: path.stat().st_size for path in paths if os.path.isfile(path)}  # noqa: PTH113
        if sum(sizes.values()) > self.file_size * GB:
            largest = max(sizes, key=sizes.__getitem__)
            which = f"{largest} has" if len(sizes) == 1 else f"{largest} and the other files have"
            raise InputError(
                f"{which} {sum(sizes.values()) / GB:.3g} GB, more than limits.file_size = "
                f'"{self.file_size!r}"; raise that limit'
            )


def count_steps(duration: float, dt: float) -> int:
    """Return how many time steps of at most `dt` ms cover a duration; refuse too many."""
    if duration / dt > _MOST_STEPS:
        raise InputError(
            f"model.dt = {dt:g} ms divides {duration:g} ms into more than {_MOST_STEPS:.0e} "
            "steps; raise dt or shorten the window"
        )
    return max(1, math.ceil(duration / dt - 1e-9))
