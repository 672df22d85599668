"""Read compressed ("packed") files: gzip, bzip2, xz, or a zip archive with one file in it.

A small file can unpack to a huge one, so the size limit is checked while it is unpacked.
"""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from spikeplast.errors import InputError, listing
from spikeplast.limits import GB, Limits

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
_BYTES_AT_ONCE = 1 << 20


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    try:
        if path.suffix.lower() in _OPENERS:
            with _OPENERS[path.suffix.lower()](path, "rb") as file:
                yield file
            return
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) != 1:
                raise InputError(f"is an archive of {listing(names) or 'nothing'}; unpack it first")
            with archive.open(names[0]) as file:
                yield file
    except _DAMAGE as error:
        raise InputError(f"cannot be unpacked ({error}); copy or pack it again") from None


def unpacked_size(path: Path, limits: Limits) -> int:
    """Count the bytes without keeping them, since gzip states its size only modulo 4 GB."""
    with unpacked(path) as file:
        return sum(map(len, pieces_within(file, limits)))


def pieces_within(file: IO[bytes] | gzip.GzipFile, limits: Limits | None) -> Iterator[bytes]:
    """Read a file that is being unpacked, and stop as soon as it passes the limit."""
    size = 0
    while piece := file.read(_BYTES_AT_ONCE):
        size += len(piece)
        if limits is not None:
            check_unpacked(size, limits)
        yield piece


def check_unpacked(n_bytes: int, limits: Limits) -> None:
    if n_bytes > limits.file_size * GB:
        raise InputError(
            f'unpacks to more than limits.file_size = "{limits.file_size!r}"; raise that limit'
        )
