"""Independent random generators, each made from the run's seed and the name of its purpose.

So drawing more numbers for one purpose, such as the data, does not change those for another.
"""

import hashlib

import numpy as np

from .arrays import Rng


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """Return the generator for one purpose, as in `stream(seed, "fold", 3)`."""
    digest = hashlib.sha256("/".join(map(str, purpose)).encode()).digest()
    sequence = np.random.SeedSequence([seed, int.from_bytes(digest[:16], "little")])
    return np.random.Generator(np.random.SFC64(sequence))


def branch(rng: Rng) -> np.random.Generator:
    """Return a new generator, seeded by one draw from `rng`. Using it does not advance `rng`."""
    return np.random.Generator(np.random.SFC64(rng.integers(2**63)))
