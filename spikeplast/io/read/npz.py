"""Read `.npz` and `.npy` files. Pickles are opened only if the user allows it."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError
from spikeplast.limits import Limits

PICKLE_REMEDY = "a pickle can run any code; if you trust the file, set allow_pickle = true"
_DAMAGE = (
    ValueError,
    EOFError,
    SyntaxError,
    RuntimeError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_arrays(
    path: Path, limits: Limits | None = None, *, allow_pickle: bool = False
) -> dict[str, Array]:
    """Return the arrays of an `.npz` by name; an `.npy` holds one, named ""."""
    try:
        with path.open("rb") as file:
            if limits is not None:
                limits.check_memory(_unpacked_size(file))
                file.seek(0)
            loaded = np.load(file, allow_pickle=allow_pickle)
            arrays = dict(loaded) if isinstance(loaded, np.lib.npyio.NpzFile) else {"": loaded}
            return {name: np.asarray(values) for name, values in arrays.items()}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}; check the path") from None
    except _DAMAGE as error:
        if "Object arrays" in str(error):
            message = (
                "holds Python objects (ragged lists, perhaps), which only a pickle could load; "
                "save rectangular arrays of numbers or text"
            )
            if limits is not None:  # only data files are read with limits, and have allow_pickle
                message += f". Or else: {PICKLE_REMEDY}"
            raise InputError(message) from None
        raise InputError("is damaged or no NumPy file; save it again with numpy.savez") from None


def _unpacked_size(file: IO[bytes]) -> int:
    """Add up the sizes that the headers state, which is what loading would allocate."""
    is_archive = file.read(2) == b"PK"
    file.seek(0)
    if not is_archive:
        return _size_in_header(file)
    with zipfile.ZipFile(file) as archive:
        total = 0
        for member in archive.infolist():
            with archive.open(member) as packed:
                is_array = member.filename.endswith(".npy")
                total += _size_in_header(packed) if is_array else member.file_size
        return total


def _size_in_header(file: IO[bytes]) -> int:
    npy: Any = np.lib.format  # its functions have no types
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    return int(math.prod(shape) * dtype.itemsize)
