"""Support file systems without file locks. Lustre and NFS can be mounted that way.

HDF5 locks each file that it opens, and fails where it cannot. So it is given a temporary file on
the local disk. Only the content is copied between the two, and never the private permissions.
"""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path


def has_locks(path: Path) -> bool:
    """Whether this file can be locked or, for a folder, whether a new file in it can."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=path) if path.is_dir() else path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            # These two errors mean that locks work, and that another process holds one.
            return isinstance(error, BlockingIOError | PermissionError)
    return True


@contextlib.contextmanager
def lockable_copy(path: Path) -> Iterator[Path]:
    """Provide a path to read that can be locked: the file itself, or a temporary copy."""
    if has_locks(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield shutil.copyfile(path, Path(folder, path.name))


@contextlib.contextmanager
def lockable_draft(path: Path) -> Iterator[Path]:
    """Provide a path to write that can be locked: `path`, or one that is then copied to it."""
    if has_locks(path.parent):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, path.name)
        shutil.copyfile(Path(folder, path.name), path)
