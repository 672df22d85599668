"""An exponential that loops can vectorise, as they cannot the C library's."""

import math

import numpy as np

from .jit import kernel_with

_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds to a whole number, and leaves that in the lowest bits."""
_LOG2_E = 1 / math.log(2)
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(order) for order in range(12, 1, -1))


@kernel_with(forceinline=True)
def decay(x: float) -> tuple[float, float]:
    """Return exp(-x) and exp(-x) - 1 for x from 0 to 700, each to about 1e-15 of its value."""
    rounded = _ROUNDER - x * _LOG2_E
    power = rounded - _ROUNDER
    rest = (-x - power * _LN2_HIGH) - power * _LN2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    small = rest + rest * rest * series
    scale = float(np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64))
    return scale + scale * small, (scale - 1) + scale * small
