"""Write and read `sweep.csv`, which has a row for each run.

Lists are written as JSON, and a missing value is an empty cell. Text that a spreadsheet would take
for a formula is escaped.
"""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from spikeplast.io.text.spreadsheet import escape_formula, unescape_formula

Row: TypeAlias = dict[str, Any]
"""The cells of a row by their column: numbers, booleans, text, lists or None."""

_CONSTANTS = {"": None, "True": True, "False": False}
_TEXT_COLUMNS = ("case", "failure")
_FIRST_CHARACTERS_OF_JSON = "-0123456789[{"
_LONGEST_CELL = 2**31 - 1


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write the table, with only one row in memory at a time."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(escape_formula, columns))
        for row in rows:
            writer.writerow(_encode(row.get(column)) for column in columns)


def read_rows(path: Path) -> Iterator[Row]:
    """Yield the rows that `write_rows` wrote."""
    csv.field_size_limit(_LONGEST_CELL)
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            yield {unescape_formula(column): _decode(column, text) for column, text in row.items()}


def _encode(value: object) -> object:
    return json.dumps(value) if isinstance(value, list | dict) else escape_formula(value)


def _decode(column: str, text: str) -> object:
    if column in _TEXT_COLUMNS:
        return unescape_formula(text) if text else None
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if text[0] not in _FIRST_CHARACTERS_OF_JSON:
        return unescape_formula(text)
    try:
        return json.loads(text)
    except ValueError:
        return unescape_formula(text)
