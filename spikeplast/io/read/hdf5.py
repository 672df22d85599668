"""Open HDF5 files, and read all datasets of a file that follows no standard as a dict of arrays."""

import fnmatch
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data.base import natural_order
from spikeplast.errors import InputError
from ..locks import has_locks
from .request import ReadRequest
from .shapes.nested import Unread, flatten

if TYPE_CHECKING:
    import h5py
SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
_MAX_DEPTH = 12
_BYTES_PER_RAGGED_ROW = 128


def open_hdf5(path: Path) -> "h5py.File":
    import h5py

    return h5py.File(path, "r", locking=None if has_locks(path) else False)


@contextmanager
def reading_hdf5(
    path: Path, kind: str = "HDF5", remedy: str = "copy it again"
) -> "Iterator[h5py.File]":
    """Open a file to read, and report any error from within it as damage."""
    try:
        with open_hdf5(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"is damaged, in use, or no {kind} file ({error}); {remedy}") from None


def kind_of(path: Path) -> str:
    """Return "nwb" or "nix" for a file that follows one of those standards, and else ""."""
    with reading_hdf5(path) as file:
        if "nwb_version" in file.attrs or "nwb_version" in file:
            return "nwb"
        return "nix" if file.attrs.get("format") in ("nix", b"nix") else ""


def read_hdf5(path: Path, request: ReadRequest) -> dict[str, Array]:
    """Return every dataset by its path, with points in place of slashes."""
    with reading_hdf5(path) as file:
        return flatten(_TreeReader(request).group(file, depth=0))


class _TreeReader:
    """Reads groups as nested dicts, and checks their total size against the memory limit."""

    def __init__(self, request: ReadRequest) -> None:
        self.request = request
        self.n_bytes = 0
        self.wanted = {part for name in request.variables for part in re.split("[./]", name)}

    def group(self, group: "h5py.Group", depth: int) -> dict[str, object]:
        import h5py

        if "pandas_type" in group.attrs:
            raise InputError(
                "is a store of pandas, which needs pickles; read it with pandas.read_hdf, and "
                "give the DataFrame to sp.load or save it with to_parquet"
            )
        found: dict[str, object] = {}
        for name in sorted(group, key=natural_order):
            # Links may lead in a circle, or into other files.
            if not isinstance(group.get(name, getlink=True), h5py.HardLink) or depth > _MAX_DEPTH:
                continue
            node = group[name]
            if isinstance(node, h5py.Group):
                found[name] = self.group(node, depth + 1)
            elif isinstance(node, h5py.Dataset) and node.shape is not None:
                found[name] = self.dataset(node)
        attributes = {k: v for k, v in group.attrs.items() if np.size(v) == 1 and k.islower()}
        return attributes | found

    def dataset(self, node: "h5py.Dataset") -> object:
        if node.external or node.is_virtual:
            return Unread("is stored in another file; name that one")
        is_wanted = any(fnmatch.filter(node.name.split("/"), part) for part in self.wanted)
        # A large matrix that was not asked for may be a raw signal of many gigabytes.
        if self.wanted and not is_wanted and sum(length > 2 for length in node.shape) > 1:
            return Unread("was not read, since variable names another array")
        item_size = _BYTES_PER_RAGGED_ROW if node.dtype == object else node.dtype.itemsize
        self.n_bytes += node.size * item_size
        self.request.limits.check_memory(self.n_bytes)
        return node[()]
