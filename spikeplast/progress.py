"""The progress bar, on standard error."""

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from .training import Observer, Snapshot


class ProgressBar(Observer):
    """Shows the training that is under way."""

    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._row = bar.add_task("preparing", total=None, error="")

    def progress(
        self, name: str, epoch: int, max_epochs: int, error: float, snapshot: Callable[[], Snapshot]
    ) -> None:
        self._bar.update(
            self._row,
            description=f"training ({name})",
            completed=epoch,
            total=max_epochs,
            error=f"epochs, error {error:.3f}",
        )

    def finished(self, name: str, snapshot: Callable[[], Snapshot]) -> None:
        self._bar.update(self._row, description="measuring")


@contextlib.contextmanager
def observing(show: bool) -> Iterator[Observer]:
    """Provide an observer that shows a bar, if that is wanted and there is a screen."""
    console = Console(stderr=True)
    if not show or not (console.is_terminal or console.is_jupyter):
        yield Observer()
        return
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[error]}"),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True) as bar:
        yield ProgressBar(bar)
