"""Read one sheet of an Excel or OpenDocument workbook.

The sheet is converted to tab-separated text in memory, and then read like any other text file.
"""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from spikeplast.errors import InputError, listing, suggest
from ..text.headings import ColumnChoice, Role
from ..text.packed import check_unpacked
from .request import ReadRequest
from .text_table import TextFile, TextTable

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_LAST_CELL = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_BYTES_PER_CELL = 100


def read_sheet(
    path: Path, request: ReadRequest, key: str, roles: Sequence[Role], choice: ColumnChoice
) -> TextFile:
    """Return the sheet that the option `key` names, or else the one with most of these `roles`."""
    _check_size(path, request)
    sheets = _sheets(path)
    given = getattr(request.options, key)
    if given in sheets:
        request.mark_used(key)
        return sheets[given]
    if isinstance(given, str) and len(sheets) > 1 and not request.keys_are_inherited:
        raise InputError(f"{key} = {given!r}: no such sheet; {suggest(given, sheets)}")
    if not sheets:
        raise InputError("is empty; export it again")
    found = {
        name: TextTable.open(file, request, roles, choice).n_roles for name, file in sheets.items()
    }
    best = [name for name, n_roles in found.items() if n_roles == max(found.values())]
    if len(best) > 1:
        raise InputError(f'has the sheets {listing(best)}; choose one, as in {key} = "{best[0]}"')
    if len(sheets) > 1:
        request.note(f"the sheet {best[0]!r} was read; for another, set {key}")
    return sheets[best[0]]


def _check_size(path: Path, request: ReadRequest) -> None:
    """Check the memory limit. Reading a sheet allocates every cell up to its last filled one."""
    if not zipfile.is_zipfile(path):
        return
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            check_unpacked(size, request.limits)
            request.limits.check_memory(3 * size)
            for name in archive.namelist():
                with archive.open(name) as member:
                    found = _LAST_CELL.search(member.read(4096))
                if found:
                    letters, n_rows = found.groups()
                    n_columns = _column_number(letters)
                    request.limits.check_memory(_BYTES_PER_CELL * n_columns * int(n_rows))
    except (zipfile.BadZipFile, RuntimeError, zlib.error) as error:
        raise InputError(f"is a damaged workbook ({error}); save it again") from None


def _column_number(letters: bytes) -> int:
    """Convert the name of a column to its number: A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _sheets(path: Path) -> dict[str, TextFile]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with CalamineWorkbook.from_path(path) as book:
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in book.sheet_names
            }
    except CalamineError as error:
        raise InputError(f"is damaged, or no workbook ({error}); save it again as .xlsx") from None
    return {name: _as_text(path, rows) for name, rows in sheets.items() if rows}


def _as_text(path: Path, rows: Sequence[Sequence[object]]) -> TextFile:
    """Write one line for each row, so that the line numbers in messages are row numbers."""
    text = io.StringIO()
    cells = ([_cell(value) for value in row] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    raw = text.getvalue().encode()
    return TextFile(path=path, size=len(raw), encoding="utf-8", opener=lambda: io.BytesIO(raw))


def _cell(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return " ".join(value.splitlines()) if isinstance(value, str) else value
