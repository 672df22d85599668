"""Read a MATLAB file as a dict of arrays.

Versions up to 7 are read by SciPy, and version 7.3, which is HDF5, by `_Version73`. Both give a
struct as a dict, and a cell array as a NumPy array of objects. `flatten` then names each field by
its path, such as `session.spikes`.
"""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from spikeplast.limits import Limits
from .hdf5 import open_hdf5
from .shapes.nested import Unread, cells_of, flatten

if TYPE_CHECKING:
    import h5py
_HEADER_BYTES = 128
_COMPRESSED = 15  # the data type miCOMPRESSED
_OPAQUE = 17  # the array class of MATLAB objects
_OBJECT = Unread(
    "is a MATLAB object, such as a string, table or datetime, which only MATLAB reads; convert it "
    "with cellstr or table2struct, or save a table with writetable"
)


def read_matlab(path: Path, limits: Limits) -> dict[str, Array]:
    """Return the variables, and the fields of structs by their paths."""
    import h5py

    try:
        if h5py.is_hdf5(path):
            with open_hdf5(path) as file:
                return flatten(_Version73(file, limits).fields(file))
        size, objects = _scan_headers(path)
        limits.check_memory(2 * size)  # with room for a copy
        with warnings.catch_warnings():
            # SciPy gives every object the same name, and warns of that.
            warnings.simplefilter("ignore")
            variables = scipy.io.loadmat(path)
        converted = {
            name: _converted(value, limits)
            for name, value in variables.items()
            if not name.startswith("__") and name != "None"
        }
        return flatten(converted | dict.fromkeys(objects, _OBJECT))
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        TypeError,
        LookupError,
        RecursionError,
        struct.error,
        zlib.error,
        scipy.io.matlab.MatReadError,
    ):
        raise InputError("is damaged or no MATLAB file; save it again with -v7") from None


def _scan_headers(path: Path) -> tuple[int, list[str]]:
    """Return the unpacked size and the names of the objects, from each variable's first bytes."""
    objects = []
    with path.open("rb") as file:
        endian = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        if endian is None:  # version 4, which is not compressed
            return path.stat().st_size, []
        total = 0
        # Each variable starts with a tag of 8 bytes: its type and its size.
        while len(tag := file.read(8)) == 8:
            data_type, size = struct.unpack(f"{endian}II", tag)
            end = file.tell() + size
            start = tag + file.read(min(size, 4096))
            if data_type == _COMPRESSED:
                start = zlib.decompressobj().decompress(start[8:], 128)
            # The inner tag, then the array flags, then (for an object) the tag of the name.
            _, size, _, _, flags, _, first, second = struct.unpack_from(
                f"{endian}8I", start.ljust(32)
            )
            if flags & 0xFF == _OPAQUE:
                # A name of up to 4 bytes is `second`, and its length the high half of `first`.
                name = start[28 : 28 + (first >> 16)] if first >> 16 else start[32 : 32 + second]
                objects.append(name.decode(errors="replace"))
            total += size
            file.seek(end)
    return total, objects


def _converted(value: object, limits: Limits) -> object:
    """Convert what SciPy returns: sparse matrices to arrays, and structs to dicts."""
    if scipy.sparse.issparse(value):
        return _dense(value, limits)
    is_object = isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction)
    if is_object or not isinstance(value, np.ndarray):
        return _OBJECT if value is not None else None
    if value.dtype.names:
        records = [
            {n: _converted(each[n], limits) for n in value.dtype.names} for each in value.flat
        ]
        return records[0] if value.size == 1 else cells_of(records).reshape(value.shape)
    if value.dtype == object:
        return _texts_from_cells(
            cells_of([_converted(cell, limits) for cell in value.flat]).reshape(value.shape)
        )
    return value


def _dense(matrix: "scipy.sparse.spmatrix", limits: Limits) -> Array:
    limits.check_memory(math.prod(matrix.shape) * matrix.dtype.itemsize)
    return np.asarray(matrix.toarray())


def _texts_from_cells(cells: Array) -> Array:
    if cells.size and all(
        getattr(cell, "dtype", np.dtype(object)).kind == "U" and cell.ndim < 2
        for cell in cells.flat
    ):
        return np.array(["".join(np.ravel(cell)) for cell in cells.flat]).reshape(cells.shape)
    return cells


class _Version73:
    """MATLAB 7.3 writes HDF5, with the axes reversed and text as UTF-16."""

    def __init__(self, file: "h5py.File", limits: Limits) -> None:
        self.file = file
        self.limits = limits
        self.n_bytes = 0

    def value(self, node: "h5py.Group | h5py.Dataset") -> object:
        if "MATLAB_object_decode" in node.attrs:
            return _OBJECT
        if not hasattr(node, "dtype"):
            return self._sparse(node) if "MATLAB_sparse" in node.attrs else self._struct(node)
        self._count_bytes(node.nbytes)
        matlab_class = node.attrs.get("MATLAB_class", b"")
        if node.attrs.get("MATLAB_empty"):
            return np.array([""] if matlab_class == b"char" else [])
        values = np.asarray(node[()]).T
        if matlab_class == b"char":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in values])
        if values.dtype != object:
            return values
        cells = cells_of([self.value(self.file[reference]) for reference in values.flat])
        return _texts_from_cells(cells.reshape(values.shape))

    def _count_bytes(self, n_bytes: int) -> None:
        self.n_bytes += n_bytes
        self.limits.check_memory(self.n_bytes)

    def fields(self, node: "h5py.Group") -> dict[str, object]:
        """Return the variables of the file, or the fields of a struct."""
        return {name: self.value(node[name]) for name in node if not name.startswith("#")}

    def _struct(self, node: "h5py.Group") -> object:
        """Return a struct as a dict, and a struct array as cells with a dict in each."""
        fields = self.fields(node)
        # Each field of a struct array holds references and, unlike a cell array, has no class.
        is_struct_array = all(
            getattr(node[name], "dtype", None) == np.dtype(object)
            and "MATLAB_class" not in node[name].attrs
            for name in fields
        )
        if not fields or not is_struct_array:
            return fields
        columns = [np.asarray(each) for each in fields.values()]
        rows = zip(*(column.flat for column in columns), strict=True)
        records = [dict(zip(fields, row, strict=True)) for row in rows]
        return cells_of(records).reshape(columns[0].shape)

    def _sparse(self, node: "h5py.Group") -> Array:
        """Expand compressed columns: `jc` has where each column starts, and `ir` the rows."""
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        self._count_bytes(8 * math.prod(shape) + sum(each.nbytes for each in node.values()))
        matrix = np.zeros(shape)
        if "data" in node:
            counts = np.diff(node["jc"][()].astype(np.int64))
            matrix[node["ir"][()], np.repeat(np.arange(shape[1]), counts)] = node["data"][()]
        return matrix
