"""Turn a table ("frame") of pandas, Polars or Arrow into a dict with an array for each column.

Parquet and Feather files are read in the same way.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from spikeplast.limits import Limits
from .shapes.nested import as_array

if TYPE_CHECKING:
    import pandas as pd
SUFFIXES = (".parquet", ".pqt", ".pq", ".feather", ".arrow")
_BYTES_PER_VALUE = 24  # 8 bytes, with room for three copies


def is_frame(source: object) -> bool:
    """Whether this is a table of pandas, or can become one."""
    return hasattr(source, "iloc") or (hasattr(source, "to_pandas") and hasattr(source, "columns"))


def columns_of(frame: "pd.DataFrame | pd.Series") -> dict[str, Array]:
    """Return the columns, and the levels of the index that have a name or hold times."""
    frame = frame if hasattr(frame, "iloc") else frame.to_pandas()
    if frame.ndim == 1:
        # The index of a Series of trains names the units.
        if frame.dtype == object and frame.index.names == [None]:
            frame = frame.rename_axis("id")
        frame = frame.to_frame("" if frame.name is None else frame.name)
    index = frame.index
    columns = {}
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is not None and name not in frame.columns:
            columns[str(name)] = as_array(values)
        elif name is None and values.dtype.kind in "fm":  # floats or timedeltas
            columns["time"] = as_array(values)
    for position, name in enumerate(frame.columns):
        heading = " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        if heading in columns:
            raise InputError(f"two columns are called {heading!r}; rename one")
        columns[heading] = as_array(frame.iloc[:, position])
    return columns


def read_frame(path: Path, limits: Limits) -> dict[str, Array]:
    """Read a file's columns, within the memory limit."""
    import pyarrow as pa
    from pyarrow import ipc, parquet

    try:
        if path.suffix.lower() in (".feather", ".arrow"):
            with pa.memory_map(str(path)) as source:
                reader = ipc.open_file(source)
                batches = []
                n_bytes = 0
                for index in range(reader.num_record_batches):
                    batches.append(reader.get_batch(index))
                    n_bytes += batches[-1].nbytes
                    limits.check_memory(3 * n_bytes)  # the batches, the frame and its copy
                return columns_of(pa.Table.from_batches(batches, reader.schema).to_pandas().copy())
        with parquet.ParquetFile(path) as file:
            groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
            chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
            sizes = (_BYTES_PER_VALUE * c.num_values + c.total_uncompressed_size for c in chunks)
            limits.check_memory(sum(sizes))
            return columns_of(file.read().to_pandas())
    except pa.ArrowException as error:
        raise InputError(
            f"is damaged, or no Parquet or Feather file ({error}); save it again"
        ) from None
