"""Short names for NumPy's types, and the vector width to which arrays are padded."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Rng: TypeAlias = np.random.Generator
State: TypeAlias = dict[str, Array]
"""Named arrays: `weights`, `threshold`, and whatever a rule keeps per synapse."""

LANES = 8
"""How many 64-bit values one SIMD vector holds. Every other vector width is derived from this."""
