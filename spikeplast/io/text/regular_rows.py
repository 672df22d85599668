"""Parse a piece of a text table fast, if every line is a complete row.

This calls Arrow's CSV parser directly. Through pandas it takes 50% longer, and before pandas 3.1
names such as 007 would lose their zeros. The caller reads other text row by row.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from .numbers import MISSING

if TYPE_CHECKING:
    import pyarrow as pa


class ParsedColumns(NamedTuple):
    """The wanted columns, by their positions in the table."""

    numbers: dict[int, Floats]
    names: dict[int, tuple[Ints, list[str]]]
    """For each row an index into a list of the distinct texts, and that list."""


def parse_rows(
    text: str,
    separator: str,
    width: int,
    mark: str,
    numbers: Collection[int],
    names: Collection[int],
) -> ParsedColumns | None:
    """Parse the columns `numbers` and `names` of a table with `width` columns.

    `mark` is the decimal mark. The result is None if a line may be a comment, has another number
    of cells, or lacks a plain number.
    """
    import pyarrow as pa
    from pyarrow import csv

    is_aligned = separator == " " and (text[0] == " " or any(x in text for x in ("#", "  ", "\n ")))
    if is_aligned or "\0" in text or ('"' in text and separator != " " and ' "' in text):
        return None
    types = dict.fromkeys(map(str, numbers), pa.float64())
    types |= dict.fromkeys(map(str, names), pa.dictionary(pa.int32(), pa.string()))
    if len(types) < len(numbers) + len(names):  # a column is wanted in both ways
        return None
    # Arrow's threads may free the input while Python exits. That aborts the process if Python owns
    # the memory, so the text is copied to a buffer of Arrow's.
    raw = text.encode()
    buffer = pa.allocate_buffer(len(raw))
    memoryview(buffer).cast("B")[:] = raw
    try:
        table = csv.read_csv(
            buffer,
            csv.ReadOptions(column_names=list(map(str, range(width)))),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=MISSING,
                decimal_point=mark,
            ),
        )
    except pa.ArrowException:
        return None
    if '"' in text and table.num_rows != text.count("\n"):
        return None
    columns = {int(name): table[name].combine_chunks() for name in types}
    return ParsedColumns(
        numbers={k: _numbers(columns[k]) for k in numbers},
        names={
            k: (_view(columns[k].indices, np.int32), columns[k].dictionary.to_pylist())
            for k in names
        },
    )


def _view(column: "pa.Array", dtype: type) -> Array:
    """Return the values. Arrow's `to_numpy` would import pandas, which is slow."""
    _, values = column.buffers()
    return np.frombuffer(values, dtype)[column.offset :][: len(column)]


def _numbers(column: "pa.Array") -> Floats:
    values = _view(column, np.float64)
    if not column.null_count:
        return values
    validity_bits, _ = column.buffers()
    is_stated = np.unpackbits(np.frombuffer(validity_bits, np.uint8), bitorder="little")
    return np.where(is_stated[column.offset :][: len(column)], values, np.nan)
