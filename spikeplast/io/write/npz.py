"""Write `.npz` files that hold no pickle."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from spikeplast.arrays import State

# Some versions of NumPy declare no types for this function.
_write_npy: Callable[..., None] = np.lib.format.write_array


def write_arrays(path: Path, arrays: State) -> None:
    """Write arrays by name.

    `np.savez` cannot be used: before NumPy 2.2, it stores `allow_pickle=False` as another array.
    """
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                _write_npy(file, np.asarray(values), allow_pickle=False)
