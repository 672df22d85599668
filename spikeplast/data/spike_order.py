"""Sort spikes by trial, then by time, then by input.

`np.lexsort` gives the same order, but is slower and needs more memory. Here the spikes are first
grouped by trial. They are then sorted in small batches, which fit the processor's cache. A batch is
either several short trials or one long trial.

Each array has one value for each spike: `rows` is the position of its trial, `inputs` its input,
and `times` its time. After sorting, trial p has the spikes from `offsets[p]` to `offsets[p + 1]`.
"""

import itertools

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints

_BATCH_SIZE = 1 << 13


def sort_spikes(offsets: Ints, rows: Ints, inputs: Ints, times: Floats) -> tuple[Ints, Floats]:
    """Return the sorted inputs and times, as new arrays."""
    by_trial = None
    if (rows[1:] < rows[:-1]).any():
        # NumPy sorts 16-bit integers in linear time.
        key_type = np.uint16 if len(offsets) <= 2**16 else np.uint32
        by_trial = np.argsort(rows.astype(key_type), kind="stable")
    sorted_inputs = np.empty(len(times), np.uint32)
    sorted_times = np.empty(len(times))
    for start, stop in itertools.pairwise(_batch_edges(offsets, len(times))):
        batch = slice(start, stop)
        source = batch if by_trial is None else by_trial[batch]
        batch_rows = rows[source]
        inputs_out = sorted_inputs[batch]
        times_out = sorted_times[batch]
        if batch_rows[0] == batch_rows[-1]:
            _sort_one_trial(inputs[source], times[source], inputs_out, times_out)
        else:
            _sort_trials(batch_rows, inputs[source], times[source], inputs_out, times_out)
    # This turns -0.0 into 0.0, so that both give the same checksum.
    sorted_times += 0.0
    return sorted_inputs, sorted_times


def _batch_edges(offsets: Ints, n_spikes: int) -> Ints:
    """Return where the batches start, and where the last ends. No batch splits a trial."""
    regular_starts = offsets[np.searchsorted(offsets, np.arange(0, n_spikes, _BATCH_SIZE))]
    long_trial_starts = offsets[:-1][np.diff(offsets) > _BATCH_SIZE]
    return np.unique([*regular_starts, *long_trial_starts, n_spikes])


def _sort_trials(
    rows: Ints, inputs: Ints, times: Floats, inputs_out: Ints, times_out: Floats
) -> None:
    """Sort several trials; `rows` is already sorted."""
    by_time = np.argsort(times)
    rows_from_0 = rows - rows[0]
    small_rows = rows_from_0.astype(np.min_scalar_type(rows_from_0[-1]))
    order = by_time[np.argsort(small_rows[by_time], kind="stable")]
    inputs_out[:] = inputs[order]
    times_out[:] = times[order]
    _break_ties(inputs_out, (times_out[1:] == times_out[:-1]) & (rows[1:] == rows[:-1]))


def _sort_one_trial(inputs: Ints, times: Floats, inputs_out: Ints, times_out: Floats) -> None:
    """Sort one trial, which may be a whole recording."""
    if (times[1:] < times[:-1]).any():
        # The times are sorted again in place, so that the result of `argsort` is freed early.
        inputs_out[:] = inputs[np.argsort(times)]
        times_out[:] = times
        times_out.sort()
    else:
        inputs_out[:] = inputs
        times_out[:] = times
    # These parts never separate two equal times.
    part_starts = np.searchsorted(times_out, times_out[::_BATCH_SIZE])
    for start, stop in itertools.pairwise(np.unique([*part_starts, len(times)])):
        part_times = times_out[start:stop]
        _break_ties(inputs_out[start:stop], part_times[1:] == part_times[:-1])


def _break_ties(inputs: Ints, ties_with_next: Bools) -> None:
    """Sort the inputs within each group of simultaneous spikes, in place."""
    ties_with_previous = np.zeros(len(inputs) + 1, bool)
    ties_with_previous[1:-1] = ties_with_next
    tied = np.flatnonzero(ties_with_previous[:-1] | ties_with_previous[1:])
    groups = np.cumsum(~ties_with_previous[tied], dtype=np.uint64)
    # One key has the group in its upper 32 bits, and the input in its lower 32 bits.
    keys = (groups << np.uint64(32)) | inputs[tied]
    inputs[tied] = np.sort(keys).astype(np.uint32)
