"""`main`: run a command, and show errors and notes as plain lines, without a traceback."""

import atexit
import contextlib
import gc
import sys
import warnings
from collections.abc import Iterator
from typing import NoReturn, TextIO

from spikeplast.errors import InputError, InputWarning
from .commands import app

_STATUS_OF_BAD_INPUT = 2
# The numbers of new objects after which Python's garbage collector runs.
_OBJECTS_BEFORE_FIRST_COLLECTION = 1_000_000
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main() -> None:
    """Run the command line; bad input exits with 2 and a message."""
    try:
        with _rare_garbage_collection(), _notes_as_lines():
            app()
    except InputError as error:
        _exit_with_error(str(error))
    except MemoryError:
        _exit_with_error("out of memory; make the run smaller (see `spikeplast check`)")


def _exit_with_error(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(_STATUS_OF_BAD_INPUT)


@contextlib.contextmanager
def _notes_as_lines() -> Iterator[None]:
    """Show each `InputWarning` once, as a note, without Python's file and line."""
    show_as_usual = warnings.showwarning
    seen: set[str] = set()

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if not issubclass(category, InputWarning):
            show_as_usual(message, category, filename, lineno, file, line)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"note: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Collect garbage less often, and not at the exit.

    Imports create many objects that stay. Each collection would go through them all in vain.
    """
    usual_threshold, *older_generations = gc.get_threshold()

    def after_collection(phase: str, info: dict[str, int]) -> None:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *older_generations)

    gc.set_threshold(_OBJECTS_BEFORE_FIRST_COLLECTION, *older_generations)
    gc.callbacks.append(after_collection)
    atexit.register(gc.freeze)  # The last collection then skips all objects.
    try:
        yield
    finally:
        gc.callbacks.remove(after_collection)
        gc.set_threshold(usual_threshold, *older_generations)
