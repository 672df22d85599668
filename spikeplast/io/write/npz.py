"""Write `.npz` files that hold no pickle."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.arrays import State


def write_arrays(path: Path, arrays: State) -> None:
    """Write arrays by name. Before NumPy 2.2, `savez` stored its `allow_pickle` as an array."""
    npy: Any = np.lib.format
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, np.asarray(values), allow_pickle=False)
