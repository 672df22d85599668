"""Answer many patterns once, on several threads."""

import numpy as np

from spikeplast.arrays import Floats
from spikeplast.backends.events import Events, fill_peaks
from spikeplast.backends.threads import in_pieces, thread_count
from spikeplast.data import Spikes
from spikeplast.psp import PSP

_SPIKES_PER_PIECE = 500_000


def find_peaks(spikes: Spikes, psp: PSP, weights: Floats) -> tuple[Floats, Floats]:
    """Return each pattern's peak and its time; a potential that never rises peaks at the start."""
    peaks, times = np.empty(len(spikes)), np.full(len(spikes), spikes.t_start)

    def fill(start: int, stop: int) -> None:
        fill_peaks(
            Events.in_passing(spikes, psp), weights, start, peaks[start:stop], times[start:stop]
        )

    in_pieces(fill, len(spikes), min(len(spikes.times) // _SPIKES_PER_PIECE, 4 * thread_count()))
    return peaks, times
