"""A table, whichever container it came in."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.data.base import name_of
from spikeplast.errors import InputError, errors_in
from spikeplast.io.text.headings import tick_of
from spikeplast.io.text.numbers import NumberReader, is_missing
from spikeplast.units import magnitude

_WIDEST_LOOKUP = 1 << 22


def spelled(values: Iterable[Any]) -> list[str]:
    """Return labels or names as text; a missing one, such as NaN or None, is empty."""
    return [_text_of(value) for value in values]


def _text_of(value: Any) -> str:
    if value is None or type(value).__name__ == "NAType" or value != value:
        return ""
    try:
        return name_of(value)
    except InputError:
        return str(value)


class NameColumn(NamedTuple):
    """A column of text: each row's position among the distinct names."""

    codes: Ints
    names: list[str]

    @classmethod
    def of(cls, values: Array) -> Self:
        """Name each value of an array."""
        if values.dtype == object:
            position = {value: k for k, value in enumerate(dict.fromkeys(values.tolist()))}
            codes: Ints = np.fromiter(map(position.__getitem__, values), np.int32, len(values))
            return cls.merged(codes, spelled(position))
        found, codes = distinct(np.asarray(values))
        return cls.merged(codes, spelled(found))

    @classmethod
    def merged(cls, codes: Ints, names: Sequence[str]) -> Self:
        """Give one code to names that are spelled alike."""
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
            parts = zip(*np.divmod(pairs, len(column.names)), strict=True)
            names = [
                names[a] and column.names[b] and f"{names[a]}/{column.names[b]}" for a, b in parts
            ]
        return cls.merged(codes, names)

    def without_missing(self) -> Self:
        """Make the cells blank that hold NaN, NA or the like."""
        return self.merged(self.codes, ["" if is_missing(name) else name for name in self.names])

    def spelled(self) -> list[str]:
        """Return each row's name."""
        return [self.names[code] for code in self.codes]

    def is_blank(self) -> Bools:
        """Return which rows have an empty cell."""
        if "" not in self.names:
            return np.zeros(len(self.codes), bool)
        return np.asarray(self.codes == self.names.index(""))

    def numbers(self) -> Floats | None:
        """Return each row's number, NaN if it is missing; None if any name is no number."""
        with contextlib.suppress(ValueError):
            values = [np.nan if is_missing(name) else float(name) for name in self.names]
            return np.array(values, np.float64)[self.codes]
        return None


def distinct(values: Array) -> tuple[Array, Ints]:
    """Return the sorted distinct values and each value's position; small numbers need no sort."""
    is_index = values.dtype.kind in "iu" and len(values) and values.min() >= 0
    if is_index and values.max() < min(_WIDEST_LOOKUP, 100 * len(values)):
        is_present = np.bincount(values.astype(np.intp, copy=False)) > 0
        return np.flatnonzero(is_present), (np.cumsum(is_present, dtype=np.int32) - 1)[values]
    found, codes = np.unique(values, return_inverse=True)
    return found, codes.astype(np.int32)


Columns: TypeAlias = tuple[dict[int, Floats], dict[int, NameColumn]]


class Table(ABC):
    """Columns under headings, which are read as numbers or as names when they are needed."""

    headings: list[str]
    noun = "column"
    is_ragged = False
    """Rows may end early, as where the columns are trains of different lengths."""
    n_rows_expected = 0.0
    """An estimate, for a table that is not in memory yet."""

    @abstractmethod
    def read(self, numbers: Sequence[int], names: Sequence[int]) -> Columns:
        """Return some columns as numbers, NaN where missing, and others as names."""

    @abstractmethod
    def where(self, row: int) -> str:
        """Say where a row is, for a message; -1 is the header, for which this may be ""."""

    @abstractmethod
    def first_cells(self, column: int) -> list[str]:
        """Return a column's first cells, without reading it all."""

    def tick(self, column: int) -> float | None:
        """Return the ms in the unit that the table states for a column."""
        return tick_of(self.headings[column])

    def numbers(self, column: int) -> Floats:
        """Return one column as numbers."""
        return self.read([column], [])[0][column]

    def names(self, *columns: int) -> NameColumn:
        """Return the names that one column gives its rows, or several together."""
        found = self.read([], columns)[1]
        return NameColumn.joined([found[k] for k in columns])

    def errors_in_header(self) -> contextlib.AbstractContextManager[None]:
        """Put the place of the header before an error."""
        return errors_in(self.where(-1)) if self.where(-1) else contextlib.nullcontext()

    def others(self, *known: int | None) -> list[int]:
        """Return the remaining columns, but for the nameless one in which pandas numbers rows."""
        left_out = set(known)
        return [
            k
            for k, heading in enumerate(self.headings)
            if k not in left_out and heading and not heading.startswith("Unnamed: ")
        ]


class ArrayTable(Table):
    """Arrays of one length, by name."""

    def __init__(
        self,
        columns: Iterable[tuple[str, Array]],
        place: str = "",
        tick: float | None = None,
        noun: str = "column",
    ) -> None:
        pairs = list(columns)
        self.headings, self.arrays = [name for name, _ in pairs], [array for _, array in pairs]
        self.place, self.usual_tick, self.noun = place, tick, noun

    def read(self, numbers: Sequence[int], names: Sequence[int]) -> Columns:
        return (
            {k: numbers_in(self.arrays[k], self.headings[k]) for k in numbers},
            {k: NameColumn.of(self.arrays[k]) for k in names},
        )

    def first_cells(self, column: int) -> list[str]:
        return spelled(self.arrays[column][:200])

    def where(self, row: int) -> str:
        return ", ".join(filter(None, (self.place, f"row {row}" * (row >= 0))))

    def tick(self, column: int) -> float | None:
        return tick_in(self.arrays[column], self.headings[column]) or self.usual_tick


def tick_in(values: Array, name: str) -> float | None:
    """Return the ms in the unit that an array carries, or that ends its name."""
    if values.dtype.kind == "m":
        return 1.0
    carried = magnitude(values, name)[1] if values.dtype.kind in "iuf" else None
    return carried or tick_of(name)


def numbers_in(values: Array, name: str) -> Floats:
    """Return an array's values as floats; text is read as it would be in a file."""
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "ms"))
    if values.dtype.kind in "biuf":
        return np.asarray(values, np.float64)
    if values.dtype.kind not in "OSU":
        raise InputError(f"{name} holds {values.dtype} values; give numbers, such as seconds")
    cells = [repr(float(v)) if isinstance(v, float) else _text_of(v) for v in values.tolist()]
    cells = [
        v.strip() if isinstance(v, str) else c for v, c in zip(values.tolist(), cells, strict=True)
    ]
    return NumberReader(name, ",", noun="row").read(cells, range(len(cells)))
