"""Sort spikes by trial, time and input, in linear time for short trials and in little memory."""

import itertools

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints

_SPIKES_AT_ONCE = 1 << 13


def in_order(offsets: Ints, rows: Ints, inputs: Ints, times: Floats) -> tuple[Ints, Floats]:
    """Return sorted inputs and times; `rows` is each spike's trial, and `offsets` their bounds."""
    by_trial = None
    if (rows[1:] < rows[:-1]).any():
        key = np.uint16 if len(offsets) <= 2**16 else np.uint32
        by_trial = np.argsort(rows.astype(key), kind="stable")
    sorted_inputs, sorted_times = np.empty(len(times), np.uint32), np.empty(len(times))
    marks = offsets[np.searchsorted(offsets, np.arange(0, len(times), _SPIKES_AT_ONCE))]
    long_trials = offsets[:-1][np.diff(offsets) > _SPIKES_AT_ONCE]
    for start, stop in itertools.pairwise(np.unique([*marks, *long_trials, len(times)])):
        taken = slice(start, stop) if by_trial is None else by_trial[start:stop]
        own_rows, into = rows[taken], (sorted_inputs[start:stop], sorted_times[start:stop])
        if own_rows[0] == own_rows[-1]:
            _sort_one_trial(inputs[taken], times[taken], *into)
        else:
            _sort_trials(own_rows, inputs[taken], times[taken], *into)
    # -0.0 and 0.0 must give the same checksum.
    sorted_times += 0.0
    return sorted_inputs, sorted_times


def _sort_trials(
    rows: Ints, inputs: Ints, times: Floats, sorted_inputs: Ints, sorted_times: Floats
) -> None:
    order = np.argsort(times)
    counted = rows - rows[0]
    order = order[np.argsort(counted.astype(np.min_scalar_type(counted[-1]))[order], kind="stable")]
    sorted_inputs[:], sorted_times[:] = inputs[order], times[order]
    _break_ties(sorted_inputs, (sorted_times[1:] == sorted_times[:-1]) & (rows[1:] == rows[:-1]))


def _sort_one_trial(inputs: Ints, times: Floats, sorted_inputs: Ints, sorted_times: Floats) -> None:
    """It may be a whole recording, so the order is freed before the times are copied."""
    is_sorted = not (times[1:] < times[:-1]).any()
    sorted_inputs[:] = inputs if is_sorted else inputs[np.argsort(times)]
    sorted_times[:] = times
    if not is_sorted:
        sorted_times.sort()
    cuts = np.searchsorted(sorted_times, sorted_times[::_SPIKES_AT_ONCE])
    for start, stop in itertools.pairwise(np.unique([*cuts, len(times)])):
        own = sorted_times[start:stop]
        _break_ties(sorted_inputs[start:stop], own[1:] == own[:-1])


def _break_ties(inputs: Ints, ties_with_next: Bools) -> None:
    """Simultaneous spikes share a rank, within which their inputs decide."""
    follows = np.zeros(len(inputs) + 1, bool)
    follows[1:-1] = ties_with_next
    tied = np.flatnonzero(follows[:-1] | follows[1:])
    ranks = np.cumsum(~follows[tied], dtype=np.uint64) << np.uint64(32)
    inputs[tied] = np.sort(ranks | inputs[tied]).astype(np.uint32)
