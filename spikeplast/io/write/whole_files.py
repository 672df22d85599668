"""Write files so that each is either complete or absent, even after a crash or a full disk.

A file is first written as a "draft" under another path. It is then moved to its final path.
"""

import contextlib
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from spikeplast.errors import InputError

UNFINISHED = ".unfinished"
"""The subfolder of an output folder that holds drafts, checkpoints and the lock."""

_MEGABYTE = 2**20
_SECONDS_BETWEEN_RETRIES = (0.01, 0.03, 0.1, 0.3, 1.0)


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that names the folder."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        if sys.platform == "win32" and isinstance(error, PermissionError):
            reason += " (another program may have one of its files open)"
        raise unwritable(folder, reason) from None


def unwritable(folder: Path, reason: object) -> InputError:
    """Return the error for a folder that cannot be written."""
    return InputError(
        f"{folder} cannot be written: {reason}; choose another folder or, if the disk is full, "
        "free some space and run the same command again"
    )


def unique_path(folder: Path, prefix: str) -> Path:
    """Return a path with a random name, to be created with plain `mkdir` or `open`.

    `tempfile` has two problems on Windows. A file from one of its folders stays private to the
    user after it is moved. And it retries without end in a folder that it may not write to.
    """
    return folder / f"{prefix}{secrets.token_hex(6)}"


def require_room(folder: Path, n_bytes: int) -> None:
    """Raise `OSError` unless a file of this size fits. Only writing it also tests a quota."""
    zeros = bytes(min(n_bytes, _MEGABYTE))
    path = unique_path(folder, ".room-")
    try:
        with path.open("xb") as file:
            for _ in range(0, n_bytes, _MEGABYTE):
                file.write(zeros)
    finally:
        path.unlink(missing_ok=True)


def move_file(source: Path, target: Path) -> None:
    """Move a file in one step, and replace any file at `target`."""
    # Windows refuses while a process has either file open, as a virus scanner briefly does.
    if sys.platform == "win32":
        for seconds in _SECONDS_BETWEEN_RETRIES:
            with contextlib.suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(seconds)
    source.replace(target)


def _flush_to_disk(path: Path) -> None:
    # Windows can flush only a file that is open for writing.
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Provide the path of a draft. If the block succeeds, the draft replaces `path`."""
    draft = path.with_name(f"{path.name}.draft")
    try:
        yield draft
        _flush_to_disk(draft)
        move_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def publishing(folder: Path) -> Iterator[Path]:
    """Provide a folder for drafts. If the block succeeds, they are moved into `folder`.

    The caller has locked `folder`. `result.json` is moved last, since it marks finished work.
    """
    drafts = folder / UNFINISHED / "writing"
    try:
        with writing_to(folder):
            shutil.rmtree(drafts, ignore_errors=True)
            drafts.mkdir()
            yield drafts
            for path in filter(Path.is_file, drafts.rglob("*")):
                _flush_to_disk(path)
            for path in sorted(drafts.iterdir(), key=lambda path: path.name == "result.json"):
                if path.is_dir():
                    _move_folder(path, folder / path.name)
                else:
                    move_file(path, folder / path.name)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def _move_folder(source: Path, target: Path) -> None:
    """Move the files one by one, since the user may have put other files in `target`."""
    target.mkdir(exist_ok=True)
    for path in list(source.iterdir()):
        move_file(path, target / path.name)
