"""Add the synaptic delays to input spikes, and sort the spikes by their time of arrival.

A spike is "sent" when its input fires, and "arrives" one delay later. In between, it is "queued".
Times are in ms. These kernels create no arrays: the caller provides the memory.
"""

import math
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.jit import kernel_without_allocation

# Insertion sort is fastest if no spike has to move further than this.
_MAX_INSERTION_DISTANCE = 32


class InputSpikes(NamedTuple):
    """Spikes sorted by time: spike k comes from input `inputs[k]`, at `times[k]`."""

    times: Floats
    inputs: Ints


@kernel_without_allocation()
def max_queued(times: Floats, offsets: Ints, longest_delay: float) -> int:
    """Return the largest number of spikes of one trial that are sent within the longest delay.

    Trial p has the spikes `times[offsets[p] : offsets[p + 1]]`.
    """
    count = 0
    for trial in range(len(offsets) - 1):
        for k in range(offsets[trial], offsets[trial + 1]):
            # Test whether `count + 1` spikes that end with spike k fit into one delay.
            while k - count >= offsets[trial] and times[k - count] + longest_delay >= times[k]:
                count += 1
    return count


@kernel_without_allocation()
def sort_by_time(times: Floats, labels: Ints, max_distance: int) -> None:
    """Sort `times` in place with Shell's sort, and move `labels` (inputs or neurons) along.

    `max_distance` estimates how far an entry is from its sorted position. It affects only the speed
    and the order of equal times.
    """
    step = 1
    if max_distance > _MAX_INSERTION_DISTANCE:
        while 3 * step + 1 < max_distance:
            step = 3 * step + 1  # Knuth's steps: 1, 4, 13, 40, ...
    while step > 0:
        for k in range(step, len(times)):
            time = times[k]
            label = labels[k]
            position = k
            while position >= step and times[position - step] > time:
                times[position] = times[position - step]
                labels[position] = labels[position - step]
                position -= step
            times[position] = time
            labels[position] = label
        step //= 3


@kernel_without_allocation()
def sort_arrivals(
    sent: InputSpikes, delays: Floats, start: float, stop: float, out: InputSpikes, buckets: Ints
) -> int:
    """Write the spikes that arrive in [start, stop) to `out`, sorted; return how many there are.

    `delays` has an entry for each input, and `buckets` is a work array. This is a bucket sort: the
    interval is cut into more buckets than there are spikes, so that little is left to sort.
    """
    n_buckets = min(len(buckets) - 1, 2 * len(sent.times) + 1)
    buckets_per_ms = (n_buckets - 1) / (stop - start)
    if not buckets_per_ms < math.inf:  # The interval is too short to divide.
        buckets_per_ms = 0.0

    # Count the spikes of bucket b in `buckets[b + 1]`. Unsigned indices are faster, since numba
    # need not test whether they are negative.
    buckets[: n_buckets + 1] = 0
    for k in range(len(sent.times)):
        time = sent.times[k] + delays[sent.inputs[k]]
        if start <= time < stop:
            buckets[np.uint64((time - start) * buckets_per_ms + 1)] += 1

    # Sum the counts, so that `buckets[b]` is the position in `out` where bucket b starts.
    largest_count = 0
    for b in range(n_buckets):
        largest_count = max(largest_count, buckets[b + 1])
        buckets[b + 1] += buckets[b]
    count = buckets[n_buckets]

    for k in range(len(sent.times)):
        time = sent.times[k] + delays[sent.inputs[k]]
        if start <= time < stop:
            # The same expression as above, so that it rounds to the same bucket.
            bucket = np.uint64((time - start) * buckets_per_ms + 1) - np.uint64(1)
            position = np.uint64(buckets[bucket])
            out.times[position] = time
            out.inputs[position] = sent.inputs[k]
            buckets[bucket] += 1
    sort_by_time(out.times[:count], out.inputs[:count], largest_count)
    return int(count)
