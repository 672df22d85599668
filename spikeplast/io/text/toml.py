"""Read a TOML file, tolerating typographic quotes and spaces."""

import contextlib
import re
import tomllib
from pathlib import Path
from typing import Any

from spikeplast.errors import InputError, errors_in
from .encoding import read_text

_LARGEST = 100_000_000
_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}"
_QUOTES = "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}"
_TYPESET = {" ": _SPACES, '"': _QUOTES + "\N{DOUBLE LOW-9 QUOTATION MARK}"}
# Strings and comments are matched first, so that what is in them stays as it is.
_KEPT = r""""{3}[\s\S]*?"{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""
_OUTSIDE_STRINGS = re.compile(f"({_KEPT})|^```.*|[{''.join(_TYPESET.values())}]", re.MULTILINE)
_LINE = re.compile(r"at line (\d+)")


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables; an error shows the line and the likely remedy."""
    with errors_in(path):
        if path.stat().st_size > _LARGEST:
            raise InputError("is too large to be a protocol; name the .toml file, not the data")
        return _parse(read_text(path))


def _parse(text: str) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(_OUTSIDE_STRINGS.sub(_as_typed, text))
    except (ValueError, RecursionError) as error:
        found = _LINE.search(str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        shown = f": {line[:80]!r}" if line else ""
        raise InputError(f"is no valid TOML: {error}{shown}; {_remedy(line, error)}") from None


def _as_typed(match: re.Match[str]) -> str:
    return match[1] or next((plain for plain, fancy in _TYPESET.items() if match[0] in fancy), "")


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
