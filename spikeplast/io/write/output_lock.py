"""Lock an output folder for one process, if it is free or holds the same work.

Until its work is finished, a folder holds `.unfinished/`: the lock, the fingerprint of the work,
and the checkpoints or finished runs from which to resume.
"""

import contextlib
import dataclasses
import functools
import itertools
import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import filelock

from spikeplast.errors import InputError, note
from .whole_files import UNFINISHED, replacing, writing_to
from .work import FINGERPRINT, OtherWorkError, Work, work_in

_LOCK = "lock"


class _SoftwareChangedError(OtherWorkError):
    """The folder holds the same work, started under other software."""


@dataclass(frozen=True)
class Output:
    """Where results go."""

    path: Path
    numbered: bool = False
    """Take the first of `path`, `path-2`, ... that holds the same work, or else that is free."""
    resume_anyway: bool = False
    """Resume work that other software has started."""


@contextlib.contextmanager
def lock_output(
    output: Output, work: Work, is_same: Callable[[Path], bool] = lambda folder: False
) -> Iterator[tuple[Path, Work]]:
    """Lock the folder, and provide it with the work and its history.

    `is_same` says whether a folder with a fingerprint of version 1 holds this work.
    """
    admit = functools.partial(_admit, output, work, is_same)
    with contextlib.ExitStack() as stack:
        passed_over = None
        for path in _candidates(output.path) if output.numbered else [output.path]:
            is_new = not path.exists()
            try:
                work = stack.enter_context(_lock(path, admit))
                break
            except OtherWorkError as error:
                if not output.numbered:
                    raise
                passed_over = error if isinstance(error, _SoftwareChangedError) else passed_over
        if passed_over and is_new:
            note(f"starting anew in {path}, because {passed_over}")
        yield path, work


def _candidates(path: Path) -> Iterator[Path]:
    """Yield the numbered folders that hold work, and then all in order."""
    name = re.compile(rf"{re.escape(path.name)}(-\d+)?")
    with contextlib.suppress(OSError):
        for other in sorted(path.parent.iterdir()):
            with contextlib.suppress(OtherWorkError):
                if name.fullmatch(other.name) and work_in(other):
                    yield other
    yield path
    yield from (path.with_name(f"{path.name}-{n}") for n in itertools.count(2))


@contextlib.contextmanager
def _lock(path: Path, admit: Callable[[Path], Work]) -> Iterator[Work]:
    unfinished = path / UNFINISHED
    lock, fingerprint = filelock.FileLock(unfinished / _LOCK), unfinished / FINGERPRINT
    with writing_to(path):
        created = not path.exists()
        admit(path)
        unfinished.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            # The holder may have started this instant, and not yet said what it is running.
            time.sleep(0.2)
            admit(path)
            raise InputError(
                f"{path} is in use by another process; wait for it to end, or choose another "
                "output folder"
            ) from None
    before = None
    try:
        with writing_to(path):
            work = admit(path)
            before = fingerprint.read_bytes() if fingerprint.exists() else None
            with replacing(fingerprint) as draft:
                draft.write_text(json.dumps(work.to_json()), encoding="utf-8")
        yield work
    except OtherWorkError:
        # A checkpoint did not fit: the folder stays with the work that made it.
        if before is not None:
            fingerprint.write_bytes(before)
        raise
    finally:
        with contextlib.suppress(OSError):
            if not {entry.name for entry in unfinished.iterdir()} - {_LOCK, FINGERPRINT}:
                shutil.rmtree(unfinished, ignore_errors=True)
        lock.release()
        with contextlib.suppress(OSError):
            if not fingerprint.exists():
                unfinished.rmdir()
        if created:
            with contextlib.suppress(OSError):
                path.rmdir()


def _admit(output: Output, work: Work, is_same: Callable[[Path], bool], path: Path) -> Work:
    """Return the work with the history that the folder has of it, or refuse the folder."""
    stored = work_in(path)
    remedy = "choose another output folder, or remove it"
    if stored is None:
        if os.path.lexists(path) and not _is_empty(path):
            raise OtherWorkError(f"{path} already exists; {remedy}")
        return work
    if not (is_same(path) if stored.settings is None else stored.settings == work.settings):
        raise OtherWorkError(f"{path} already exists, with results of another protocol; {remedy}")
    if stored.settings is not None and stored.data != work.data:
        raise OtherWorkError(f"{path} already exists, from before a data file changed; {remedy}")
    changes, history = "; ".join(work.changes_since(stored)), tuple(stored.resumed_after)
    is_finished = not (path / UNFINISHED / FINGERPRINT).exists()
    same_plugins = set(work.edited_since(stored)) <= set(work.versions)
    if changes and is_finished and (output.resume_anyway or (same_plugins and not output.numbered)):
        note(f"{path} was finished before a change, and nothing is run again: {changes}")
    elif changes and output.resume_anyway:
        history += (changes,)
    elif changes:
        unchecked = " That release did not store enough to check your settings, data and plugins."
        raise _SoftwareChangedError(
            f"{path} already exists, from before a change: {changes}."
            f"{unchecked * (stored.settings is None)} To keep what is done and go on, add "
            f"`--out {path} --resume-anyway` (in Python, resume_anyway=True). The finished rows "
            f"of a sweep can be read with `spikeplast export {path} rows.csv`"
        )
    return dataclasses.replace(work, resumed_after=history)


def _is_empty(path: Path) -> bool:
    names = {entry.name for entry in path.glob(f"{UNFINISHED}/*")} - {_LOCK, f"{FINGERPRINT}.draft"}
    return path.is_dir() and not names and all(each.name == UNFINISHED for each in path.iterdir())


def discard_unfinished(folder: Path) -> None:
    """Remove what was stored for resuming, once the results are in the folder."""
    for path in (folder / UNFINISHED).iterdir():
        if path.name not in (_LOCK, FINGERPRINT):
            path.unlink()
