"""Read a TOML file, and explain its errors.

Text that was copied from a document or a chat may have typographic quotes, special spaces or
Markdown code fences. If the file is not valid as it is, these are replaced and it is read again.
"""

import contextlib
import re
import tomllib
from pathlib import Path

from spikeplast.errors import InputError, errors_in
from .encoding import read_text

_MAX_BYTES = 100_000_000
_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}"
_QUOTES = "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}"
_TYPOGRAPHIC = {" ": _SPACES, '"': _QUOTES + "\N{DOUBLE LOW-9 QUOTATION MARK}"}
# Strings and comments are matched first, so that what is in them stays as it is.
_STRING_OR_COMMENT = r""""{3}[\s\S]*?"{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""
_OUTSIDE_STRINGS = re.compile(
    f"({_STRING_OR_COMMENT})|^```.*|[{''.join(_TYPOGRAPHIC.values())}]", re.MULTILINE
)
_LINE = re.compile(r"at line (\d+)")


def read_toml(path: Path) -> dict[str, object]:
    """Return the tables; an error shows the line and the likely remedy."""
    with errors_in(path):
        if path.stat().st_size > _MAX_BYTES:
            raise InputError("is too large to be a protocol; name the .toml file, not the data")
        return _parse(read_text(path))


def _parse(text: str) -> dict[str, object]:
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(_OUTSIDE_STRINGS.sub(_plain_text, text))
    except (ValueError, RecursionError) as error:
        # Before Python 3.14, tomllib gives the line number only within its message.
        found = _LINE.search(str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        shown = f": {line[:80]!r}" if line else ""
        raise InputError(f"is no valid TOML: {error}{shown}; {_remedy(line, error)}") from None


def _plain_text(match: re.Match[str]) -> str:
    if match[1]:
        return match[1]  # a string or a comment
    for plain, typographic in _TYPOGRAPHIC.items():
        if match[0] in typographic:
            return plain
    return ""  # a code fence


def _remedy(line: str, error: Exception) -> str:
    if "\\" in line:
        return "write paths with /, or in single quotes"
    if re.search("overwrite|twice", str(error)):
        return "give each key and each table once; only [[measure]] repeats"
    if re.search(r"=\s*[-+]?\d+,\d+\s*(#|$)", line):
        return "write numbers with a decimal point"
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "write true and false in lower case"
    return 'write key = value, with quotes around text and times, as in "10 ms"'
