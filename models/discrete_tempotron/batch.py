"""Answer many patterns once, on several threads."""

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.threads import in_pieces, thread_count
from spikeplast.data import Bins

from .engines import SparseBins, fill_peaks

_ENTRIES_PER_PIECE = 2_000_000


def find_peaks(bins: Bins, weights: Floats) -> tuple[Floats, Ints]:
    """Return each pattern's highest depolarisation, and the first bin that has it."""
    engine = SparseBins.of(bins)
    peaks, highest = np.empty(len(bins)), np.empty(len(bins), np.int64)

    def fill(start: int, stop: int) -> None:
        fill_peaks(engine, weights, start, peaks[start:stop], highest[start:stop])

    in_pieces(fill, len(bins), min(len(bins.inputs) // _ENTRIES_PER_PIECE, 4 * thread_count()))
    return peaks, highest
