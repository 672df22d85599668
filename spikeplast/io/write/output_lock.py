"""Lock an output folder for one process, if the folder is free or holds the same work.

"Work" is a run or a sweep, and `Work` is its fingerprint: digests of its settings, data and code.
Until the work is finished, the folder has a subfolder `.unfinished/`. That holds the lock, the
fingerprint, and the files from which the work resumes: checkpoints, or the finished runs.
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

_REMEDY = "choose another output folder"


class _SoftwareChangedError(OtherWorkError):
    """The folder holds the same work, but the software has changed since it was started."""


@dataclass(frozen=True)
class OutputFolder:
    """Where results go."""

    path: Path
    numbered: bool = False
    """Take the first of `path`, `path-2`, ... that holds the same work, or else that is free."""
    resume_anyway: bool = False
    """Resume work even if the software has changed since it was started."""


@contextlib.contextmanager
def lock_output(
    output: OutputFolder,
    work: Work,
    is_same: Callable[[Path], bool] = lambda folder: False,
    narrower: Callable[[Path], Work | None] = lambda folder: None,
) -> Iterator[tuple[Path, Work]]:
    """Lock the folder. Provide its path, and the work with its `resumed_after` filled in.

    `is_same` says whether a folder holds this work. It is asked only if the folder's fingerprint
    has the old version 1, which cannot be compared. `narrower` is for a sweep that adds runs to the
    smaller sweep in a folder: it returns the fingerprint that the smaller sweep would have now.
    `resumed_after` lists the changes of software in spite of which the work was resumed.
    """
    folder_check = _FolderCheck(
        output=output, work=work, is_same=is_same, narrower=functools.cache(narrower)
    )
    candidates = _numbered_folders(output.path) if output.numbered else [output.path]
    with contextlib.ExitStack() as stack:
        software_change = None
        for path in candidates:
            is_new = not path.exists()
            try:
                work = stack.enter_context(_lock(path, folder_check))
                break
            except OtherWorkError as error:
                if not output.numbered:
                    raise
                if isinstance(error, _SoftwareChangedError):
                    software_change = error
        if software_change and is_new:
            note(f"starting anew in {path}. {software_change}")
        yield path, work


def discard_unfinished(folder: Path) -> None:
    """Remove the files for resuming. Call this once the results are in the folder."""
    for path in _resume_files(folder):
        path.unlink()


def _numbered_folders(path: Path) -> Iterator[Path]:
    """Yield those of `path`, `path-2`, ... that hold work, and then all of them, without end."""
    name = re.compile(rf"{re.escape(path.name)}(-\d+)?")
    with contextlib.suppress(OSError):
        for other in sorted(path.parent.iterdir()):
            with contextlib.suppress(OtherWorkError):
                if name.fullmatch(other.name) and work_in(other):
                    yield other
    yield path
    for number in itertools.count(2):
        yield path.with_name(f"{path.name}-{number}")


@dataclass(frozen=True)
class _FolderCheck:
    """Decides whether the work may use a folder. The fields are the arguments of `lock_output`."""

    output: OutputFolder
    work: Work
    is_same: Callable[[Path], bool]
    narrower: Callable[[Path], Work | None]

    def accept(self, path: Path) -> Work:
        """Return the work with the `resumed_after` of this folder, or raise `OtherWorkError`."""
        stored = work_in(path)
        if _is_free(path, stored):
            return self.work
        if stored is None:
            raise OtherWorkError(f"{path} already exists; {_REMEDY}, or remove it")
        matching = self._matching_work(path, stored)
        history = tuple(stored.resumed_after)
        change = self._accept_software_change(path, stored, matching)
        if change:
            history += (change,)
        return dataclasses.replace(self.work, resumed_after=history)

    def _matching_work(self, path: Path, stored: Work) -> Work:
        """Return this work, or the smaller sweep within it, whichever the folder holds."""
        other_protocol = f"{path} already exists, with results of another protocol; {_REMEDY}"
        if stored.settings is None:  # A fingerprint of version 1.
            if not self.is_same(path):
                raise OtherWorkError(other_protocol)
            return self.work
        work = self.work
        if stored.settings != work.settings and not self.output.numbered:
            work = self.narrower(path) or work
        if stored.settings != work.settings:
            raise OtherWorkError(other_protocol)
        if stored.data != work.data:
            raise OtherWorkError(
                f"{path} already exists, from before a data file changed; {_REMEDY}"
            )
        return work

    def _accept_software_change(self, path: Path, stored: Work, matching: Work) -> str | None:
        """Return the change to add to `resumed_after`, if any, or raise if it is not allowed."""
        changes = "; ".join(matching.changes_since(stored))
        is_finished = holds_finished_sweep(path, stored) and matching is self.work
        if stored.settings is None and not is_finished:
            changes += "; that release stored too little to fully check settings, data and plugins"
        if not changes:
            return None

        # A finished sweep runs nothing, so a new version of a package cannot mix two results.
        only_packages_changed = set(matching.edited_since(stored)) <= set(matching.versions)
        may_keep_result = only_packages_changed and not self.output.numbered
        if is_finished and (may_keep_result or self.output.resume_anyway):
            note(f"{path} was finished before a change, and nothing is run again: {changes}")
            return None
        if self.output.resume_anyway:
            return changes

        message = (
            f"{path} already exists, from before a change: {changes}. To use what it holds anyway, "
            f"add `--out {path} --resume-anyway` (in Python, resume_anyway=True); to start anew, "
            f"{_REMEDY}."
        )
        if holds_sweep(path):
            message += f" `spikeplast export {path} rows.csv` writes the rows that are done."
        raise _SoftwareChangedError(message)


def _is_free(path: Path, stored: Work | None) -> bool:
    """Whether a folder is missing, or is empty and not claimed by any work."""
    if not os.path.lexists(path):
        return True
    if not path.is_dir() or (stored is not None and stored.settings):
        return False
    return set(path.iterdir()) <= {path / UNFINISHED} and not _resume_files(path)


@contextlib.contextmanager
def _lock(path: Path, folder_check: _FolderCheck) -> Iterator[Work]:
    """Lock one folder and store the fingerprint. At the end, remove what is no longer needed."""
    unfinished = path / UNFINISHED
    fingerprint = unfinished / FINGERPRINT
    ownership = contextlib.ExitStack()
    with writing_to(path):
        is_new = not path.exists()
        # This first check raises before a folder with other content is touched.
        folder_check.accept(path)
        unfinished.mkdir(parents=True, exist_ok=True)
        try:
            ownership.enter_context(owning(unfinished))
        except InUseError as error:
            # The owner may just have started. Give it time to store its fingerprint, since other
            # work is a different error, after which the next numbered folder is tried.
            time.sleep(0.2)
            folder_check.accept(path)
            raise InputError(f"{path} {error}") from None

    old_fingerprint = None
    old_files = None
    try:
        with writing_to(path):
            # Another process may have used the folder between the first check and the lock.
            work = folder_check.accept(path)
            if fingerprint.exists():
                old_fingerprint = fingerprint.read_bytes()
            old_files = _resume_files(path)
            with replacing(fingerprint) as draft:
                draft.write_text(json.dumps(work.to_json()), encoding="utf-8")
        yield work
    finally:
        with contextlib.suppress(OSError):
            files = _resume_files(path)
            if not files:
                shutil.rmtree(unfinished, ignore_errors=True)
            elif old_fingerprint and files == old_files:
                # Nothing was added, so the files still belong to the earlier start.
                with replacing(fingerprint) as draft:
                    draft.write_bytes(old_fingerprint)
        ownership.close()
        # On Windows and NFS, the subfolder cannot be removed while its lock file is open.
        with contextlib.suppress(OSError):
            if not fingerprint.exists():
                unfinished.rmdir()
        if is_new:
            with contextlib.suppress(OSError):
                path.rmdir()  # succeeds only if the folder is empty


def _resume_files(folder: Path) -> dict[Path, int]:
    """Return the files that are kept for resuming, with their modification times."""
    modification_times = {}
    for file in folder.glob(f"{UNFINISHED}/*"):
        if file.name in (FINGERPRINT, f"{FINGERPRINT}.draft") or is_lock_file(file):
            continue
        # Another process may be working in the folder.
        with contextlib.suppress(FileNotFoundError):
            modification_times[file] = file.stat().st_mtime_ns
    return modification_times
