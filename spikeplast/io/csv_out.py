"""Write tables that spreadsheets open safely."""

import csv
import re
from collections.abc import Mapping
from typing import Any, TextIO

from ..arrays import Array

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def cell(value: Any) -> Any:
    """Put a quote before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if is_formula and not _NUMBER.fullmatch(value) else value


def write_columns(columns: Mapping[str, Array], file: TextIO) -> None:
    """Write the columns that have one value per row."""
    flat = {name: values.tolist() for name, values in columns.items() if values.ndim == 1}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, flat))
    writer.writerows(map(cell, row) for row in zip(*flat.values(), strict=True))
