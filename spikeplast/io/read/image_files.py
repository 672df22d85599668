"""Parse the file formats of image sets. Any of them but `.npz` may be compressed with gzip.

- IDX (MNIST): two zero bytes, a byte for the data type, a byte for the number of axes, the length
  of each axis as 4 big-endian bytes, and then the values. The labels are in a second IDX file.
- CIFAR-10 `.bin`: for each image, a label byte and then its red, green and blue 32 x 32 planes.
- CSV: an image in each row, with the label in the first or the last column.
- `.npz`: arrays with the usual names, such as `images` and `labels`, or `x_train` and `y_train`.
"""

import codecs
import csv
import gzip
import io
import itertools
import math
import zlib
from collections import Counter
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError, listing
from spikeplast.limits import Limits
from ..text.packed import pieces_within
from .npz import read_arrays

LabelColumn: TypeAlias = Literal["first", "last", "none"]

_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
_CIFAR_RECORD = 1 + 3 * 32 * 32
# The names of the images and of their labels.
_NPZ_TRAINING_KEYS = [
    ("images", "labels"),
    ("patterns", "label"),
    ("x_train", "y_train"),
    ("data", "labels"),
]
_NPZ_TEST_KEYS = [("x_test", "y_test")]
_LABEL_HEADINGS = {"label", "labels", "class", "target", "y"}


class ImageArrays(NamedTuple):
    """The content of a file. The first axis of `pixels` runs over the images."""

    pixels: Array
    labels: Array | None


class _CsvRows(NamedTuple):
    """The rows of a CSV file, before it is known which end has the labels."""

    header: list[str]
    lines: list[int]  # the line number of each row
    first_cells: list[str]
    last_cells: list[str]
    inner_pixels: list[Array]


