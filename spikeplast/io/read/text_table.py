"""Find a text table's header, and read its columns a piece at a time."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.errors import InputError
from ..text.byte_columns import ByteColumn, NameCodes, split_regular
from ..text.encoding import is_comment_line, pieces
from ..text.headings import TIME_UNITS, ColumnChoice, Role, tick_of, words_of
from ..text.numbers import NumberReader
from .options import ReadRequest

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_LINES_SEARCHED = 200
_LONGEST_HEADER = 50_000
_LONGEST_PIECE = 1 << 23

Piece: TypeAlias = tuple[Sequence[int], Mapping[int, ByteColumn | list[str]]]
"""Some rows: the line of each, and their cells by column."""


class NameColumn(NamedTuple):
    """A column of text: each row's position among the distinct names."""

    codes: Ints
    names: list[str]

    def spelled(self) -> list[str]:
        """Return each row's name."""
        return [self.names[code] for code in self.codes]

    def is_blank(self) -> Array:
        """Return which rows have an empty cell."""
        return np.asarray(np.array([not name for name in self.names], dtype=bool)[self.codes])


@dataclass(frozen=True)
class TextTable:
    """A text table whose header has been found."""

    path: Path
    request: ReadRequest
    separator: str
    headings: list[str]
    line: int
    """The line of the header; the rows follow it."""
    n_roles: int = 0
    """How many of the columns looked for it has."""
    unit_row: Sequence[str] = ()
    """The row below the header, if it holds units and no data."""

    @classmethod
    def open(
        cls, path: Path, request: ReadRequest, roles: Sequence[Role], choice: ColumnChoice
    ) -> "TextTable":
        """Take as the header the line that names the most of these columns."""
        _, text = next(pieces(path, request.options.encoding), (1, ""))
        lines = [line[:_LONGEST_HEADER] for line in text.split("\n")[:_LINES_SEARCHED]]
        best, score = None, (-1, False)
        for number, line in enumerate(lines, start=1):
            if not line.strip() or (best and not re.search(r"[^\W\d_eE]", line)):
                continue
            for separator in _SEPARATORS:
                cells = _split(line.lstrip("#%"), separator)
                n_roles = sum(bool(choice.matches(cells, role)) for role in roles)
                if (rank := (n_roles, len(cells) > 1 and separator != BLANKS)) > score:
                    best, score = (separator, cells, number), rank
            if score[0] == len(roles):
                break
        if best is None:
            raise InputError("is empty; export it again")
        request.reserve(path.stat().st_size * text.count("\n") / len(text))
        below = _split("".join(lines[best[2] : best[2] + 1]), best[0])
        has_units = any(" ".join(words_of(cell)) in TIME_UNITS for cell in below)
        is_units = has_units and not re.search(r"\d", "".join(below))
        return cls(path, request, *best, score[0], below if is_units else ())

    def tick(self, column: int) -> float | None:
        """Return the ms in the unit that the table states for a column."""
        return tick_of(self.headings[column]) or tick_of("".join(self.unit_row[column:][:1]))

    def read(
        self, numbers: Sequence[int], names: Sequence[int]
    ) -> tuple[dict[int, Floats], dict[int, NameColumn]]:
        """Return some columns as numbers, NaN where empty, and others as names."""
        decimal = self.request.options.decimal
        parsers = {k: NumberReader(self.headings[k], self.separator, decimal) for k in numbers}
        codes = {k: NameCodes() for k in names}
        values: dict[int, list[Array]] = {k: [np.empty(0)] for k in numbers}
        coded: dict[int, list[Array]] = {k: [np.empty(0, np.int32)] for k in names}
        for lines, cells in self._pieces([*numbers, *names]):
            for k, parser in parsers.items():
                values[k].append(parser.read(cells[k], lines))
            for k, code in codes.items():
                coded[k].append(code.of(cells[k]))
        return (
            {k: np.concatenate(values.pop(k)) for k in parsers},
            {k: NameColumn(np.concatenate(coded.pop(k)), list(codes[k].names)) for k in codes},
        )

    def line_of(self, row: int) -> int:
        """Return the line of a row, by reading the file again: only messages need it."""
        lines = itertools.chain.from_iterable(lines for lines, _ in self._pieces([]))
        return next(itertools.islice(lines, int(row), None))

    def _pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        first_row = self.line + 1 + bool(self.unit_row)
        width = len(self.headings)
        texts = pieces(self.path, self.request.options.encoding)
        for line, text in texts:
            if line < first_row:
                line, text = first_row, text.split("\n", first_row - line)[-1]
            while _ends_in_quotes(text) and (more := next(texts, None)):
                text += more[1]
            if self.separator == BLANKS:
                text = text.replace("\t", " ").replace(" \n", "\n")
            has_comments = self.separator == BLANKS and "#" in text
            cells = None if has_comments else split_regular(text, self.separator, width)
            if cells is None:
                yield self._row_by_row(text, line, columns)
            else:
                yield range(line, line + len(cells[0])), dict(enumerate(cells))

    def _row_by_row(self, text: str, first_line: int, columns: Sequence[int]) -> Piece:
        width, needed = len(self.headings), max(columns, default=0) + 1
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True)
        lines, rows, end = [], [], first_line
        try:
            for row in reader:
                line, end = end, first_line + reader.line_num
                joined = "".join(row)
                is_comment = is_comment_line(joined) and (
                    len(row) != width or self.separator == BLANKS
                )
                if is_comment or not joined.strip(" \t\n\x1a\xa0"):
                    continue
                if end - line > 1 and joined.count(self.separator) >= max(width - 1, 1):
                    raise InputError(f"line {line}: a quote is never closed; close or remove it")
                if len(row) < needed or "".join(row[width:]).strip():
                    raise InputError(
                        f"line {line}: {len(row)} cells under {width} column names; complete the "
                        f"row, or put quotes around cells that contain {self.separator!r}"
                        + (". From R, write with row.names=FALSE" * (len(row) == width + 1))
                    )
                lines.append(line)
                rows.append(row)
        except csv.Error as error:
            raise InputError(f"line {end}: {error}; look for a quote that is not closed") from None
        return lines, {k: [row[k] for row in rows] for k in columns}


def _ends_in_quotes(text: str) -> bool:
    return '"' in text and len(text) < _LONGEST_PIECE and text.count('"') % 2 == 1


def _split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        # A unit in brackets belongs to the word before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[]\w+[)\]])?', line)]
    rows = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]
