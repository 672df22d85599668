"""`TextTable`: a table in a text file, such as a CSV.

`TextTable.open` searches the first lines for the header and the separator. It looks for "roles",
which are the purposes of columns, such as trial, unit and time. `read` then goes through the file
in pieces of a few megabytes, and parses only the columns that are asked for. Each piece is given to
a fast parser first; if that fails, it is read row by row, so that an error can name its line.
"""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Ints
from spikeplast.data.base import name_of
from spikeplast.errors import InputError
from ..text import packed
from ..text.encoding import Opener, is_comment_line, pieces
from ..text.headings import TIME_UNITS, ColumnChoice, Role, time_unit_in_name, words_of
from ..text.numbers import NumberReader
from ..text.regular_rows import parse_rows
from ..text.spreadsheet import unescape_formula
from .request import ReadRequest
from .shapes.table import Columns, DataTable, NameColumn

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_LINES_SEARCHED = 200
_CHARACTERS_SEARCHED = 1 << 19
_LONGEST_LINE_SEARCHED = 100_000
_LONGEST_PIECE = 1 << 24
Lines: TypeAlias = range | Ints
"""The line number of each row of a piece."""
_NUMBER_CELL = re.compile(r"[\t;,|]\d+\b")
_MOST_NUMBERS_IN_A_TITLE = 20
_LETTER = re.compile(r"[^\W\d_eE]")  # but not the e of an exponent


@dataclass(frozen=True)
class TextFile:
    """Text that can be read more than once: plain, packed, or the sheet of a workbook."""

    path: Path
    size: int  # in bytes, unpacked
    encoding: str | None = None
    decimal: str | None = None
    opener: Opener | None = None

    @classmethod
    def at(cls, path: Path, request: ReadRequest) -> Self:
        """Describe the file at a path. A compressed file is checked against the size limit."""
        request.mark_used("encoding")
        request.mark_used("decimal")
        encoding = request.options.encoding
        decimal = request.options.decimal
        if path.suffix.lower() not in packed.SUFFIXES:
            return cls(path=path, size=path.stat().st_size, encoding=encoding, decimal=decimal)
        return cls(
            path=path,
            size=packed.unpacked_size(path, request.limits),
            encoding=encoding,
            decimal=decimal,
            opener=lambda: packed.unpacked(path),
        )

    def pieces(self, size: int | None = None) -> Iterator[tuple[int, str]]:
        return pieces(self.path, self.encoding, self.opener, size)


