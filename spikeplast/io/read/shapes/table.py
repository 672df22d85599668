"""`DataTable`: the interface through which all tables are read, whatever their file format.

`ArrayTable` implements it for arrays in memory, and `TextTable` for text files. A column is read
either as floats, or as a `NameColumn`, which is compact for text with many repeats. A "time unit"
is a number: the ms that a time of 1 stands for.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.data.base import name_of
from spikeplast.errors import InputError, errors_in
from spikeplast.io.text.headings import time_unit_in_name
from spikeplast.io.text.numbers import NumberReader, is_missing
from spikeplast.units import magnitude

_WIDEST_LOOKUP = 1 << 22  # the longest lookup table that `distinct` uses in place of a sort


def as_text(values: Iterable[object]) -> list[str]:
    """Return labels or names as text; a missing one, such as NaN or None, is empty."""
    return [_text_of(value) for value in values]


def _text_of(value: object) -> str:
    if value is None or type(value).__name__ == "NAType" or value != value:  # NaN or NaT
        return ""
    try:
        return name_of(value)
    except InputError:
        return str(value)


class NameColumn(NamedTuple):
    """A column of text. Row r has the text `names[codes[r]]`, and an empty cell has ""."""

    codes: Ints
    names: list[str]

    @classmethod
    def of(cls, values: Array) -> Self:
        if values.dtype == object:
            position = {value: k for k, value in enumerate(dict.fromkeys(values.tolist()))}
            codes: Ints = np.fromiter(map(position.__getitem__, values), np.int32, len(values))
            return cls.merged(codes, as_text(position))
        found, codes = distinct(np.asarray(values))
        return cls.merged(codes, as_text(found))

    @classmethod
    def merged(cls, codes: Ints, names: Sequence[str]) -> Self:
        """Give one code to equal names."""
        position = {name: k for k, name in enumerate(dict.fromkeys(names))}
        if len(position) < len(names):
            codes = np.array([position[name] for name in names], np.int32)[codes]
        return cls(codes, list(position))

    @classmethod
    def joined(cls, columns: Sequence[Self]) -> Self:
        """Name each row by several columns, as in "2/7"; it is blank if any of them is."""
        codes, names = columns[0]
        for column in columns[1:]:
            pairs, codes = distinct(codes.astype(np.int64) * len(column.names) + column.codes)
            lefts, rights = np.divmod(pairs, len(column.names))
            names = [
                _joined_name(names[left], column.names[right])
                for left, right in zip(lefts, rights, strict=True)
            ]
        return cls.merged(codes, names)

    def without_missing(self) -> Self:
        """Make the cells blank that hold NaN, NA or the like."""
        return self.merged(self.codes, ["" if is_missing(name) else name for name in self.names])

    def as_text(self) -> list[str]:
        return [self.names[code] for code in self.codes]

    def is_blank(self) -> Bools:
        if "" not in self.names:
            return np.zeros(len(self.codes), bool)
        return np.asarray(self.codes == self.names.index(""))

    def numbers(self) -> Floats | None:
        """Return each row's number, NaN if it is missing; None if any name is no number."""
        with contextlib.suppress(ValueError):
            values = [np.nan if is_missing(name) else float(name) for name in self.names]
            return np.array(values, np.float64)[self.codes]
        return None


def _joined_name(left: str, right: str) -> str:
    return f"{left}/{right}" if left and right else ""


def distinct(values: Array) -> tuple[Array, Ints]:
    """Return the sorted distinct values, and each value's position among them."""
    is_index = values.dtype.kind in "iu" and len(values) and values.min() >= 0
    if is_index and values.max() < min(_WIDEST_LOOKUP, 100 * len(values)):
        is_present = np.bincount(values.astype(np.intp, copy=False)) > 0
        return np.flatnonzero(is_present), (np.cumsum(is_present, dtype=np.int32) - 1)[values]
    found, codes = np.unique(values, return_inverse=True)
    return found, codes.astype(np.int32)


class Columns(NamedTuple):
    """The columns that were read, by their positions in the table."""

    numbers: dict[int, Floats]
    names: dict[int, NameColumn]


