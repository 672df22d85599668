"""Show that a pattern still fires, from the few spikes before the peak at which it last learned.

The peak is at least the potential at any moment. Most patterns that should fire do so at the same
moment epoch after epoch, and then need no search.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy import float32 as f32

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.lanes import SINGLE_LANES as WIDTH, aligned_zeros, gather, load, repeat
from spikeplast.backends.llvm import prefetch
from spikeplast.backends.parts import part
from spikeplast.data import Spikes
from spikeplast.psp import PSP

# In time constants: older spikes hold a few thousandths of the potential.
_SPAN = 6.0
_LARGEST_SHARE = 0.3
_ROUNDING = 2.0**-22
# The products of smaller weights underflow, and so lose more than their share.
_LEAST = 1e-20


class Witnesses(NamedTuple):
    """For each pattern, the same number of spikes with their traces at one moment."""

    size: int
    inputs: Ints
    traces: Array
    doubts: Floats
    """The most that older spikes and rounding can take away, for weights of at most 1."""
    sufficed: Bools
    """Whether the witness settled its pattern's last search."""

    @classmethod
    def empty(cls, spikes: Spikes, psp: PSP, wanted: bool) -> Self:
        """Allocate them, with no spikes where patterns are so short that a search is as quick."""
        share = _SPAN / max(psp.leak * spikes.duration, _SPAN)
        n_kept = len(spikes) if wanted and share < _LARGEST_SHARE else 0
        size = int(np.ceil(share * len(spikes.times) / n_kept / WIDTH)) * WIDTH if n_kept else 0
        return cls(
            size,
            aligned_zeros(n_kept * size, np.uint32),
            aligned_zeros(n_kept * size, f32),
            np.full(len(spikes), np.inf),
            np.zeros(len(spikes), np.bool_),
        )


@part
def remember(
    witnesses: Witnesses, pattern: int, inputs: Ints, traces: Floats, whole: float
) -> None:
    """Keep the last of these spikes; `whole` is the sum of all their traces."""
    size, first = witnesses.size, pattern * witnesses.size
    n_kept, kept = min(size, len(inputs)), repeat(f32(0))
    own_inputs, own_traces = witnesses.inputs[first:], witnesses.traces[first:]
    last_inputs, last_traces = inputs[len(inputs) - n_kept :], traces[len(inputs) - n_kept :]
    for k in range(n_kept):
        own_inputs[k], own_traces[k] = last_inputs[k], last_traces[k]
    for k in range(np.uint64(n_kept), np.uint64(size)):
        own_traces[k] = 0
    for row in range(0, size, WIDTH):
        kept = kept + load(own_traces, row)
    rounding = (whole + 1) * (size + WIDTH) * _ROUNDING
    witnesses.doubts[pattern] = whole - lanes.total(kept) + rounding


@part
def lower_bound(witnesses: Witnesses, pattern: int, weights: Array, largest: float) -> float:
    """Return a potential that the pattern certainly reaches; no weight is beyond `largest`."""
    first, v = pattern * witnesses.size, repeat(f32(0))
    for row in range(first, first + witnesses.size, WIDTH):
        v = gather(weights, witnesses.inputs, row) * load(witnesses.traces, row) + v
    return float(lanes.total(v) - witnesses.doubts[pattern] * max(largest, _LEAST))


@part
def fetch(witnesses: Witnesses, pattern: int) -> None:
    """Start to bring a witness into the cache."""
    for row in range(pattern * witnesses.size, (pattern + 1) * witnesses.size, WIDTH):
        prefetch(witnesses.inputs, row)
        prefetch(witnesses.traces, row)
