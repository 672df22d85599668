"""Convert text to numbers, with either a point or a comma as the decimal mark.

The "mark" is always the decimal mark. The other of the two signs, or a space, may separate
thousands. `NumberReader` reads one column of a table, and `read_rows` reads lines of bare numbers.
"""

import contextlib
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.errors import InputError
from .encoding import is_comment_line

_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'"
# An error such as #DIV/0! would otherwise be read as the start of a comment.
_SPREADSHEET_ERROR = re.compile(r"^[^#\n]*(#(?:[A-Z]{3,}(?:/0)?[!?]|N/A\b))", re.MULTILINE)
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_THOUSANDS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


MISSING = ("", "NaN", "nan", "NAN", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaT")
"""How spreadsheets, R, pandas and databases write a missing value."""
_MISSING_IN_LOWER_CASE = {word.lower() for word in MISSING} | {"<missing>", "<undefined>"}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING_IN_LOWER_CASE


class NumberReader:
    """Reads one column a piece at a time, and requires one decimal mark throughout."""

    def __init__(
        self, heading: str, separator: str, mark: str | None = None, noun: str = "line"
    ) -> None:
        self.heading = heading
        self.separator = separator
        self.mark = mark
        self.noun = noun

    def read(self, cells: list[str], lines: Sequence[int]) -> Floats:
        """Return finite numbers, and NaN for cells that are empty or hold a missing value."""
        text = "".join(cells)
        if self.mark is None and ("." in text or "," in text):
            self.mark = self._find_mark(cells, lines)
        # Try the fast way first. Python's `float` would wrongly accept 1_000, and 1.000 for 1000.
        if "_" not in text and not (self.mark == "," and "." in text):
            with contextlib.suppress(ValueError):
                mark = self.mark or "."
                values = np.array([float(cell.replace(mark, ".")) for cell in cells], np.float64)
                if np.isfinite(values).all():
                    return values
        numbers = [self._read_cell(cell, line) for cell, line in zip(cells, lines, strict=True)]
        return np.array(numbers, np.float64)

    def accepts(self, values: Floats, mark: str, text: str) -> bool:
        """Whether another parser's `values` are what `read` would get. It may set `self.mark`."""
        if np.isinf(values).any():
            return False
        # Between semicolons, a point may mark thousands.
        if self.mark is None and mark == "." and (self.separator != ";" or "." not in text):
            if (values > np.floor(values)).any():
                self.mark = mark
            return True
        return self.mark == mark

    def _read_cell(self, cell: str, line: int) -> float:
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        mark = self.mark or "."
        if is_missing(text):
            return math.nan
        if text.lower() in ("true", "false"):
            return float(text.lower() == "true")
        if grouped := _WITH_THOUSANDS[mark].fullmatch(text):
            text = text.replace(grouped[1], "")
        where = f"{self.noun} {line}: {self.heading} = {cell[:40]!r}"
        if re.fullmatch(r"[-+]?\d*\.\d+" if mark == "," else r"[-+]?\d*,\d+", text):
            raise InputError(f"{where}, but the decimal mark is {mark!r}; use one mark throughout")
        with contextlib.suppress(ValueError):
            value = float(text.replace(mark, "."))
            if "_" not in text and math.isfinite(value):
                return value
        raise InputError(f"{where} is no finite number; write the number alone, or remove it")

    def _find_mark(self, cells: Iterable[str], lines: Sequence[int]) -> str:
        """Take the mark from the first number that can be read in one way only."""
        ambiguous: dict[str, tuple[str, int]] = {}
        has_whole = False
        for cell, line in zip(map(str.strip, cells), lines, strict=True):
            marks = re.findall("[.,]", cell)
            if not marks:
                has_whole = has_whole or not is_missing(cell)
            elif _LIKE_THOUSANDS.fullmatch(cell):
                ambiguous.setdefault(marks[0], (cell, line))
            elif marks.count(marks[-1]) == 1:
                return str(marks[-1])
        # Where every number has three decimals, nothing suggests thousands.
        if set(ambiguous) <= {"."} and not (ambiguous and self.separator == ";" and has_whole):
            return "."
        if set(ambiguous) == {","} and (self.separator == ";" or not has_whole):
            return ","
        cell, line = next(iter(ambiguous.values()))
        raise InputError(
            f"{self.noun} {line}: {self.heading} = {cell!r} may have a decimal mark or a "
            'thousands mark; set decimal = "." or decimal = ","'
        )


def read_rows(text: str, mark: str | None = None) -> dict[int, Floats]:
    """Return the numbers in each line that is not a comment, by line number."""
    if error := _SPREADSHEET_ERROR.search(text):
        line = text.count("\n", 0, error.start(1)) + 1
        raise InputError(f"line {line}: {error[1]} is a spreadsheet's error; correct that cell")
    lines = enumerate(text.split("\n"), start=1)
    rows = {
        n: line.partition("#")[0].strip(" \t[]") for n, line in lines if not is_comment_line(line)
    }
    body = "\n".join(rows.values())
    # In "1,5 2,5" the commas are decimal marks; in "1,5,9", "1, 5" and "1.5,2" they separate.
    has_blank_separators = re.search(r"\d[ \t;]+[-+]?\d", body) if mark is None else None
    if has_blank_separators and not re.search(r"\.|,\s|,\d+,", body):
        mark = ","
    numbers = NumberReader(heading="a value", separator=";", mark=mark or ".")
    found = {}
    for line, row in rows.items():
        if mark != "," and re.search(r"\d,\d", row) and re.search(r"\d[\s;]+[-+]?\d", row):
            raise InputError(
                f"line {line}: both commas and spaces stand between digits; separate the numbers "
                "in one way, with one decimal mark and no thousands marks"
            )
        cells = re.findall(r"[^\s;]+" if mark == "," else r"[^\s;,]+", row)
        found[line] = numbers.read(cells, [line] * len(cells))
    return found
