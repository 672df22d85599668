"""The module `backends.float32_lanes` of 0.2, for copies of that release's models.

It addressed an array of float32 by rows of `8 * len(size)` values. New code uses `backends.lanes`.
"""

import numpy as np

from spikeplast.arrays import LANES, Array
from spikeplast.backends import lanes
from spikeplast.backends.exponential import exp2 as exp2
from spikeplast.backends.inline_helpers import inline_helper
from spikeplast.backends.jit import signed
from spikeplast.backends.lanes import Lanes, Size


@inline_helper
def zeros(size: Size) -> Lanes:
    """Return a row of zeros."""
    row: Lanes = lanes.repeat(np.float32(0), size)
    return row


@inline_helper
def load(size: Size, array: Array, row: int) -> Lanes:
    """Load a row by its number."""
    values: Lanes = lanes.load(array, signed(row) * LANES * len(size), size)
    return values


@inline_helper
def store(array: Array, row: int, values: Lanes) -> None:
    """Store a row by its number."""
    lanes.store(array, signed(row) * lanes.lane_count(values), values)


@inline_helper
def larger(first: Lanes, second: Lanes) -> Lanes:
    """Return the larger value in each lane."""
    result: Lanes = lanes.larger(first, second)
    return result
