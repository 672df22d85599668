"""What one core of this machine can do at best, measured with C loops."""

import ctypes
from pathlib import Path

import numpy as np

from .harness import Limit, compile_c, fastest


def limits() -> dict[Limit, float]:
    """Return popcounts, multiply-adds and bytes read from memory, each per second."""
    library = compile_c(Path(__file__).with_suffix(".c"), "-ffp-contract=fast")
    words = np.random.default_rng(0).integers(0, 2**63, 2**25)

    def call(name: str, n_words: int, n_repeats: int):
        function = getattr(library, name)
        return lambda: function(ctypes.c_void_p(words.ctypes.data), n_words, n_repeats)

    calls = {
        "popcount": call("popcounts", 2048, 50_000),
        "multiply-add": call("multiply_adds", 0, 5_000_000),
        "memory": call("reads", len(words), 1),
    }
    work = {"popcount": 2048 * 50_000, "multiply-add": 96 * 5_000_000, "memory": words.nbytes}
    rates = {name: work[name] / time for name, time in fastest(calls, rounds=5).items()}
    return rates | {"multiply-add32": 2 * rates["multiply-add"]}
