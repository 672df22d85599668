"""Keep a folder for one process, whether or not its file system has locks.

The system releases a lock when its process ends. Without one, only the owner's own host can tell
that it has ended.
"""

import contextlib
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import filelock

from spikeplast.errors import InputError
from ..locks import has_locks

_LOCK = "lock"
# An empty file for each owner. Its name says all, so that it is never half written, and has the
# version of this format.
_OWNER = re.compile(r"owner-1-(?P<kind>locked|unlocked)-(?P<pid>\d{1,9})@(?P<host>.*)")


class InUseError(InputError):
    """Another process has the folder; the message follows the name of the output folder."""


def is_lock_file(path: Path) -> bool:
    """Whether `owning` made this file."""
    return path.name == _LOCK or bool(_OWNER.fullmatch(path.name))


@contextlib.contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Own a folder within the block, or raise `InUseError`."""
    host, is_locked = quote(socket.gethostname(), safe=""), has_locks(folder)
    own = folder / f"owner-1-{'locked' if is_locked else 'unlocked'}-{os.getpid()}@{host}"
    with contextlib.ExitStack() as stack:
        if is_locked:
            try:
                stack.enter_context(filelock.FileLock(folder / _LOCK).acquire(blocking=False))
            except filelock.Timeout:
                raise _in_use(next(_owners(folder), None)) from None
        for other in _owners(folder):
            lost_its_lock = is_locked and other["kind"] == "locked"
            if lost_its_lock or (other["host"] == host and _has_ended(int(other["pid"]))):
                (folder / other[0]).unlink(missing_ok=True)
        try:
            own.touch(exist_ok=False)
        except FileExistsError:
            raise _in_use(_OWNER.fullmatch(own.name), folder) from None
        stack.callback(own.unlink, missing_ok=True)
        # Each writes before it looks, so of two that start together at least one sees the other.
        for other in _owners(folder):
            if other[0] != own.name:
                raise _in_use(other, folder)
        yield


def _owners(folder: Path) -> Iterator[re.Match[str]]:
    return filter(None, (_OWNER.fullmatch(path.name) for path in sorted(folder.iterdir())))


def _has_ended(pid: int) -> bool:
    # On Windows, any signal would end the process.
    if os.name == "posix":
        try:
            os.kill(pid, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


def _in_use(owner: re.Match[str] | None, unlocked_folder: Path | None = None) -> InUseError:
    who = f"another process ({owner['pid']} on {owner['host']})" if owner else "another process"
    remedy = "wait for it to end, or choose another output folder"
    if owner is None or unlocked_folder is None:
        return InUseError(f"is in use by {who}; {remedy}")
    return InUseError(
        f"was taken by {who}, and without file locks there is no telling whether that still runs. "
        f"If it has ended, remove {unlocked_folder / owner[0]}; otherwise {remedy}"
    )