@dataclass
class TextTable(DataTable):
    """A text table whose header has been found."""

    file: TextFile
    separator: str
    headings: list[str]
    line: int
    """The line of the header, counting from 1; 0 if there is none."""
    n_roles: int = 0
    """How many of the wanted roles the header names."""
    unit_row: Sequence[str] = ()
    """The row below the header, if it holds measurement units such as "ms", and no data."""
    first_lines: Sequence[str] = ()
    n_rows_expected: float = 0.0
    _lines: list[Lines] = field(default_factory=list)  # set by `read`, for `where`

    @classmethod
    def open(
        cls, file: TextFile, request: ReadRequest, roles: Sequence[Role], choice: ColumnChoice
    ) -> Self:
        """Take as the header the line that names the most of these columns."""
        _, text = next(file.pieces(_CHARACTERS_SEARCHED), (1, ""))
        lines = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
        header = _find_header(lines, roles, choice)
        n_rows = file.size * text.count("\n") / len(text)
        request.check_spike_memory(n_rows)
        headings = split(lines[header.line - 1].lstrip("#%"), header.separator)
        next_line = lines[header.line] if header.line < len(lines) else ""
        next_row = split(next_line, header.separator)
        has_units = any(" ".join(words_of(cell)) in TIME_UNITS for cell in next_row[:100])
        is_unit_row = has_units and not re.search(r"\d", "".join(next_row))
        return cls(
            file=file,
            separator=header.separator,
            headings=headings,
            line=header.line,
            n_roles=header.n_roles,
            unit_row=next_row if is_unit_row else (),
            first_lines=lines,
            n_rows_expected=n_rows,
        )

    def time_unit(self, column: int) -> float | None:
        below = self.unit_row[column] if column < len(self.unit_row) else ""
        return time_unit_in_name(self.headings[column]) or time_unit_in_name(below)

    def first_cells(self, column: int) -> list[str]:
        rows = (split(line, self.separator) for line in self.first_lines[self.line :])
        return [row[column] for row in rows if len(row) > column]

    def where(self, row: int) -> str:
        if row >= 0:
            for lines in self._lines:
                if row < len(lines):
                    return f"line {lines[row]}"
                row -= len(lines)
        return f"line {max(self.line, 1)}"

    def read(self, numbers: Sequence[int], names: Sequence[int]) -> Columns:
        parsers = {
            k: NumberReader(self.headings[k], self.separator, self.file.decimal) for k in numbers
        }
        codes = {k: _NameCodes() for k in names}
        values: dict[int, list[Array]] = {k: [np.empty(0)] for k in numbers}
        coded: dict[int, list[Array]] = {k: [np.empty(0, np.int8)] for k in names}
        self._lines = []
        for line, text in self._texts():
            found = self._parse_fast(text, line, parsers, codes)
            lines, piece = found or self._parse_row_by_row(text, line, parsers, codes)
            self._lines.append(lines)
            for k in parsers:
                values[k].append(piece.numbers[k])
            for k, code in codes.items():
                coded[k].append(code.of(piece.names[k]))
        columns = {k: NameColumn(np.concatenate(coded.pop(k)), list(codes[k].names)) for k in codes}
        self._refuse_possible_comments(columns.get(0))
        return Columns(numbers={k: np.concatenate(values.pop(k)) for k in parsers}, names=columns)

    def _texts(self) -> Iterator[tuple[int, str]]:
        """Yield the pieces below the header, none of which ends within quotes."""
        first_row = self.line + (2 if self.unit_row else 1)
        texts = self.file.pieces()
        for line, text in texts:
            if line < first_row:
                text = text.split("\n", first_row - line)[-1]
                line = first_row
            while _ends_in_quotes(text) and (more := next(texts, None)):
                text += more[1]
            if self.separator == BLANKS:
                text = text.replace("\t", " ").replace(" \n", "\n")
            if text:
                yield line, text

    def _parse_fast(
        self, text: str, line: int, parsers: Mapping[int, NumberReader], names: Collection[int]
    ) -> tuple[Lines, Columns] | None:
        """Parse a piece in which every line is a filled row with plain numbers, or return None."""
        mark = next((parser.mark for parser in parsers.values() if parser.mark), ".")
        found = parse_rows(text, self.separator, len(self.headings), mark, parsers, names)
        if found is None:
            return None
        floats = found.numbers
        texts = {k: NameColumn(codes, spellings) for k, (codes, spellings) in found.names.items()}
        if not all(parsers[k].accepts(values, mark, text) for k, values in floats.items()):
            return None
        # If one column has a value in every row, then no row is blank.
        is_filled = [not np.isnan(column).any() for column in floats.values()]
        is_filled += [all(map(str.strip, column.names)) for column in texts.values()]
        if not any(is_filled):
            return None
        n_rows = max(map(len, [*floats.values(), *(each.codes for each in texts.values())]))
        return range(line, line + n_rows), Columns(numbers=floats, names=texts)

    def _parse_row_by_row(
        self, text: str, first: int, parsers: Mapping[int, NumberReader], names: Collection[int]
    ) -> tuple[Lines, Columns]:
        """Parse a piece that starts at line `first`. Skip comments and empty rows."""
        width = len(self.headings)
        needed = max([*parsers, *names], default=0) + 1
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True)
        lines = []
        rows = []
        end = first
        try:
            for row in reader:
                line = end
                end = first + reader.line_num
                joined = "".join(row)
                is_comment = is_comment_line(joined) and (
                    len(row) != width or self.separator == BLANKS or width == 1
                )
                if is_comment or not joined.strip(" \t\n\x1a\xa0"):
                    continue
                is_list = "[" in joined and "]" in joined
                contains_whole_row = joined.count(self.separator) >= max(width - 1, 1)
                if end - line > 1 and not is_list and contains_whole_row:
                    raise InputError(f"line {line}: a quote is never closed; close or remove it")
                if self.is_ragged and self.separator != BLANKS:
                    row += [""] * (width - len(row))
                if len(row) < needed or "".join(row[width:]).strip():
                    hint = ". From R, write with row.names=FALSE" if len(row) == width + 1 else ""
                    raise InputError(
                        f"line {line}: {len(row)} cells under {width} column names; complete the "
                        f"row, or put quotes around cells that contain {self.separator!r}{hint}"
                    )
                lines.append(line)
                rows.append(row)
        except csv.Error as error:
            raise InputError(f"line {end}: {error}; look for a quote that is not closed") from None
        floats = {k: parser.read([row[k] for row in rows], lines) for k, parser in parsers.items()}
        texts = {k: NameColumn.merged(np.arange(len(rows)), [r[k] for r in rows]) for k in names}
        return np.array(lines, np.int64), Columns(numbers=floats, names=texts)

    def _refuse_possible_comments(self, first_column: NameColumn | None) -> None:
        if first_column is None:
            return
        marked = np.array([name.startswith("#") for name in first_column.names], bool)
        if marked.any() and not marked.all():
            raise InputError(
                f'{self.where(int(marked[first_column.codes].argmax()))}: starts with "#", so it '
                "may be a row or a comment; remove the sign or the line"
            )


