"""Let only one process at a time own a folder, with or without file locks.

The owner holds a file lock, if the file system has them. The system frees that lock when the
process ends. The owner also creates an empty "owner file", whose name has its process id and host.
Without locks, this file is all that keeps other processes out. If its process is killed, only a
process on the same host can see that, and remove the file.
"""

import contextlib
import os
import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import filelock

from spikeplast.errors import InputError
from ..locks import has_locks

_LOCK_FILE = "lock"
# All facts are in the name, because a name is never half written. The 1 is this format's version.
_OWNER_FILE = re.compile(r"owner-1-(?P<kind>locked|unlocked)-(?P<pid>\d{1,9})@(?P<host>.*)")
_REMEDY = "wait for it to end, or choose another output folder"


class InUseError(InputError):
    """Another process owns the folder. The caller puts the folder's name before the message."""


@dataclass(frozen=True)
class _Owner:
    """A process that has created an owner file."""

    file: Path
    pid: int
    host: str
    took_lock: bool

    def __str__(self) -> str:
        return f"another process ({self.pid} on {self.host})"


def is_lock_file(path: Path) -> bool:
    """Whether `owning` created this file."""
    return path.name == _LOCK_FILE or bool(_OWNER_FILE.fullmatch(path.name))


@contextlib.contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Own a folder within the block, or raise `InUseError`."""
    this = _this_process(folder)
    with contextlib.ExitStack() as stack:
        if this.took_lock:
            try:
                stack.enter_context(filelock.FileLock(folder / _LOCK_FILE).acquire(blocking=False))
            except filelock.Timeout:
                owners = _owners_of(folder)
                who = owners[0] if owners else "another process"
                raise InUseError(f"is in use by {who}; {_REMEDY}") from None
        for other in _owners_of(folder):
            if _is_known_to_have_ended(other, this):
                other.file.unlink(missing_ok=True)
        try:
            this.file.touch(exist_ok=False)
        except FileExistsError:
            raise _perhaps_in_use(this) from None
        stack.callback(this.file.unlink, missing_ok=True)
        # Each process creates its file before it looks for others. So if two start together, at
        # least one of them sees the other.
        for other in _owners_of(folder):
            if other != this:
                raise _perhaps_in_use(other)
        yield


def _this_process(folder: Path) -> _Owner:
    pid = os.getpid()
    host = quote(socket.gethostname(), safe="")
    takes_lock = has_locks(folder)
    kind = "locked" if takes_lock else "unlocked"
    file = folder / f"owner-1-{kind}-{pid}@{host}"
    return _Owner(file=file, pid=pid, host=host, took_lock=takes_lock)


def _owners_of(folder: Path) -> list[_Owner]:
    owners = []
    for file in sorted(folder.iterdir()):
        match = _OWNER_FILE.fullmatch(file.name)
        if match:
            took_lock = match["kind"] == "locked"
            owners.append(
                _Owner(file=file, pid=int(match["pid"]), host=match["host"], took_lock=took_lock)
            )
    return owners


def _is_known_to_have_ended(other: _Owner, this: _Owner) -> bool:
    if this.took_lock and other.took_lock:
        # This process could not have got the lock if the other one still held it.
        return True
    # On POSIX, signal 0 only tests whether a process exists. On Windows, it would interrupt it.
    if other.host != this.host or os.name != "posix":
        return False
    try:
        os.kill(other.pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _perhaps_in_use(owner: _Owner) -> InUseError:
    return InUseError(
        f"was taken by {owner}. Without file locks, spikeplast cannot check whether that process "
        f"still runs. If it has ended, remove {owner.file}; otherwise {_REMEDY}"
    )
