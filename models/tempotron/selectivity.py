"""Measure how well each input's spike counts tell the classes apart."""

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.data import Spikes

_QUARTERS = 4


def selectivity_of(spikes: Spikes) -> Floats:
    """Return each input's variance between the classes, divided by its variance within them.

    The variances are of the spike counts in each quarter of a trial, summed over the quarters.
    """
    labels = np.asarray(spikes.labels)
    n_cells = _QUARTERS * spikes.n_inputs
    sums = np.zeros((len(spikes.classes), n_cells))
    squares = np.zeros(n_cells)
    _add_up_counts(
        offsets=spikes.offsets,
        times=spikes.times,
        inputs=spikes.inputs,
        labels=labels,
        t_start=spikes.t_start,
        quarters_per_ms=_QUARTERS / spikes.duration,
        sums=sums,
        squares=squares,
        counts=np.zeros(n_cells),
    )
    # The sums of squares of a one-way analysis of variance.
    class_sizes = np.maximum(np.bincount(labels, minlength=len(sums)), 1)[:, None]
    of_class_means = (sums**2 / class_sizes).sum(axis=0)
    of_grand_mean = sums.sum(axis=0) ** 2 / len(labels)
    between = _sum_by_input(of_class_means - of_grand_mean)
    within = _sum_by_input(squares - of_class_means)
    # An input with a few spikes, all in one class by chance, must not stand out.
    floor = 0.1 * within.mean() + 0.001 * between.mean()
    if floor == 0:
        floor = 1.0
    return np.asarray(between / (within + floor))


def _sum_by_input(cells: Floats) -> Floats:
    """Add up each input's quarters. Rounding could make a sum negative."""
    return np.asarray(np.maximum(cells.reshape(-1, _QUARTERS).sum(axis=1), 0))


@kernel_without_allocation()
def _add_up_counts(
    offsets: Ints,
    times: Floats,
    inputs: Ints,
    labels: Ints,
    t_start: float,
    quarters_per_ms: float,
    sums: Floats,
    squares: Floats,
    counts: Floats,
) -> None:
    """Add each trial's counts to `sums` as [class, cell], and their squares to `squares`.

    A cell is one quarter of one input. `counts` is working memory, and must be all 0.
    """
    for trial in range(len(labels)):
        for k in range(offsets[trial], offsets[trial + 1]):
            quarter = min(max(int((times[k] - t_start) * quarters_per_ms), 0), _QUARTERS - 1)
            counts[np.uint64(_QUARTERS * inputs[k] + quarter)] += 1
        class_sums = sums[labels[trial]]
        for cell in range(len(counts)):
            class_sums[cell] += counts[cell]
            squares[cell] += counts[cell] ** 2
            counts[cell] = 0
