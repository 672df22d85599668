"""Read MATLAB's files as arrays by name."""

import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from spikeplast.limits import Limits


def read_matlab(path: Path, limits: Limits) -> dict[str, Array]:
    """Return the variables, and the fields of a struct as if they were variables too."""
    import h5py

    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return _flat(_Version73(file, limits).value(file))
        shapes = [shape for _, shape, _ in scipy.io.whosmat(path)]
        limits.check_memory(8 * sum(map(math.prod, shapes)))
        return _flat({k: _plain(v, limits) for k, v in scipy.io.loadmat(path).items()})
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, zlib.error, scipy.io.matlab.MatReadError):
        raise InputError("is damaged or no MATLAB file; save it again with -v7") from None


def _flat(variables: dict[str, Any]) -> dict[str, Array]:
    """The fields of a file's only struct go by their own names, and others as `struct.field`."""
    arrays = {k: v for k, v in variables.items() if isinstance(v, np.ndarray)}
    structs = {k: v for k, v in variables.items() if isinstance(v, dict)}
    for name, struct in structs.items():
        for field, values in _flat(struct).items():
            is_plain = len(structs) == 1 and not {field, "spikeplast_format"} & set(arrays)
            arrays[field if is_plain else f"{name}.{field}"] = values
    return arrays


def _plain(value: Any, limits: Limits) -> Any:
    if hasattr(value, "toarray"):
        limits.check_memory(math.prod(value.shape) * value.dtype.itemsize)
        return value.toarray()
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item(), limits) for name in value.dtype.names}
    return _unwrapped(value) if value.dtype == object else value


def _unwrapped(cells: Array) -> Array:
    """Turn a cell array of texts into an array of texts."""
    if cells.size and all(np.asarray(cell).dtype.kind == "U" for cell in cells.flat):
        return np.array(["".join(np.ravel(cell)) for cell in cells.flat]).reshape(cells.shape)
    return cells


class _Version73:
    """MATLAB 7.3 writes HDF5, with the axes reversed and text as UTF-16."""

    def __init__(self, file: Any, limits: Limits) -> None:
        self.file, self.limits, self.n_bytes = file, limits, 0

    def value(self, node: Any) -> Any:
        if not hasattr(node, "dtype"):
            if "MATLAB_sparse" in node.attrs:
                raise InputError(f"{node.name} is sparse; save it with -v7, or as full()")
            return {name: self.value(node[name]) for name in node if not name.startswith("#")}
        self.n_bytes += node.nbytes
        self.limits.check_memory(self.n_bytes)
        kind = node.attrs.get("MATLAB_class", b"")
        if "MATLAB_object_decode" in node.attrs:
            return None
        if node.attrs.get("MATLAB_empty"):
            return np.array([""] if kind == b"char" else [])
        values = np.asarray(node[()]).T
        if kind == b"char":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in values])
        if values.dtype != object:
            return values
        cells = np.empty(values.shape, object)
        for index, reference in np.ndenumerate(values):
            cells[index] = self.value(self.file[reference])
        return _unwrapped(cells)
