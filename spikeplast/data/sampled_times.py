"""Detect spike times that are multiples of a recording's sampling period, and round them.

File formats store such times with different rounding errors. Rounding to 1 µs removes those, so
that one recording gives the same result from each format.
"""

import numpy as np

from spikeplast.arrays import Floats

_MIN_PERIOD_MS = 0.01
_MAX_TIMES_CHECKED = 200_000
# If continuous times would have this many short gaps, then having none is not chance.
_MIN_EXPECTED_SHORT_GAPS = 20


def to_microseconds(times: Floats) -> Floats:
    """Round times in ms to 1 µs. They are first rounded to 1 ns, so noise cannot decide a tie."""
    rounded = times.round(6)
    return rounded.round(3, out=rounded)


def is_sampled(times: Floats) -> bool:
    """Whether no two different times are within 10 µs, although by chance many would be."""
    gaps = np.diff(np.unique(to_microseconds(times[:_MAX_TIMES_CHECKED])))
    if len(gaps) == 0 or gaps.min() < _MIN_PERIOD_MS:
        return False
    expected_short_gaps = len(gaps) * _MIN_PERIOD_MS / gaps.mean()
    return bool(expected_short_gaps > _MIN_EXPECTED_SHORT_GAPS)
