"""Independent random streams, each named for its purpose."""

import hashlib

import numpy as np

from .arrays import Rng


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """Return the generator for one purpose; drawing from it disturbs no other."""
    digest = hashlib.sha256("/".join(map(str, purpose)).encode()).digest()
    sequence = np.random.SeedSequence([seed, int.from_bytes(digest[:16], "little")])
    return np.random.Generator(np.random.SFC64(sequence))


def branch(rng: Rng) -> np.random.Generator:
    """Return a new generator that costs `rng` one draw, however much is taken from it."""
    return np.random.Generator(np.random.SFC64(rng.integers(2**63)))
