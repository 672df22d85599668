"""Write files so that each is there whole or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from spikeplast.errors import InputError

UNFINISHED = ".unfinished"
"""The subfolder that holds all that is not yet part of an output folder."""


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise unwritable(folder, reason) from None


def unwritable(folder: Path, reason: object) -> InputError:
    """Return the error for a folder that cannot be written."""
    return InputError(
        f"{folder} cannot be written: {reason}; choose another folder or, if the disk is full, "
        "free some space and run the same command again"
    )


def require_room(folder: Path, n_bytes: int) -> None:
    """Raise `OSError` unless a file of this size fits, within any quota too."""
    piece = bytes(min(n_bytes, 2**20))
    with tempfile.TemporaryFile(dir=folder) as file:
        for _ in range(0, n_bytes, 2**20):
            file.write(piece)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Provide a draft that takes the place of `path` once it is whole."""
    draft = path.with_name(f"{path.name}.draft")
    try:
        yield draft
        _flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def publishing(folder: Path) -> Iterator[Path]:
    """Provide a place to write files, then move them into a locked folder, `result.json` last."""
    staging = folder / UNFINISHED / "writing"
    try:
        with writing_to(folder):
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            yield staging
            for path in filter(Path.is_file, staging.rglob("*")):
                _flush(path)
            for path in sorted(staging.iterdir(), key=lambda path: path.name == "result.json"):
                if path.is_dir():
                    _move_folder(path, folder / path.name)
                else:
                    path.replace(folder / path.name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _move_folder(source: Path, target: Path) -> None:
    """Replace files one by one, since the user may have put others beside them."""
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        path.replace(target / path.name)
