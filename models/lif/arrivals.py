"""Put spikes in the order in which they arrive, after their synapses' delays."""

import math

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.jit import kernel_without_allocation

_FEW = 32


@kernel_without_allocation()
def most_in_flight(times: Floats, offsets: Ints, longest_delay: float) -> int:
    """Return the most spikes that are sent within the longest delay of each other."""
    most = 0
    for trial in range(len(offsets) - 1):
        for k in range(offsets[trial], offsets[trial + 1]):
            while k - most >= offsets[trial] and times[k - most] + longest_delay >= times[k]:
                most += 1
    return most


@kernel_without_allocation()
def sort_by_time(times: Floats, labels: Ints, most_misplaced: int) -> None:
    """Shell's sort, which is insertion for spikes that are only a few places from their own."""
    step = 1
    while most_misplaced > _FEW and 3 * step + 1 < most_misplaced:
        step = 3 * step + 1
    while step:
        for k in range(step, len(times)):
            time, label, place = times[k], labels[k], k
            while place >= step and times[place - step] > time:
                times[place], labels[place] = times[place - step], labels[place - step]
                place -= step
            times[place], labels[place] = time, label
        step //= 3


@kernel_without_allocation()
def arrive(
    sent: tuple[Floats, Ints],
    delays: Floats,
    start: float,
    stop: float,
    room: tuple[Floats, Ints],
    buckets: Ints,
) -> int:
    """Write the spikes that arrive from `start` up to `stop` in order; return how many do.

    They are dealt into about as many time buckets, which leaves little to sort.
    """
    (times, inputs), (arrivals, arrived) = sent, room
    n_buckets = min(len(buckets) - 1, 2 * len(times) + 1)
    per_ms = (n_buckets - 1) / (stop - start)
    if not per_ms < math.inf:
        per_ms = 0.0
    buckets[: n_buckets + 1] = 0
    for k in range(len(times)):
        time = times[k] + delays[inputs[k]]
        if start <= time < stop:
            buckets[np.uint64((time - start) * per_ms + 1)] += 1
    fullest = 0
    for bucket in range(n_buckets):
        fullest = max(fullest, buckets[bucket + 1])
        buckets[bucket + 1] += buckets[bucket]
    count = buckets[n_buckets]
    for k in range(len(times)):
        time = times[k] + delays[inputs[k]]
        if start <= time < stop:
            own = np.uint64((time - start) * per_ms + 1) - np.uint64(1)
            place = np.uint64(buckets[own])
            arrivals[place], arrived[place] = time, inputs[k]
            buckets[own] += 1
    sort_by_time(arrivals[:count], arrived[:count], fullest)
    return int(count)
