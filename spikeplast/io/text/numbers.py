"""Read the numbers of a column, whichever decimal mark it was saved with."""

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
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


MISSING = ("", "NaN", "nan", "NAN", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaT")
"""How spreadsheets, R, pandas and databases write a missing value."""
_MISSING = {word.lower() for word in MISSING} | {"<missing>", "<undefined>"}


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or stands for a missing value."""
    return text.lower() in _MISSING


class NumberReader:
    """Reads one column a piece at a time, and requires one decimal mark throughout."""

    def __init__(
        self, heading: str, separator: str, mark: str | None = None, noun: str = "line"
    ) -> None:
        self.heading, self.separator, self.mark, self.noun = heading, separator, mark, noun

    def read(self, cells: list[str], lines: Sequence[int]) -> Floats:
        """Return finite numbers, and NaN for cells that are empty or hold a missing value."""
        has = "".join(cells).__contains__
        if self.mark is None and (has(".") or has(",")):
            self.mark = self._find_mark(cells, lines)
        if not has("_") and not (self.mark == "," and has(".")):
            with contextlib.suppress(ValueError):
                mark = self.mark or "."
                values = np.array([float(cell.replace(mark, ".")) for cell in cells], np.float64)
                if np.isfinite(values).all():
                    return values
        return np.array([self._one(*each) for each in zip(cells, lines, strict=True)], np.float64)

    def accepts(self, values: Floats, mark: str, text: str) -> bool:
        """Whether numbers that were parsed from `text` with this mark are what `read` gives."""
        if np.isinf(values).any():
            return False
        # Between semicolons, a point may mark thousands.
        if self.mark is None and mark == "." and (self.separator != ";" or "." not in text):
            self.mark = mark if (values > np.floor(values)).any() else None
            return True
        return self.mark == mark

    def _one(self, cell: str, line: int) -> float:
        text, mark = cell.strip().replace("\N{MINUS SIGN}", "-"), self.mark or "."
        if is_missing(text):
            return math.nan
        if text.lower() in ("true", "false"):
            return float(text.lower() == "true")
        if grouped := _GROUPED[mark].fullmatch(text):
            text = text.replace(grouped[1], "")
        where = f"{self.noun} {line}: {self.heading} = {cell[:40]!r}"
        if re.fullmatch(r"[-+]?\d*\.\d+" if mark == "," else r"[-+]?\d*,\d+", text):
            raise InputError(f"{where}, but the decimal mark is {mark!r}; use one mark throughout")
        with contextlib.suppress(ValueError):
            if "_" not in text and math.isfinite(value := float(text.replace(mark, "."))):
                return value
        raise InputError(f"{where} is no finite number; write the number alone, or remove it")

    def _find_mark(self, cells: Iterable[str], lines: Sequence[int]) -> str:
        """Take the mark from the first number that can be read in one way only."""
        doubtful: dict[str, tuple[str, int]] = {}
        has_whole = False
        for cell, line in zip(map(str.strip, cells), lines, strict=True):
            marks = re.findall("[.,]", cell)
            if not marks:
                has_whole = has_whole or not is_missing(cell)
            elif _LIKE_THOUSANDS.fullmatch(cell):
                doubtful.setdefault(marks[0], (cell, line))
            elif marks.count(marks[-1]) == 1:
                return str(marks[-1])
        # Where every number has three decimals, nothing suggests thousands.
        if set(doubtful) <= {"."} and not (doubtful and self.separator == ";" and has_whole):
            return "."
        if set(doubtful) == {","} and (self.separator == ";" or not has_whole):
            return ","
        cell, line = next(iter(doubtful.values()))
        raise InputError(
            f"{self.noun} {line}: {self.heading} = {cell!r} may have a decimal mark or a "
            'thousands mark; set decimal = "." or decimal = ","'
        )


def read_rows(text: str, mark: str | None = None) -> dict[int, Floats]:
    """Return the numbers in each line that is not a comment, by line number."""
    if fault := _SPREADSHEET_ERROR.search(text):
        line = text.count("\n", 0, fault.start(1)) + 1
        raise InputError(f"line {line}: {fault[1]} is a spreadsheet's error; correct that cell")
    lines = enumerate(text.split("\n"), start=1)
    rows = {
        n: line.partition("#")[0].strip(" \t[]") for n, line in lines if not is_comment_line(line)
    }
    body = "\n".join(rows.values())
    # In "1,5 2,5" the commas are decimal marks; in "1,5,9", "1, 5" and "1.5,2" they separate.
    if mark is None and re.search(r"\d[ \t;]+[-+]?\d", body):
        mark = None if re.search(r"\.|,\s|,\d+,", body) else ","
    numbers, found = NumberReader("a value", ";", mark or "."), {}
    for line, row in rows.items():
        if mark != "," and re.search(r"\d,\d", row) and re.search(r"\d[\s;]+[-+]?\d", row):
            raise InputError(
                f"line {line}: both commas and spaces stand between digits; separate the numbers "
                "in one way, with one decimal mark and no thousands marks"
            )
        cells = re.findall(r"[^\s;]+" if mark == "," else r"[^\s;,]+", row)
        found[line] = numbers.read(cells, [line] * len(cells))
    return found
