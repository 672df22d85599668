"""Find a pattern's peak over time bins, from the exact area under the potential in each bin.

This is eq. 65 of Baldassi, Braunstein and Zecchina (2013) without its matrix. A spike's share in a
bin is the fraction of its PSP's area that lies in that bin. A bin's level is the sum of these
shares times the weights.

A PSP spans many bins, but the potential v and the current I at the start of a bin sum up all
earlier spikes. The class implements `families.tempotron.epochs.Engine`.
"""

from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import offsets_from
from spikeplast.data.binning import bin_of
from spikeplast.psp import PSP
from .traces import FADED, TraceBuffer, add_trace, collect_traces

# The columns of `BinnedEngine.shares`.
_IN_OWN_BIN = 0
_IN_V = 1
_IN_CURRENT = 2


class BinnedEngine(NamedTuple):
    """Spikes grouped by row. The row of a pattern's bin is `pattern * n_bins + bin`."""

    n_bins: int
    offsets: Ints
    """Row r has the spikes from `offsets[r]` up to `offsets[r + 1]`."""
    inputs: Ints
    shares: Floats
    """For each spike: its share in its own bin, and the v and the I it leaves at that bin's end."""
    v_decay: float
    i_to_v: float
    i_decay: float
    """Over one bin, v becomes `v * v_decay + I * i_to_v`, and I becomes `I * i_decay`."""
    level_per_v: float
    level_per_current: float
    """What the v and the I at the start of a bin add to its level."""
    buffer: TraceBuffer

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, n_bins: int) -> Self:
        """Divide the window into equal bins."""
        width = spikes.duration / n_bins
        bins = bin_of(spikes, spikes.times, n_bins)
        until_bin_end = np.maximum(spikes.t_start + (bins + 1) * width - spikes.times, 0)
        _, in_v, in_current = psp.propagators(until_bin_end)
        rows = spikes.trial_positions() * n_bins + bins
        spikes_per_row = np.bincount(rows, minlength=len(spikes) * n_bins)
        v_decay, i_to_v, i_decay = (each.item() for each in psp.propagators(np.array([width])))
        return cls(
            n_bins=n_bins,
            # An unsigned index saves numba's test for a negative one.
            offsets=offsets_from(spikes_per_row).view(np.uint64),
            inputs=spikes.inputs,
            shares=np.column_stack([psp.delivered(until_bin_end), in_v, in_current]),
            v_decay=v_decay,
            i_to_v=i_to_v,
            i_decay=i_decay,
            level_per_v=(1 - v_decay) / (psp.leak * psp.area),
            level_per_current=psp.delivered(np.array([width])).item(),
            buffer=TraceBuffer.empty(spikes.n_inputs),
        )

    def refresh(self, weights: Array) -> None:
        """Do nothing, since nothing here depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, int]:
        """Return the highest level and its row. Stop at the first level above `ceiling`."""
        first_row = pattern * self.n_bins
        best = -np.inf
        best_row = first_row
        v = 0.0
        current = 0.0
        for row in range(first_row, first_row + self.n_bins):
            level = v * self.level_per_v + current * self.level_per_current
            v = v * self.v_decay + current * self.i_to_v
            current = current * self.i_decay
            for spike in range(self.offsets[row], self.offsets[row + 1]):
                weight = weights[self.inputs[spike]]
                level += weight * self.shares[spike, _IN_OWN_BIN]
                v += weight * self.shares[spike, _IN_V]
                current += weight * self.shares[spike, _IN_CURRENT]
            if level > best:
                best = level
                best_row = row
                if level > ceiling:
                    break
        return best, best_row

    def find_traces(self, weights: Array, pattern: int, row: int) -> tuple[Ints, Floats]:
        """Return the inputs that have a share in the bin of this row, and their shares."""
        # Go back through the bins. These factors say what a spike's three shares add to the level
        # of the wanted bin.
        own_factor = 1.0
        v_factor = 0.0
        current_factor = 0.0
        n_active = 0
        shares = self.shares
        while row >= pattern * self.n_bins and own_factor + v_factor > FADED:
            for spike in range(self.offsets[row], self.offsets[row + 1]):
                share = own_factor * shares[spike, _IN_OWN_BIN] + v_factor * shares[spike, _IN_V]
                share += current_factor * shares[spike, _IN_CURRENT]
                n_active = add_trace(self.buffer, n_active, self.inputs[spike], share)
            current_factor = (
                own_factor * self.level_per_current
                + v_factor * self.i_to_v
                + current_factor * self.i_decay
            )
            v_factor = own_factor * self.level_per_v + v_factor * self.v_decay
            own_factor = 0.0
            row -= 1
        return collect_traces(self.buffer, n_active)
