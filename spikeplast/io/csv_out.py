"""Write tables that spreadsheets open safely."""

import csv
import re
from collections.abc import Mapping
from typing import Any, TextIO

from ..arrays import Array

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def cell(value: Any) -> Any:
    """Put a quote before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _needs_quote(value) else value


def uncell(text: str) -> str:
    """Take away the quote that `cell` put before a text."""
    return text[1:] if text.startswith("'") and _needs_quote(text[1:]) else text


def _needs_quote(text: str) -> bool:
    # Text that already has such a quote gets another, so that `uncell` can tell them apart.
    return text.lstrip("' ").startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(text)


def write_columns(columns: Mapping[str, Array], file: TextIO) -> None:
    """Write the columns that have one value per row."""
    flat = {name: values.tolist() for name, values in columns.items() if values.ndim == 1}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, flat))
    writer.writerows(map(cell, row) for row in zip(*flat.values(), strict=True))
