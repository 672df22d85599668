"""Prove cheaply that a pattern still makes the tempotron fire, so that it needs no search.

The peak of the potential is at least the potential at any one moment. Most patterns that should
fire do so at the same moment, epoch after epoch.

A pattern's witness is the last few spikes before the peak at which it last learned, each with its
trace: its contribution to the potential at that moment, per unit of weight. With the present
weights, these give a lower bound for the peak. The sums use 16 vector lanes in single precision.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy import float32 as f32

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.backends import lanes
from spikeplast.backends.inline_helpers import inline_helper
from spikeplast.backends.lanes import SINGLE_LANES as WIDTH, aligned_zeros, gather, load, repeat
from spikeplast.backends.llvm import prefetch
from spikeplast.data import Spikes
from spikeplast.psp import PSP

# A witness covers this many time constants. Older spikes give a few thousandths of the potential.
_SPAN = 6.0
# If a witness would hold a larger share of a pattern's spikes, a search is as fast.
_LARGEST_SHARE = 0.3
# A bound on the relative rounding error that one term adds.
_ROUNDING = 2.0**-22
# Products with smaller weights underflow, so their error does not shrink with the weights.
_LEAST_WEIGHT = 1e-20


class Witnesses(NamedTuple):
    """The witnesses of all patterns."""

    size: int
    """The number of spikes in each witness. It is 0 if witnesses are not used."""
    inputs: Ints
    """[pattern, spike], flattened."""
    traces: Array
    """[pattern, spike], flattened."""
    error_bounds: Floats
    """For each pattern, how much older spikes and rounding can lower the sum, if |weights| <= 1.

    It is infinite while the pattern has no witness.
    """
    sufficed: Bools
    """For each pattern, whether the witness made its last search unnecessary."""

    @classmethod
    def empty(cls, spikes: Spikes, psp: PSP, wanted: bool) -> Self:
        """Allocate the witnesses. They hold no spikes if they are not wanted or would not help."""
        n_patterns = len(spikes)
        share = _SPAN / max(psp.leak * spikes.duration, _SPAN)
        size = 0
        if wanted and n_patterns and share < _LARGEST_SHARE:
            size = int(np.ceil(share * len(spikes.times) / n_patterns / WIDTH)) * WIDTH
        return cls(
            size=size,
            inputs=aligned_zeros(n_patterns * size, np.uint32),
            traces=aligned_zeros(n_patterns * size, f32),
            error_bounds=np.full(n_patterns, np.inf),
            sufficed=np.zeros(n_patterns, np.bool_),
        )


@inline_helper
def store_witness(
    witnesses: Witnesses, pattern: int, inputs: Ints, traces: Floats, trace_sum: float
) -> None:
    """Make the last of these spikes the pattern's witness. `trace_sum` is over all of them."""
    size = witnesses.size
    n_kept = min(size, len(inputs))
    own_inputs = witnesses.inputs[pattern * size :]
    own_traces = witnesses.traces[pattern * size :]
    last_inputs = inputs[len(inputs) - n_kept :]
    last_traces = traces[len(inputs) - n_kept :]
    for k in range(n_kept):
        own_inputs[k] = last_inputs[k]
        own_traces[k] = last_traces[k]
    for k in range(np.uint64(n_kept), np.uint64(size)):
        own_traces[k] = 0
    kept_sum = repeat(f32(0))
    for row in range(0, size, WIDTH):
        kept_sum = kept_sum + load(own_traces, row)
    rounding = (trace_sum + 1) * (size + WIDTH) * _ROUNDING
    witnesses.error_bounds[pattern] = trace_sum - lanes.total(kept_sum) + rounding


@inline_helper
def lower_bound(witnesses: Witnesses, pattern: int, weights: Array, largest_weight: float) -> float:
    """Return a potential that the pattern certainly reaches, if |weights| <= `largest_weight`."""
    start = pattern * witnesses.size
    v = repeat(f32(0))
    for row in range(start, start + witnesses.size, WIDTH):
        v = gather(weights, witnesses.inputs, row) * load(witnesses.traces, row) + v
    error = witnesses.error_bounds[pattern] * max(largest_weight, _LEAST_WEIGHT)
    return float(lanes.total(v) - error)


@inline_helper
def prefetch_witness(witnesses: Witnesses, pattern: int) -> None:
    """Start to load a pattern's witness into the processor's cache."""
    for row in range(pattern * witnesses.size, (pattern + 1) * witnesses.size, WIDTH):
        prefetch(witnesses.inputs, row)
        prefetch(witnesses.traces, row)
