"""`sweep.csv`: a row for each run. Lists are JSON, and a missing value is an empty cell."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from spikeplast.io.text.spreadsheet import escape_formula, unescape_formula

Row: TypeAlias = dict[str, Any]

_WORDS = {"": None, "True": True, "False": False}
_TEXT_COLUMNS = ("case", "failure")
_LONGEST_CELL = 2**31 - 1


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write the table, holding one row at a time."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(escape_formula, columns))
        for row in rows:
            values = (row.get(column) for column in columns)
            writer.writerow(
                json.dumps(v) if isinstance(v, list | dict) else escape_formula(v) for v in values
            )


def read_rows(path: Path) -> Iterator[Row]:
    """Yield the rows that `write_rows` wrote."""
    csv.field_size_limit(_LONGEST_CELL)
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            yield {unescape_formula(column): _value(column, text) for column, text in row.items()}


def _value(column: str, text: str) -> Any:
    if column in _TEXT_COLUMNS:
        return unescape_formula(text) or None
    if text in _WORDS:
        return _WORDS[text]
    try:
        return json.loads(text) if text[0] in "-0123456789[{" else unescape_formula(text)
    except ValueError:
        return unescape_formula(text)
