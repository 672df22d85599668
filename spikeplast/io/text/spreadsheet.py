"""Write CSV tables that are safe to open in a spreadsheet.

A spreadsheet runs a cell that starts with =, +, - or @ as a formula. Labels and names come from
users' files, so such text is written with a quote before it, and read back without.
"""

import csv
import re
from collections.abc import Mapping
from typing import TextIO, TypeVar

from spikeplast.arrays import Array

_Cell = TypeVar("_Cell")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def escape_formula(value: _Cell) -> _Cell | str:
    return f"'{value}" if isinstance(value, str) and _needs_quote(value) else value


def unescape_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and _needs_quote(text[1:]) else text


def _needs_quote(text: str) -> bool:
    # Text that already has such a quote gets another, so that the two can be told apart.
    return text.lstrip("' ").startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(text)


def write_columns(columns: Mapping[str, Array], file: TextIO) -> None:
    flat = {name: values.tolist() for name, values in columns.items() if values.ndim == 1}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(escape_formula, flat))
    writer.writerows(map(escape_formula, row) for row in zip(*flat.values(), strict=True))
