"""Work on file systems that have no locks, as Lustre and NFS can be mounted."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path


def has_locks(path: Path) -> bool:
    """Whether this file can be locked, or a new one in this folder."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=path) if path.is_dir() else path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            # These two say that someone else holds a lock.
            return isinstance(error, BlockingIOError | PermissionError)
    return True


@contextlib.contextmanager
def lockable_copy(path: Path) -> Iterator[Path]:
    """Provide a file, or a temporary copy of it, to a library that locks what it reads."""
    if has_locks(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield shutil.copyfile(path, Path(folder, path.name))


@contextlib.contextmanager
def lockable_draft(path: Path) -> Iterator[Path]:
    """Provide a path, or a temporary one that is copied there, to a library that locks it."""
    if has_locks(path.parent):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, path.name)
        shutil.copyfile(Path(folder, path.name), path)
