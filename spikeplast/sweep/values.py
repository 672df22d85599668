"""Write a sweep's settings as plain values: for its `protocol.toml`, and for its rows.

A setting that comes from Python may be an object, an array or a quantity with a unit.
"""

from collections.abc import Mapping

import numpy as np

from spikeplast.parameters import Parameters, Table, plain_value
from spikeplast.parameters.array_values import FILE_KEY, is_array
from spikeplast.pipeline.array_files import ArrayFiles


def as_written(value: object, array_files: ArrayFiles | None = None) -> object:
    """Return a setting as a protocol file states it.

    A large array becomes `{ array_file = NAME }`. Give `array_files` to collect those arrays.
    """
    if value is None:
        return "auto"
    if type(value) in (bool, int, float, str):
        return value
    if array_files is None:
        array_files = ArrayFiles()
    if isinstance(value, Parameters):
        return array_files.take_from(value).to_table()
    if isinstance(value, Mapping):
        return table_as_written(value, array_files)
    if isinstance(value, list | tuple):
        return [as_written(item, array_files) for item in value]
    if is_array(value):
        return plain_value(array_files.take_from(value))
    if isinstance(value, np.generic) or type(value) is np.ndarray:
        return value.tolist()
    plain = plain_value(value)
    return plain if isinstance(plain, bool | int | float | str) else str(plain)


def table_as_written(table: Mapping[str, object], array_files: ArrayFiles) -> Table:
    """Apply `as_written` to each value of a table."""
    return {key: as_written(value, array_files) for key, value in table.items()}


def as_cell(value: object) -> object:
    """Return a setting as a row holds it: a large array is only the name of its file."""
    return _with_file_names(as_written(value))


def _with_file_names(written: object) -> object:
    if isinstance(written, list):
        return [_with_file_names(item) for item in written]
    if not isinstance(written, dict):
        return written
    if FILE_KEY in written:
        return written[FILE_KEY]
    return {key: _with_file_names(item) for key, item in written.items()}
