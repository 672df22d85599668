"""Split and convert the regular parts of a table as arrays of bytes, with no object per cell."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.data.base import name_of
from .spreadsheet import unescape_formula

_WORD = 8
_MOST_WORDS = 8
_MASKS = np.array([(1 << 8 * n) - 1 for n in range(_WORD + 1)], np.uint64)
_SLOT_BITS = 18
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# Up to here, the digits and the power of ten are exact floats, so their quotient is float()'s.
_MOST_EXACT_DIGITS = 15


@dataclass(frozen=True)
class ByteColumn:
    """One column of some rows, as stretches of UTF-8 that is followed by padding."""

    raw: bytes
    starts: Ints
    lengths: Ints

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[str]:
        for start, length in zip(self.starts.tolist(), self.lengths.tolist(), strict=True):
            yield self.raw[start : start + length].decode()

    def take(self, rows: Ints) -> "ByteColumn":
        """Return some of the cells."""
        return ByteColumn(self.raw, self.starts[rows], self.lengths[rows])

    @cached_property
    def words(self) -> Array | None:
        """The cells as [word, row], filled up with zeros; None if one is too long."""
        n_words = max(-(-int(self.lengths.max(initial=0)) // _WORD), 1)
        if n_words > _MOST_WORDS:
            return None
        at_every_byte = np.ndarray(len(self.raw) - _WORD + 1, "<u8", self.raw, strides=(1,))
        offsets = _WORD * np.arange(n_words)[:, None]
        masks = _MASKS[np.clip(self.lengths - offsets, 0, _WORD)]
        return np.asarray(at_every_byte[self.starts + offsets] & masks, "<u8")

    def has(self, letter: str) -> bool:
        """Whether any cell may hold this ASCII letter."""
        return self.words is None or bool((self.words.view(np.uint8) == ord(letter)).any())

    def floats(self, mark: str) -> Floats:
        """Convert every cell as `float` would, or raise `ValueError`."""
        if self.words is None:
            raise ValueError("a cell is too long")
        letters = self.words.T.copy().view(np.uint8)
        letters[letters == ord(mark)] = ord(".")
        width = int(self.lengths.max(initial=0))
        if 0 < width <= _MOST_EXACT_DIGITS:
            values = _short_decimals(letters[:, :width].T.copy(), self.lengths)
            if values is not None:
                return values
        return letters.view(f"S{letters.shape[1]}").ravel().astype(np.float64)


def _short_decimals(letters: Array, lengths: Ints) -> Floats | None:
    """Convert [place, row] if every row is digits, with perhaps a minus sign and a point."""
    digits = letters - np.uint8(ord("0"))
    is_digit, is_point, is_negative = digits < 10, letters == ord("."), letters[0] == ord("-")
    n_digits, n_points = is_digit.sum(axis=0, dtype=np.uint8), is_point.sum(axis=0, dtype=np.uint8)
    if not ((n_digits > 0) & (n_points < 2) & (n_digits + n_points + is_negative == lengths)).all():
        return None
    whole, point = np.zeros(len(lengths)), np.zeros(len(lengths), np.uint8)
    factors, digits = is_digit * np.uint8(9) + np.uint8(1), digits * is_digit
    for place in range(len(letters)):
        whole *= factors[place]
        whole += digits[place]
        point += is_point[place] * np.uint8(place + 1)
    powers = np.array([10**n for n in range(len(letters) + 1)], np.float64)
    values: Floats = whole / powers[(lengths - point) * n_points]
    return np.negative(values, out=values, where=is_negative)


class NameCodes:
    """Numbers the cells of a column as they come; cells that spell one name share a number."""

    def __init__(self) -> None:
        self.names: dict[str, int] = {}
        self._by_spelling: dict[str, int] = {}
        # A cache by hash: each slot has the words, the length plus 1, and the code of one cell.
        self._words = np.zeros((_MOST_WORDS, 1 << _SLOT_BITS), np.uint64)
        self._sizes = np.zeros(1 << _SLOT_BITS, np.uint8)
        self._codes = np.zeros(1 << _SLOT_BITS, np.int32)

    def of(self, cells: ByteColumn | list[str]) -> Ints:
        """Return the number of each cell."""
        if not isinstance(cells, ByteColumn) or cells.words is None:
            return self._one_by_one(cells)
        words, hashes = cells.words, np.zeros(len(cells), np.uint64)
        for word in words[::-1]:
            hashes = (hashes ^ (hashes >> np.uint64(29)) ^ word) * _MIXER
        slots = (hashes >> np.uint64(64 - _SLOT_BITS)).astype(np.intp)
        codes, missed = self._codes[slots], self._missed(cells, slots)
        if len(missed):
            new = missed[np.unique(slots[missed], return_index=True)[1]]
            self._words[: len(words), slots[new]] = words[:, new]
            self._sizes[slots[new]] = cells.lengths[new] + 1
            self._codes[slots[new]] = self._one_by_one(cells.take(new))
            codes[missed] = self._codes[slots[missed]]
            colliding = missed[self._missed(cells.take(missed), slots[missed])]
            codes[colliding] = self._one_by_one(cells.take(colliding))
        return codes

    def _missed(self, cells: ByteColumn, slots: Ints) -> Ints:
        assert cells.words is not None
        differs = self._sizes[slots] != cells.lengths + 1
        for known, word in zip(self._words, cells.words, strict=False):
            differs |= known[slots] != word
        return np.flatnonzero(differs)

    def _one_by_one(self, cells: ByteColumn | list[str]) -> Ints:
        spellings, known = list(cells), self._by_spelling
        for spelling in dict.fromkeys(spellings):
            if spelling not in known:
                known[spelling] = self.names.setdefault(
                    name_of(unescape_formula(spelling)), len(self.names)
                )
        return np.fromiter(map(known.__getitem__, spellings), np.int32, len(spellings))


def split_regular(text: str, separator: str, width: int) -> list[ByteColumn] | None:
    """Return the columns, if every line has `width` cells and no quote hides a separator."""
    padded = f"\n{text}".encode() + bytes(_WORD * _MOST_WORDS)
    raw = np.frombuffer(padded, np.uint8)
    is_end = raw == ord("\n")
    edges = np.flatnonzero(is_end | (raw == ord(separator)))
    if len(edges) != (np.count_nonzero(is_end) - 1) * width + 1 or not is_end[edges[::width]].all():
        return None
    starts, lengths = edges[:-1] + 1, np.diff(edges) - 1
    if separator == " " and not lengths.all():
        return None
    if '"' in text:
        quoted = (lengths > 1) & (raw[starts] == ord('"')) & (raw[edges[1:] - 1] == ord('"'))
        if 2 * np.count_nonzero(quoted) != np.count_nonzero(raw == ord('"')):
            return None
        starts, lengths = starts + quoted, lengths - 2 * quoted
    columns = [ByteColumn(padded, starts[k::width], lengths[k::width]) for k in range(width)]
    # Rows that may be empty are left to the reader that goes row by row.
    is_filled = np.zeros(len(columns[0]), bool)
    for column in columns:
        last = raw[column.starts + column.lengths - 1]
        is_filled |= (column.lengths > 0) & (last > ord(" ")) & (last != 0xA0)
        if is_filled.all():
            return columns
    return None
