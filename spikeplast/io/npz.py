"""Read `.npz` and `.npy` files, never unpickling anything."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..data import Data, Patterns, Spikes
from ..errors import InputError, listing

_SPIKE_KEYS = ("trial", "unit", "time_ms")


def read_arrays(path: Path) -> dict[str, Array]:
    """Return the arrays of an `.npz` by name; an `.npy` holds one, named ""."""
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}; check the path") from None
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if "Object arrays" in str(error):
            raise InputError(
                "holds Python objects (ragged lists, perhaps), which only a pickle could load; "
                "save rectangular arrays of numbers or text"
            ) from None
        raise InputError("is damaged or no NumPy file; save it again with numpy.savez") from None


def read_npz(path: Path) -> Data:
    """Read spikes (`trial`, `unit`, `time_ms`) or `patterns`, with `label` per trial."""
    arrays = read_arrays(path)
    if "patterns" in arrays:
        return Patterns.from_array(arrays["patterns"], arrays.get("label"))
    missing = [key for key in _SPIKE_KEYS if key not in arrays]
    if missing:
        raise InputError(
            f"has no array {missing[0]!r}, only {listing(arrays)}; save trial, unit, time_ms "
            "and label, or patterns and label"
        )
    trial, unit, time_ms = (arrays[key] for key in _SPIKE_KEYS)
    spikes = Spikes.from_events(trial, unit, time_ms, arrays.get("label"))
    if "unit_name" in arrays:
        return spikes.with_n_inputs(max(arrays["unit_name"].size, spikes.n_inputs))
    return spikes
