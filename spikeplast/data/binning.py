"""Turn spike times into time bins.

A bin is binary (did the input fire in it?) or graded. A graded bin holds the share of the area of
each spike's postsynaptic potential (PSP) that falls into it.
"""

from collections.abc import Iterator

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.errors import InputError
from spikeplast.parameters import Count, Parameters
from spikeplast.psp import PSP
from spikeplast.units import Duration, TimeLike
from .bins import Bins
from .spikes import Spikes

# A PSP never reaches 0. Smaller shares than this are dropped, to keep the bins sparse.
_SMALLEST_SHARE = 1e-9


class _Binning(Parameters):
    """Checks the arguments of `bin_spikes`."""

    n_bins: Count
    tau_m: Duration | None
    tau_s: Duration | None


def bin_spikes(
    spikes: Spikes, n_bins: int, *, tau_m: "TimeLike | None" = None, tau_s: "TimeLike | None" = None
) -> Bins:
    """Divide each trial into equal bins, for the discrete tempotron.

    Parameters
    ----------
    spikes : Spikes
        The trials.
    n_bins : int
        The bins in a trial.
    tau_m, tau_s : time, optional
        With both, a bin holds the share of each spike's PSP that falls into it. Without them it
        holds 1 for an input that fired in it.

    Returns
    -------
    Bins

    References
    ----------
    Baldassi, Braunstein and Zecchina (2013), J. Stat. Mech. P12013, eq. 65.

    Examples
    --------
    >>> import spikeplast as sp
    >>> spikes = sp.Spikes.from_events([0, 0], [0, 1], [2.0, 17.0]).windowed("0 ms", "20 ms")
    >>> sp.bin_spikes(spikes, 2).matrix(0).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    binning = _Binning.parse({"n_bins": n_bins, "tau_m": tau_m, "tau_s": tau_s}, "")
    spikes = spikes.bounded()
    if (tau_m is None) != (tau_s is None):
        raise InputError("give both tau_m and tau_s for graded bins, or neither for binary ones")
    psp = None
    if binning.tau_m is not None and binning.tau_s is not None:
        psp = PSP.of(binning.tau_m, binning.tau_s)
    return Bins.from_matrices(
        _matrices(spikes, binning.n_bins, psp),
        like=spikes,
        t_start=spikes.t_start,
        bin_size=spikes.duration / binning.n_bins,
    )


def bin_of(spikes: Spikes, times: Floats, n_bins: int) -> Ints:
    """Return the bin that each time falls into."""
    bins = ((times - spikes.t_start) * n_bins / spikes.duration).astype(np.int64)
    return np.minimum(bins, n_bins - 1)


def _matrices(spikes: Spikes, n_bins: int, psp: PSP | None) -> Iterator[Floats]:
    """Yield each trial as [input, bin]."""
    edges = np.linspace(spikes.t_start, spikes.t_stop, n_bins + 1)
    for position in range(len(spikes)):
        times, inputs = spikes.spikes_of(position)
        matrix = np.zeros((spikes.n_inputs, n_bins))
        if psp is None:
            matrix[inputs, bin_of(spikes, times, n_bins)] = 1
        else:
            lags = edges - times[:, None]  # [spike, edge]
            np.add.at(matrix, inputs, np.diff(psp.delivered(lags)))
            matrix[matrix < _SMALLEST_SHARE] = 0
        yield matrix