def read_file(
    path: Path, label_column: LabelColumn | None = None, limits: Limits | None = None
) -> ImageArrays:
    """Return a file's images, and their labels if it holds them too."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".npz":
        part = read_npz_part(path, test=False, limits=limits)
        if part is None:
            names = listing(read_arrays(path))
            raise InputError(f"has only the arrays {names}; save images and labels")
        return part
    content = _content(path, limits)
    if suffix in (".csv", ".tsv", ".txt"):
        return _parse_table(content, label_column)
    if suffix == ".bin":
        return _parse_cifar(content)
    return ImageArrays(_parse_idx(content), labels=None)


def read_npz_part(path: Path, test: bool, limits: Limits | None = None) -> ImageArrays | None:
    """Return the training or the test images of an `.npz`, if it has them."""
    arrays = read_arrays(path, limits)
    for images, labels in _NPZ_TEST_KEYS if test else _NPZ_TRAINING_KEYS:
        if images in arrays:
            # The plain names belong to the training images.
            names = (labels,) if test else (labels, "label", "labels")
            found = next((arrays[key] for key in names if key in arrays), None)
            if found is not None and found.shape[1:] == (1,):
                found = found.ravel()
            return ImageArrays(arrays[images], labels=found)
    return None


def _content(path: Path, limits: Limits | None) -> bytes:
    content = path.read_bytes()
    # Browsers unpack downloads without renaming them, so the first bytes decide.
    if not content.startswith(b"\x1f\x8b\x08"):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            return b"".join(pieces_within(file, limits))
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError("is a truncated or damaged gzip file; download it again") from None


def _parse_idx(content: bytes) -> Array:
    if len(content) < 4:
        raise InputError(f"is truncated: it has {len(content)} bytes; download it again")
    type_code = content[2]
    n_axes = content[3]
    if content[:2] != b"\0\0" or type_code not in _IDX_TYPES or not 1 <= n_axes <= 4:
        raise InputError(
            "is no IDX file; give IDX, .csv, .npz or the binary version of CIFAR-10 (.bin), "
            "taken out of any archive"
        )
    start = 4 + 4 * n_axes
    dtype = np.dtype(_IDX_TYPES[type_code])
    shape = [int.from_bytes(content[at : at + 4], "big") for at in range(4, start, 4)]
    size = start + math.prod(shape) * dtype.itemsize
    if len(content) != size:
        raise InputError(
            f"is {'truncated' if len(content) < size else 'too long'}: its header announces "
            f"{size} bytes, but it has {len(content)}; download it again"
        )
    values = np.frombuffer(content, dtype, offset=start).reshape(shape)
    return values.astype(dtype.newbyteorder("="))


def _parse_cifar(content: bytes) -> ImageArrays:
    if not content or len(content) % _CIFAR_RECORD:
        raise InputError(
            f"is truncated or no CIFAR-10 batch: {len(content)} bytes are no whole number of "
            f"{_CIFAR_RECORD}-byte images; download the binary version again"
        )
    records = np.frombuffer(content, np.uint8).reshape(-1, _CIFAR_RECORD)
    if records[:, 0].max() > 9:
        raise InputError("is no CIFAR-10 batch: a label exceeds 9; download the binary version")
    pixels = records[:, 1:].reshape(-1, 3, 32, 32).transpose(0, 2, 3, 1)
    return ImageArrays(pixels, labels=records[:, 0])


def _parse_table(content: bytes, label_column: LabelColumn | None) -> ImageArrays:
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = io.TextIOWrapper(io.BytesIO(content), "utf-16" if is_utf16 else "utf-8-sig", newline="")
    try:
        rows = _split_rows(text)
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"is no UTF-8 table ({error}); save it as CSV UTF-8") from None
    column = label_column or _label_column(rows)
    parts = [np.array(rows.inner_pixels)]
    if column != "first":
        parts.insert(0, _pixel_column(rows.first_cells, rows.lines))
    if column != "last":
        parts.append(_pixel_column(rows.last_cells, rows.lines))
    labels = None
    if column != "none":
        labels = _labels(rows.first_cells if column == "first" else rows.last_cells, rows.lines)
    return ImageArrays(np.hstack(parts), labels)


def _pixel_column(cells: list[str], lines: list[int]) -> Array:
    return np.array([_pixels([cell], line) for cell, line in zip(cells, lines, strict=True)])


def _labels(cells: list[str], lines: list[int]) -> Array:
    """Return the labels; among numbers, a word such as "n/a" is a missing value, not a class."""
    numeric = np.array([_is_number(cell) for cell in cells])
    if numeric.all():
        return np.array([float(cell) for cell in cells])
    if numeric.mean() > 0.5:
        at = int(numeric.argmin())
        raise InputError(f"line {lines[at]}: label {cells[at]!r} is no number; repair that row")
    return np.array(cells)


def _split_rows(text: io.TextIOBase) -> _CsvRows:
    """Find the separator and the header, and parse all but the first and last cell of each row."""
    opening = list(itertools.islice(text, 10))
    reader = csv.reader(
        itertools.chain(opening, text), delimiter=max(",;\t", key="".join(opening).count)
    )
    header: list[str] = []
    lines = []
    first_cells = []
    last_cells = []
    inner_pixels = []
    width = 0  # the number of cells in the first row
    start = 0
    for row in reader:
        if not any(map(str.strip, row)):
            continue
        if not row[-1].strip() and len(row) != width:
            row.pop()  # a separator at the end of the line
        if not width:
            width = len(row)
            if width < 3:
                raise InputError(f"line {reader.line_num}: too few cells; give one image a row")
            start = 0 if row[0].strip() else 1  # pandas writes a nameless column of row numbers
            if start or not all(map(_is_number, row[1:-1])) or _label_heading_in(row):
                header = row[start:]
                continue
        if len(row) != width:
            raise InputError(
                f"line {reader.line_num}: {len(row)} cells, but the first row has {width}; the "
                "file is truncated or damaged, so repair that row or fetch it again"
            )
        lines.append(reader.line_num)
        first_cells.append(row[start].strip())
        last_cells.append(row[-1].strip())
        inner_pixels.append(_pixels(row[start + 1 : -1], reader.line_num))
    if not lines:
        raise InputError("holds no images; give one a row")
    return _CsvRows(
        header=header,
        lines=lines,
        first_cells=first_cells,
        last_cells=last_cells,
        inner_pixels=inner_pixels,
    )


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell))
    except ValueError:
        return False


def _label_heading_in(row: list[str]) -> LabelColumn | None:
    if row[0].strip().lower() in _LABEL_HEADINGS:
        return "first"
    return "last" if row[-1].strip().lower() in _LABEL_HEADINGS else None


def _pixels(cells: list[str], line: int) -> Array:
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        values = np.array([math.nan])
    if not np.isfinite(values).all():
        bad = next(cell for cell in cells if not _is_number(cell))
        raise InputError(f"line {line}: pixel {bad!r} is no finite number; repair that row")
    small = values.clip(0, 255).astype(np.uint8)
    return small if np.array_equal(small, values) else values.astype(np.float32)


def _label_column(rows: _CsvRows) -> LabelColumn:
    """Distinguish labels from a corner pixel, which is nearly constant or takes many values."""
    header = rows.header
    if header and (named := _label_heading_in(header)):
        return named
    if any(name.strip().lower() in _LABEL_HEADINGS for name in header):
        raise InputError("the labels are among the pixels; move them to the first or last column")
    first = _looks_like_labels(rows.first_cells)
    last = _looks_like_labels(rows.last_cells)
    if first == last:
        raise InputError(
            "it is unclear which column holds the labels; head the first or the last column "
            '"label", or set label_column to "first", "last" or "none"'
        )
    return "first" if first else "last"


def _looks_like_labels(cells: list[str]) -> bool:
    """Whether all are words or numbers from 0 to 10, and none fills over 80% of the rows."""
    counts = Counter(cells)
    few = all(not _is_number(cell) or float(cell) in range(11) for cell in counts)
    return few and max(counts.values()) <= 0.8 * len(cells)
