"""Parse text in which every line is a whole row.

This calls the Arrow parser that pandas offers as an engine. Through pandas it takes half as long
again, and before pandas 3.1 names such as 007 would lose their spelling.
"""

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from .numbers import MISSING

Parsed: TypeAlias = tuple[dict[int, Floats], dict[int, tuple[Ints, list[str]]]]


def parse_rows(
    text: str,
    separator: str,
    width: int,
    mark: str,
    numbers: Collection[int],
    names: Collection[int],
) -> Parsed | None:
    """Return some columns as numbers, and others as codes and the spellings that they stand for.

    None if a line may be a comment, has another number of cells, or lacks a plain number.
    """
    import pyarrow as pa
    from pyarrow import csv

    is_aligned = separator == " " and (text[0] == " " or any(x in text for x in ("#", "  ", "\n ")))
    if is_aligned or "\0" in text or ('"' in text and separator != " " and ' "' in text):
        return None
    kinds = dict.fromkeys(map(str, numbers), pa.float64())
    kinds |= dict.fromkeys(map(str, names), pa.dictionary(pa.int32(), pa.string()))
    if len(kinds) < len(numbers) + len(names):
        return None
    # Arrow's threads may free their input last, which aborts an exiting Python if it owns that.
    raw = text.encode()
    buffer = pa.allocate_buffer(len(raw))
    memoryview(buffer).cast("B")[:] = raw
    try:
        table = csv.read_csv(
            buffer,
            csv.ReadOptions(column_names=list(map(str, range(width)))),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=kinds,
                include_columns=list(kinds),
                null_values=MISSING,
                decimal_point=mark,
            ),
        )
    except pa.ArrowException:
        return None
    if '"' in text and table.num_rows != text.count("\n"):
        return None
    columns = {int(name): table[name].combine_chunks() for name in kinds}
    return (
        {k: _numbers(columns[k]) for k in numbers},
        {
            k: (_view(columns[k].indices, np.int32), columns[k].dictionary.to_pylist())
            for k in names
        },
    )


def _view(column: Any, kind: type) -> Array:
    """Arrow's own `to_numpy` would import pandas, which takes longer than most files."""
    return np.frombuffer(column.buffers()[1], kind)[column.offset :][: len(column)]


def _numbers(column: Any) -> Floats:
    values = _view(column, np.float64)
    if not column.null_count:
        return values
    is_stated = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return np.where(is_stated[column.offset :][: len(column)], values, np.nan)