class _Header(NamedTuple):
    separator: str
    line: int
    n_roles: int


class _HeaderScore(NamedTuple):
    """How much a line looks like the header. Earlier fields count more."""

    n_roles: int
    has_visible_separator: bool
    fits_next_row: bool
    fits_with_several_columns: bool


def _find_header(lines: Sequence[str], roles: Sequence[Role], choice: ColumnChoice) -> _Header:
    """Try each line with each separator, and return the first with the best score."""
    best = None
    best_score = _HeaderScore(-1, False, False, False)
    lines = [line[:_LONGEST_LINE_SEARCHED] for line in lines]
    for number, line in enumerate(lines, start=1):
        if not line.strip() or (best and not _LETTER.search(line)):
            continue
        # Below a header that fits them, rows that are mostly numbers are data.
        is_found = min(best_score) > 0  # every field is true
        if is_found and len(_NUMBER_CELL.findall(line[:1000])) > _MOST_NUMBERS_IN_A_TITLE:
            break
        below = next(filter(str.strip, lines[number:]), "")
        for separator in _SEPARATORS:
            cells = split(line.lstrip("#%"), separator)
            words = [cell for cell in cells if not best or _LETTER.search(cell)]
            fits = len(cells) == len(split(below, separator)) and all(cells[1:2])
            score = _HeaderScore(
                n_roles=sum(1 for role in roles if choice.matches(words, role)),
                has_visible_separator=len(cells) > 1 and separator != BLANKS,
                fits_next_row=fits,
                fits_with_several_columns=fits and len(cells) > 1,
            )
            if score > best_score:
                best = _Header(separator=separator, line=number, n_roles=score.n_roles)
                best_score = score
        if best_score.n_roles == len(roles):
            break
    if best is None:
        raise InputError("is empty; export it again")
    return best


class _NameCodes:
    """Gives each distinct name of a column one number, the same in all pieces of the file."""

    def __init__(self) -> None:
        self.names: dict[str, int] = {}
        self._by_spelling: dict[str, int] = {}

    def of(self, cells: NameColumn) -> Ints:
        known = self._by_spelling
        for spelling in cells.names:
            if spelling not in known:
                name = name_of(unescape_formula(spelling))
                known[spelling] = self.names.setdefault(name, len(self.names))
        # Allocating memory takes longer than parsing, so the codes get a small integer type.
        dtype = np.min_scalar_type(-2 * len(self.names) - 1)
        return np.array([known[spelling] for spelling in cells.names], dtype).take(cells.codes)


def _ends_in_quotes(text: str) -> bool:
    return '"' in text and len(text) < _LONGEST_PIECE and text.count('"') % 2 == 1


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        # A unit in brackets belongs to the word before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[]\w+[)\]])?', line)]
    try:
        rows = csv.reader([line], delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in next(rows, [])]
    except csv.Error:
        return [line]
