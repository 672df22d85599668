"""Decode text files, in whichever encoding an editor or a spreadsheet saved them.

A byte order mark decides first, and then the user's `encoding`. Otherwise the text is UTF-8. Bytes
that are not valid UTF-8 are read as Windows-1252 if they look like Western European letters.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, TypeAlias

from spikeplast.errors import InputError, note

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a workbook or zip archive, not text; end its name in .xlsx or .zip",
    b"\xd0\xcf\x11\xe0": "a workbook, not text; end its name in .xls",
    b"\x1f\x8b": "packed by gzip; add .gz to its name",
    b"PAR1": "a Parquet file, not text; end its name in .parquet",
    b"\x89HDF": "an HDF5 file, not text; end its name in .h5 or .nwb",
    b"\x93NUMPY": "a NumPy file, not text; end its name in .npy",
    b"MATLAB 5.0 MAT": "a MATLAB file, not text; end its name in .mat",
}
# The error handler "surrogateescape" decodes each invalid byte to a character in this range.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile("[^\0-\x7f]+")
# Western text has its accents one or two at a time; other scripts come in longer runs.
_WESTERN = re.compile("[\xa0-\xff\u0152\u0153\u0160\u0161\u017d\u017e\u2013-\u2026\u20ac]{1,2}")
_CHARACTERS_PER_PIECE = 1 << 22
_LONGEST_LINE = 1 << 28


Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]
"""Opens the bytes of a text that is packed, or part of a workbook."""


def pieces(
    path: Path, encoding: str | None = None, opener: Opener | None = None, size: int | None = None
) -> Iterator[tuple[int, str]]:
    """Yield whole lines, many at a time, with the number of the first; each ends in a line feed."""
    opener = opener or (lambda: path.open("rb"))
    with opener() as binary:
        marked = _marked_encoding(binary.read(64))
    encoding = marked or encoding
    errors = "surrogateescape" if encoding in (None, "utf-8-sig") else "strict"
    line = 1
    with opener() as binary, io.TextIOWrapper(binary, encoding or "utf-8", errors) as file:
        try:
            while text := file.read(size or _CHARACTERS_PER_PIECE):
                text += file.readline(_LONGEST_LINE)
                if not text.endswith("\n"):
                    text += "\n"
                yield line, text if text.isascii() else _as_western(text, line, path)
                line += text.count("\n")
        except UnicodeError:
            raise InputError(
                f"is no {encoding} text, from line {line} or later; save it as UTF-8"
            ) from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a whole file, with line feeds for line ends."""
    return "".join(text for _, text in pieces(path, encoding))


def is_comment_line(line: str) -> bool:
    """Whether a line is a comment, or a Markdown code fence."""
    return line.lstrip().startswith(("#", "%", "```"))


def _marked_encoding(start: bytes) -> str | None:
    """Return the encoding that the first bytes of a file show. Refuse a binary file."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for mark, kind in _BINARY_SIGNATURES.items():
        if start.startswith(mark):
            raise InputError(f"is {kind}")
    if b"\0\0\0" in start:
        raise InputError("is a binary file, not text; give the file with the sorted spikes")
    # In UTF-16 without a mark, every second byte of ASCII text is zero.
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if len(start) > 1 and not any(start[high::2]) and all(start[low::2]):
            return encoding
    return None


def _as_western(text: str, first_line: int, path: Path) -> str:
    """Decode bytes that are not UTF-8 as Windows-1252, if the result is plausible."""

    def decoded(match: re.Match[str]) -> str:
        if not _NOT_UTF8.search(match[0]):
            return match[0]
        raw = match[0].encode(errors="surrogateescape")
        letters = raw.decode("cp1252", errors="replace")
        if not _WESTERN.fullmatch(letters):
            line = first_line + text.count("\n", 0, match.start())
            raise InputError(
                f"line {line}: the bytes {raw[:8].hex(' ')} are neither UTF-8 nor Western text; "
                'save the file as UTF-8, or for data name its code page, as in encoding = "cp1251"'
            )
        return letters

    if not _NOT_UTF8.search(text):
        return text
    repaired = _NOT_ASCII.sub(decoded, text)
    note(f"{path} is not in UTF-8, and was read as Windows-1252")
    return repaired
