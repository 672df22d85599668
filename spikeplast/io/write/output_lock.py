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

from spikeplast.errors import InputError, note
from .folder_owner import InUseError, is_lock_file, owning
from .whole_files import UNFINISHED, replacing, writing_to
from .work import FINGERPRINT, OtherWorkError, Work, holds_finished_sweep, holds_sweep, work_in


class _SoftwareChangedError(OtherWorkError):
    """The folder holds the same work, started under other software."""


@dataclass(frozen=True)
class OutputFolder:
    """Where results go."""

    path: Path
    numbered: bool = False
    """Take the first of `path`, `path-2`, ... that holds the same work, or else that is free."""
    resume_anyway: bool = False
    """Resume work that other software has started."""


@contextlib.contextmanager
def lock_output(
    output: OutputFolder,
    work: Work,
    is_same: Callable[[Path], bool] = lambda folder: False,
    narrower: Callable[[Path], Work | None] = lambda folder: None,
) -> Iterator[tuple[Path, Work]]:
    """Lock the folder, and provide it with the work and its history.

    `is_same` says whether a folder with a fingerprint of version 1 holds this work. `narrower`
    returns the present digests of a folder's work, if this work extends it.
    """
    admit = functools.partial(_admit, output, work, is_same, functools.cache(narrower))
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
            note(f"starting anew in {path}. {passed_over}")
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
    fingerprint, ownership = unfinished / FINGERPRINT, contextlib.ExitStack()
    with writing_to(path):
        created = not path.exists()
        admit(path)
        unfinished.mkdir(parents=True, exist_ok=True)
        try:
            ownership.enter_context(owning(unfinished))
        except InUseError as error:
            # The holder may have started this instant, and not yet said what it is running.
            time.sleep(0.2)
            admit(path)
            raise InputError(f"{path} {error}") from None
    before, stamps = None, None
    try:
        with writing_to(path):
            work = admit(path)
            before, stamps = fingerprint.exists() and fingerprint.read_bytes(), _stored_in(path)
            with replacing(fingerprint) as draft:
                draft.write_text(json.dumps(work.to_json()), encoding="utf-8")
        yield work
    finally:
        with contextlib.suppress(OSError):
            stored = _stored_in(path)
            if not stored:
                shutil.rmtree(unfinished, ignore_errors=True)
            elif before and stored == stamps:
                # Nothing was added, so what is stored still belongs to the earlier start.
                with replacing(fingerprint) as draft:
                    draft.write_bytes(before)
        ownership.close()
        with contextlib.suppress(OSError):
            if not fingerprint.exists():
                unfinished.rmdir()
        if created:
            with contextlib.suppress(OSError):
                path.rmdir()


def _stored_in(path: Path) -> dict[Path, int]:
    """Return the files that are kept for resuming, with their modification times."""
    ours, stamps = (FINGERPRINT, f"{FINGERPRINT}.draft"), {}
    for file in path.glob(f"{UNFINISHED}/*"):
        # Another process may be at work in the folder.
        with contextlib.suppress(FileNotFoundError):
            if file.name not in ours and not is_lock_file(file):
                stamps[file] = file.stat().st_mtime_ns
    return stamps


def _admit(
    output: OutputFolder,
    work: Work,
    is_same: Callable[[Path], bool],
    narrower: Callable[[Path], Work | None],
    path: Path,
) -> Work:
    """Return the work with the history that the folder has of it, or refuse the folder."""
    stored, remedy = work_in(path), "choose another output folder"
    is_empty = path.is_dir() and {*path.iterdir()} <= {path / UNFINISHED} and not _stored_in(path)
    if not os.path.lexists(path) or (is_empty and not (stored and stored.settings)):
        return work
    if stored is None:
        raise OtherWorkError(f"{path} already exists; {remedy}, or remove it")
    is_version_1, whole = stored.settings is None, work
    if not (is_version_1 or output.numbered or stored.settings == work.settings):
        work = narrower(path) or work
    if not (is_same(path) if is_version_1 else stored.settings == work.settings):
        raise OtherWorkError(f"{path} already exists, with results of another protocol; {remedy}")
    if not is_version_1 and stored.data != work.data:
        raise OtherWorkError(f"{path} already exists, from before a data file changed; {remedy}")
    changes, history = "; ".join(work.changes_since(stored)), tuple(stored.resumed_after)
    is_finished = holds_finished_sweep(path, stored) and work is whole
    same_plugins = set(work.edited_since(stored)) <= set(work.versions)
    if is_version_1 and not is_finished:
        changes += "; that release stored too little to fully check settings, data and plugins"
    if changes and is_finished and (output.resume_anyway or (same_plugins and not output.numbered)):
        note(f"{path} was finished before a change, and nothing is run again: {changes}")
    elif changes and output.resume_anyway:
        history += (changes,)
    elif changes:
        rows = f" `spikeplast export {path} rows.csv` writes the rows that are done."
        raise _SoftwareChangedError(
            f"{path} already exists, from before a change: {changes}. To use what it holds anyway, "
            f"add `--out {path} --resume-anyway` (in Python, resume_anyway=True); to start anew, "
            f"{remedy}.{rows * holds_sweep(path)}"
        )
    return dataclasses.replace(whole, resumed_after=history)


def discard_unfinished(folder: Path) -> None:
    """Remove what was stored for resuming, once the results are in the folder."""
    for path in _stored_in(folder):
        path.unlink()
