"""Read MATLAB's files as arrays by name."""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from spikeplast.limits import Limits
from .hdf5 import open_hdf5
from .shapes.nested import Unread, cells_of, flatten

_HEADER_BYTES = 128
_COMPRESSED, _OPAQUE = 15, 17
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
                return flatten(_Version73(file, limits).value(file))
        size, objects = _survey(path)
        limits.check_memory(2 * size)
        with warnings.catch_warnings():
            # SciPy gives every object the same name, and warns of that.
            warnings.simplefilter("ignore")
            variables = scipy.io.loadmat(path)
        plain = {
            k: _plain(v, limits) for k, v in variables.items() if k[:2] != "__" and k != "None"
        }
        return flatten(plain | dict.fromkeys(objects, _OBJECT))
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


def _survey(path: Path) -> tuple[int, list[str]]:
    """Return the unpacked size and the names of the objects, from each variable's first bytes."""
    objects = []
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        total = path.stat().st_size if order is None else 0
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, start = file.tell() + size, tag + file.read(min(size, 4096))
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(start[8:], 128)
            _, size, _, _, flags, _, first, second = struct.unpack_from(
                f"{order}8I", start.ljust(32)
            )
            if flags & 0xFF == _OPAQUE:
                # A name of up to four letters shares its word with its length.
                name = start[28 : 28 + (first >> 16)] if first >> 16 else start[32 : 32 + second]
                objects.append(name.decode(errors="replace"))
            total += size
            file.seek(end)
    return total, objects


def _plain(value: Any, limits: Limits) -> Any:
    if hasattr(value, "toarray"):
        limits.check_memory(math.prod(value.shape) * value.dtype.itemsize)
        return value.toarray()
    is_object = isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction)
    if is_object or not isinstance(value, np.ndarray):
        return _OBJECT if value is not None else None
    if value.dtype.names:
        records = [{n: _plain(each[n], limits) for n in value.dtype.names} for each in value.flat]
        return records[0] if value.size == 1 else cells_of(records).reshape(value.shape)
    if value.dtype == object:
        return _unwrapped(
            cells_of([_plain(cell, limits) for cell in value.flat]).reshape(value.shape)
        )
    return value


def _unwrapped(cells: Array) -> Array:
    """Turn a cell array of texts into an array of texts."""
    if cells.size and all(
        getattr(cell, "dtype", np.dtype(object)).kind == "U" and cell.ndim < 2
        for cell in cells.flat
    ):
        return np.array(["".join(np.ravel(cell)) for cell in cells.flat]).reshape(cells.shape)
    return cells


class _Version73:
    """MATLAB 7.3 writes HDF5, with the axes reversed and text as UTF-16."""

    def __init__(self, file: Any, limits: Limits) -> None:
        self.file, self.limits, self.n_bytes = file, limits, 0

    def value(self, node: Any) -> Any:
        if "MATLAB_object_decode" in node.attrs:
            return _OBJECT
        if not hasattr(node, "dtype"):
            return self._sparse(node) if "MATLAB_sparse" in node.attrs else self._struct(node)
        self._reserve(node.nbytes)
        kind = node.attrs.get("MATLAB_class", b"")
        if node.attrs.get("MATLAB_empty"):
            return np.array([""] if kind == b"char" else [])
        values = np.asarray(node[()]).T
        if kind == b"char":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in values])
        if values.dtype != object:
            return values
        cells = cells_of([self.value(self.file[reference]) for reference in values.flat])
        return _unwrapped(cells.reshape(values.shape))

    def _reserve(self, n_bytes: int) -> None:
        self.n_bytes += n_bytes
        self.limits.check_memory(self.n_bytes)

    def _struct(self, node: Any) -> Any:
        fields = {name: self.value(node[name]) for name in node if not name.startswith("#")}
        # The fields of a struct array are bare references, where a cell array states its class.
        is_bare = [
            getattr(node[n], "dtype", None) == np.dtype(object)
            and "MATLAB_class" not in node[n].attrs
            for n in fields
        ]
        if node.name == "/" or not is_bare or not all(is_bare):
            return fields
        shape = next(iter(fields.values())).shape
        rows = zip(*(each.flat for each in fields.values()), strict=True)
        return cells_of([dict(zip(fields, row, strict=True)) for row in rows]).reshape(shape)

    def _sparse(self, node: Any) -> Array:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        self._reserve(8 * math.prod(shape) + sum(each.nbytes for each in node.values()))
        matrix = np.zeros(shape)
        if "data" in node:
            counts = np.diff(node["jc"][()].astype(np.int64))
            matrix[node["ir"][()], np.repeat(np.arange(shape[1]), counts)] = node["data"][()]
        return matrix
