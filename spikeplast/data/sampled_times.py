"""Detect spike times that lie on a sampling grid."""

import numpy as np

from spikeplast.arrays import Floats

_SHORTEST_TICK = 0.01
_TIMES_LOOKED_AT = 200_000
_LEAST_EXPECTED = 20


def to_microseconds(times: Floats) -> Floats:
    """Round times in ms; first to 1 ns, so that noise cannot decide a tie."""
    rounded = times.round(6)
    return rounded.round(3, out=rounded)


def is_sampled(times: Floats) -> bool:
    """Whether no two times are within 10 µs, though many would be if they were continuous."""
    gaps = np.diff(np.unique(to_microseconds(times[:_TIMES_LOOKED_AT])))
    if not len(gaps) or gaps.min() < _SHORTEST_TICK:
        return False
    return bool(len(gaps) * _SHORTEST_TICK / gaps.mean() > _LEAST_EXPECTED)
