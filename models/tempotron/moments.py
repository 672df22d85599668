"""Spikes as kicks to a potential that is looked at only at evenly spaced moments."""

import math
from typing import NamedTuple, Self

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends.jit import kernel, kernel_without_allocation
from spikeplast.data import Spikes
from spikeplast.psp import PSP

# Float32 kernels would be slowed by smaller numbers, and gain nothing from them.
_NEGLIGIBLE = 1e-12


class Kicks(NamedTuple):
    """For each step from one moment to the next, the inputs that fired in it, each once."""

    offsets: Ints
    """Step m of trial p has the entries from `offsets[p * n_moments + m]` on."""
    inputs: Ints
    into_v: Array
    """What an input's spikes have added to the potential by the step's end, per unit of weight."""
    into_current: Array
    carried: Array
    """How much of the potential, of the current into it, and of the current, outlasts a step."""
    n_moments: int

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, moments: Floats, dtype: type = np.float64) -> Self:
        """Lay out the spikes up to the last moment; the first step takes all before it."""
        size, spacing = len(spikes.times), float(np.ptp(moments[:2])) or 1.0
        carried = np.concatenate(psp.propagators(np.array([spacing])))
        kicks = cls(
            np.zeros(len(spikes) * len(moments) + 1, np.int64),
            np.empty(size, np.uint32),
            np.empty(size, dtype),
            np.empty(size, dtype),
            np.where(carried > _NEGLIGIBLE, carried, 0).astype(dtype),
            len(moments),
        )
        _lay_out(kicks, spikes.offsets, spikes.times, spikes.inputs, spikes.n_inputs, psp, moments)
        return kicks


@kernel
def _lay_out(
    kicks: Kicks,
    offsets: Ints,
    times: Floats,
    inputs: Ints,
    n_inputs: int,
    psp: PSP,
    moments: Floats,
) -> None:
    entry_of, n_entries = np.full(n_inputs, -1), 0
    starts, kicked, into_v, into_current = kicks[:4]
    for trial in range(len(offsets) - 1):
        spike = offsets[trial]
        for step in range(len(moments)):
            first, last_lag, v, current = n_entries, -1.0, 0.0, 0.0
            while spike < offsets[trial + 1] and times[spike] <= moments[step]:
                lag, source = moments[step] - times[spike], inputs[spike]
                # On a recording's clock, many spikes share their time.
                if lag != last_lag:
                    slow, gone = math.exp(-psp.leak * lag), -math.expm1(-psp.excess * lag)
                    v, current = slow * gone * (psp.gain / psp.excess), slow * (1 - gone)
                    v, current = v * (v > _NEGLIGIBLE), current * (current > _NEGLIGIBLE)
                if entry_of[source] < first:
                    entry_of[source], kicked[n_entries] = n_entries, source
                    into_v[n_entries] = into_current[n_entries] = 0
                    n_entries += 1
                into_v[entry_of[source]] += v
                into_current[entry_of[source]] += current
                spike, last_lag = spike + 1, lag
            starts[trial * len(moments) + step + 1] = n_entries


def trace_statistics(kicks: Kicks, n_inputs: int) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each input's trace, over all moments."""
    totals = np.zeros((2, n_inputs))
    _add_up_traces(kicks, *totals, *np.zeros((2, n_inputs)))
    mean, square = totals / (len(kicks.offsets) - 1)
    return mean, np.sqrt(np.maximum(square - mean**2, 0))


@kernel_without_allocation()
def _add_up_traces(kicks: Kicks, sums: Floats, squares: Floats, v: Floats, current: Floats) -> None:
    offsets, inputs, into_v, into_current, carried, n_moments = kicks
    keep_v, flow, keep_current = carried[0], carried[1], carried[2]
    for first in range(0, len(offsets) - 1, n_moments):
        v[:] = current[:] = 0
        for step in range(first, first + n_moments):
            for k in range(offsets[step], offsets[step + 1]):
                v[inputs[k]] += into_v[k]
                current[inputs[k]] += into_current[k]
            for i in range(len(v)):
                trace = v[i] if v[i] > _NEGLIGIBLE else 0.0
                drive = current[i] if current[i] > _NEGLIGIBLE else 0.0
                sums[i] += trace
                squares[i] += trace * trace
                v[i], current[i] = keep_v * trace + flow * drive, keep_current * drive


@kernel_without_allocation()
def fill_potentials(kicks: Kicks, weights: Floats, potentials: Floats, current: Floats) -> None:
    """Work out `potentials` as [step, neuron], for `weights` as [input, neuron]."""
    offsets, inputs, into_v, into_current, carried, n_moments = kicks
    for step in range(len(potentials)):
        v = potentials[step]
        if step % n_moments:
            before = potentials[step - 1]
            for n in range(len(v)):
                v[n] = carried[0] * before[n] + carried[1] * current[n]
                current[n] *= carried[2]
        else:
            v[:] = current[:] = 0
        for k in range(offsets[step], offsets[step + 1]):
            row, to_v, to_current = weights[inputs[k]], into_v[k], into_current[k]
            for n in range(len(v)):
                v[n] += to_v * row[n]
                current[n] += to_current * row[n]
