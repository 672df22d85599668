"""How much each input's rate tells the classes apart."""

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.data import Spikes

_PARTS = 4


def selectivity_of(spikes: Spikes) -> Floats:
    """Return the variance between the classes over that within, of counts in a trial's quarters."""
    labels, size = np.asarray(spikes.labels), _PARTS * spikes.n_inputs
    sums, squares = np.zeros((len(spikes.classes), size)), np.zeros(size)
    grid = spikes.t_start, _PARTS / spikes.duration
    _count(spikes.offsets, spikes.times, spikes.inputs, labels, grid, sums, squares, np.zeros(size))
    sizes = np.maximum(np.bincount(labels, minlength=len(sums)), 1)[:, None]
    explained = (sums**2 / sizes).sum(axis=0)
    between, within = (
        np.maximum(each.reshape(-1, _PARTS).sum(axis=1), 0)
        for each in (explained - sums.sum(axis=0) ** 2 / len(labels), squares - explained)
    )
    # An input with a few spikes, all in one class by chance, must not stand out.
    floor = 0.1 * within.mean() + 0.001 * between.mean()
    return np.asarray(between / (within + (floor or 1.0)))


@kernel_without_allocation()
def _count(
    offsets: Ints,
    times: Floats,
    inputs: Ints,
    labels: Ints,
    grid: tuple[float, float],
    sums: Floats,
    squares: Floats,
    counts: Floats,
) -> None:
    for trial in range(len(labels)):
        for k in range(offsets[trial], offsets[trial + 1]):
            part = min(max(int((times[k] - grid[0]) * grid[1]), 0), _PARTS - 1)
            counts[np.uint64(_PARTS * inputs[k] + part)] += 1
        own = sums[labels[trial]]
        for cell in range(len(counts)):
            own[cell] += counts[cell]
            squares[cell] += counts[cell] ** 2
            counts[cell] = 0
