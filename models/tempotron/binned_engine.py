"""Eq. 65 without its matrix: the area under the potential in each time bin, exactly."""

from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import offsets_from
from spikeplast.data.binning import bin_of
from spikeplast.psp import PSP
from .traces import FADED, TraceBuffer, add_trace, collect_traces


class BinnedEngine(NamedTuple):
    """Spikes by bin. A PSP's tail spans many bins, but two variables carry all the tails."""

    n_bins: int
    offsets: Ints
    inputs: Ints
    shares: Floats
    """For each spike: its share in its own bin, and the v and I that it leaves at the end."""
    carry: tuple[float, float, float]
    """The propagators over one bin."""
    yields: tuple[float, float]
    """The share in a bin from the v and from the I at its start."""
    buffer: TraceBuffer

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, n_bins: int) -> Self:
        """Divide the window into equal bins."""
        width = spikes.duration / n_bins
        bins = bin_of(spikes, spikes.times, n_bins)
        lags = np.maximum(spikes.t_start + (bins + 1) * width - spikes.times, 0)
        rows = spikes.trial_positions() * n_bins + bins
        v_decay, i_to_v, i_decay = (each.item() for each in psp.propagators(np.array([width])))
        return cls(
            n_bins,
            offsets_from(np.bincount(rows, minlength=len(spikes) * n_bins)).view(np.uint64),
            spikes.inputs,
            np.column_stack([psp.delivered(lags), *psp.propagators(lags)[1:]]),
            (v_decay, i_to_v, i_decay),
            ((1 - v_decay) / (psp.leak * psp.area), psp.delivered(np.array([width])).item()),
            TraceBuffer.empty(spikes.n_inputs),
        )

    def refresh(self, weights: Array) -> None:
        """Nothing here depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, int]:
        """Return the highest bin's depolarisation, and its row."""
        v_decay, i_to_v, i_decay = self.carry
        first = pattern * self.n_bins
        best, best_row = -np.inf, first
        v = current = 0.0
        for row in range(first, first + self.n_bins):
            area = v * self.yields[0] + current * self.yields[1]
            v, current = v * v_decay + current * i_to_v, current * i_decay
            for spike in range(self.offsets[row], self.offsets[row + 1]):
                weight = weights[self.inputs[spike]]
                area += weight * self.shares[spike, 0]
                v += weight * self.shares[spike, 1]
                current += weight * self.shares[spike, 2]
            if area > best:
                best, best_row = area, row
                if area > ceiling:
                    break
        return best, best_row

    def find_traces(self, weights: Array, pattern: int, row: int) -> tuple[Ints, Floats]:
        """Return each input's share in that bin."""
        v_decay, i_to_v, i_decay = self.carry
        of_own, of_v, of_current = 1.0, 0.0, 0.0
        n_active, shares = 0, self.shares
        while row >= pattern * self.n_bins and of_own + of_v > FADED:
            for spike in range(self.offsets[row], self.offsets[row + 1]):
                share = of_own * shares[spike, 0] + of_v * shares[spike, 1]
                share += of_current * shares[spike, 2]
                n_active = add_trace(self.buffer, n_active, self.inputs[spike], share)
            of_current = of_own * self.yields[1] + of_v * i_to_v + of_current * i_decay
            of_v = of_own * self.yields[0] + of_v * v_decay
            of_own = 0.0
            row -= 1
        return collect_traces(self.buffer, n_active)
