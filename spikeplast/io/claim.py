"""Take an output folder for one process, and move finished files into it whole.

Until its work is finished, a folder holds `.unfinished/`: the lock, the fingerprint of the work,
and the checkpoints or finished runs from which to resume.
"""

import contextlib
import itertools
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import filelock

from ..errors import InputError

UNFINISHED = ".unfinished"
_LOCK, _FINGERPRINT, _STAGING = "lock", "fingerprint", "writing"


class _TakenError(InputError):
    """The folder holds something else."""


@dataclass(frozen=True)
class Numbered:
    """The first of `path`, `path-2`, ... that holds the same work, or else that is free."""

    path: Path

    def candidates(self, fingerprint: str) -> Iterator[Path]:
        """Yield the folders to try."""
        with contextlib.suppress(OSError):
            for path in sorted(self.path.parent.iterdir()):
                if path.name.startswith(self.path.name) and _fingerprint_in(path) == fingerprint:
                    yield path
        yield self.path
        yield from (self.path.with_name(f"{self.path.name}-{n}") for n in itertools.count(2))


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Explain a failure to write."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise unwritable(folder, reason) from None


def unwritable(folder: Path, reason: object) -> InputError:
    """Return the error for a folder that takes no more."""
    return InputError(
        f"{folder} cannot be written: {reason}; choose another folder or, if the disk is full, "
        "free some space and run the same command again"
    )


@contextlib.contextmanager
def claim(where: Path | Numbered, fingerprint: str = "") -> Iterator[Path]:
    """Lock a folder that is new, empty, or holds the work with this fingerprint."""
    with contextlib.ExitStack() as stack:
        if isinstance(where, Path):
            path = stack.enter_context(_claim(where, fingerprint))
        else:
            for path in where.candidates(fingerprint):
                with contextlib.suppress(_TakenError):
                    stack.enter_context(_claim(path, fingerprint))
                    break
        yield path


@contextlib.contextmanager
def _claim(path: Path, fingerprint: str) -> Iterator[Path]:
    work = path / UNFINISHED
    lock = filelock.FileLock(work / _LOCK)
    with writing_to(path):
        created = not path.exists()
        _require_available(path, fingerprint)
        work.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            # The holder may have started this instant, and not yet said what it is running.
            time.sleep(0.2)
            _require_available(path, fingerprint)
            raise InputError(
                f"{path} is in use by another process; wait for it to end, or choose another "
                "output folder"
            ) from None
    try:
        with writing_to(path):
            _require_available(path, fingerprint)
            with replacing(work / _FINGERPRINT) as draft:
                draft.write_text(fingerprint, encoding="utf-8")
        yield path
    finally:
        with contextlib.suppress(OSError):
            kept = {entry.name for entry in work.iterdir()} - {_LOCK, _FINGERPRINT}
            if not kept:
                shutil.rmtree(work, ignore_errors=True)
        lock.release()
        with contextlib.suppress(OSError):
            if not (work / _FINGERPRINT).exists():
                work.rmdir()
        if created:
            with contextlib.suppress(OSError):
                path.rmdir()


def _fingerprint_in(path: Path) -> str | None:
    """Return the fingerprint of the unfinished work or the sweep that a folder holds."""
    with contextlib.suppress(OSError, ValueError):
        return (path / UNFINISHED / _FINGERPRINT).read_text(encoding="utf-8")
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return str(json.loads((path / "result.json").read_bytes())["sweep"]["fingerprint"])
    return None


def _require_available(path: Path, fingerprint: str) -> None:
    remedy = "choose another output folder, or remove it"
    found = _fingerprint_in(path)
    if found is not None and found != fingerprint:
        raise _TakenError(
            f"{path} already exists, with results of another protocol, or from before a data "
            f"file, plugin or package changed; {remedy}"
        )
    if found is None and os.path.lexists(path):
        stored = {entry.name for entry in path.glob(f"{UNFINISHED}/*")}
        if (
            not path.is_dir()
            or any(entry.name != UNFINISHED for entry in path.iterdir())
            or stored - {_LOCK, f"{_FINGERPRINT}.draft"}
        ):
            raise _TakenError(f"{path} already exists; {remedy}")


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
    """Provide a place to write files, then move them into a claimed folder, `result.json` last."""
    staging = folder / UNFINISHED / _STAGING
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


def discard_unfinished(folder: Path) -> None:
    """Remove what was stored for resuming, once the results are in the folder."""
    for path in (folder / UNFINISHED).iterdir():
        if path.name not in (_LOCK, _FINGERPRINT):
            path.unlink()