class DataTable(ABC):
    """Columns under headings, which are read as numbers or as names when they are needed."""

    headings: list[str]
    noun = "column"
    """What messages call a column: "column" or "array"."""
    is_ragged = False
    """Rows may end early, as where the columns are trains of different lengths."""
    n_rows_expected = 0.0
    """An estimate, for a table that is not in memory yet."""

    @abstractmethod
    def read(self, numbers: Sequence[int], names: Sequence[int]) -> Columns:
        """Return some columns as numbers, NaN where missing, and others as names."""

    @abstractmethod
    def where(self, row: int) -> str:
        """Say where a row is, for a message. Row -1 is the header, whose place may be empty."""

    @abstractmethod
    def first_cells(self, column: int) -> list[str]:
        """Return a column's first cells, without reading it all."""

    def time_unit(self, column: int) -> float | None:
        """Return the ms in the unit that the table states for a column."""
        return time_unit_in_name(self.headings[column])

    def numbers(self, column: int) -> Floats:
        return self.read(numbers=[column], names=[]).numbers[column]

    def read_names(self, columns: Sequence[int]) -> dict[int, NameColumn]:
        return self.read(numbers=[], names=columns).names

    def names(self, *columns: int) -> NameColumn:
        """Return the names that one column gives its rows, or several together."""
        found = self.read_names(columns)
        return NameColumn.joined([found[k] for k in columns])

    def errors_in_header(self) -> contextlib.AbstractContextManager[None]:
        return errors_in(self.where(-1)) if self.where(-1) else contextlib.nullcontext()

    def others(self, *known: int | None) -> list[int]:
        """Return the remaining columns, except the one in which pandas numbers the rows."""
        left_out = set(known)
        return [
            k
            for k, heading in enumerate(self.headings)
            if k not in left_out and heading and not heading.startswith("Unnamed: ")
        ]


class ArrayTable(DataTable):
    """Arrays of one length, by name."""

    def __init__(
        self,
        columns: Iterable[tuple[str, Array]],
        place: str = "",
        time_unit: float | None = None,
        noun: str = "column",
    ) -> None:
        pairs = list(columns)
        self.headings = [name for name, _ in pairs]
        self.arrays = [array for _, array in pairs]
        self.place = place
        self.default_time_unit = time_unit
        self.noun = noun

    def read(self, numbers: Sequence[int], names: Sequence[int]) -> Columns:
        return Columns(
            numbers={k: numbers_in(self.arrays[k], self.headings[k]) for k in numbers},
            names={k: NameColumn.of(self.arrays[k]) for k in names},
        )

    def first_cells(self, column: int) -> list[str]:
        return as_text(self.arrays[column][:200])

    def where(self, row: int) -> str:
        if row < 0:
            return self.place
        return f"{self.place}, row {row}" if self.place else f"row {row}"

    def time_unit(self, column: int) -> float | None:
        return time_unit_of(self.arrays[column], self.headings[column]) or self.default_time_unit


def time_unit_of(values: Array, name: str) -> float | None:
    """Return the ms in the unit that an array carries, or that ends its name."""
    if values.dtype.kind == "m":  # timedeltas, which `numbers_in` gives in ms
        return 1.0
    if values.dtype.kind in "iuf":
        _, own_unit = magnitude(values, name)  # a quantity of neo or Brian2 has one
        if own_unit:
            return own_unit
    return time_unit_in_name(name)


def numbers_in(values: Array, name: str) -> Floats:
    """Return an array's values as floats; text is read as it would be in a file."""
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "ms"))
    if values.dtype.kind in "biuf":
        return np.asarray(values, np.float64)
    if values.dtype.kind not in "OSU":
        raise InputError(f"{name} holds {values.dtype} values; give numbers, such as seconds")
    cells = [_number_as_text(value) for value in values.tolist()]
    return NumberReader(name, separator=",", noun="row").read(cells, range(len(cells)))


def _number_as_text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    return repr(float(value)) if isinstance(value, float) else _text_of(value)
