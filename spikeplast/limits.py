"""Limits that stop a mistyped size before it fills the machine."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from .errors import InputError
from .parameters import Count, Parameters
from .units import Size, positive

GB = 1e9


class Limits(Parameters):
    """The `[limits]` table."""

    memory: Annotated[Size, AfterValidator(positive)] = Size(16)
    """The most memory that one run may be estimated to need."""
    file_size: Annotated[Size, AfterValidator(positive)] = Size(4)
    """The largest data file to read."""
    runs: Count = 1_000_000
    """The most runs in a sweep."""

    def check_memory(self, n_bytes: float) -> None:
        """Refuse a run that would take too much memory."""
        if n_bytes > self.memory * GB:
            raise InputError(
                f"the run would need about {n_bytes / GB:.3g} GB, more than limits.memory = "
                f'"{self.memory!r}"; make it smaller, or raise that limit'
            )

    def check_files(self, paths: Iterable[Path]) -> None:
        """Refuse a file that is too large."""
        for path in paths:
            if path.is_file() and path.stat().st_size > self.file_size * GB:
                raise InputError(
                    f"{path} has {path.stat().st_size / GB:.3g} GB, more than limits.file_size = "
                    f'"{self.file_size!r}"; raise that limit'
                )
