"""Compute a tempotron's potential at evenly spaced moments only.

The neuron has a potential v and a current I. A step is the time from one moment to the next. The
neuron is linear, so all spikes of one input in one step act as a single kick to v and I at the
end of that step. An input's trace is the potential that it would cause with a weight of 1.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends.jit import kernel, kernel_without_allocation
from spikeplast.data import Spikes
from spikeplast.psp import PSP

# Smaller values are set to 0. They change nothing in float32, and would slow its arithmetic down.
_NEGLIGIBLE = 1e-12


class Kicks(NamedTuple):
    """For each step of each trial, one kick for each input that spiked in it."""

    offsets: Ints
    """The kicks of step m of trial p begin at `offsets[p * n_moments + m]`."""
    inputs: Ints
    into_v: Array
    into_current: Array
    """What each kick adds to v and to I, per unit of weight."""
    v_decay: float
    i_to_v: float
    i_decay: float
    """Over one step, v becomes `v * v_decay + I * i_to_v`, and I becomes `I * i_decay`."""
    n_moments: int

    @classmethod
    def of(cls, spikes: Spikes, psp: PSP, moments: Floats, dtype: DTypeLike = np.float64) -> Self:
        """Collect the spikes up to the last moment. The first step takes all that come earlier."""
        n_spikes = len(spikes.times)
        # With a single moment, the spacing is never used.
        spacing = moments[1] - moments[0] if len(moments) > 1 else 1.0
        factors = np.concatenate(psp.propagators(np.array([spacing])))
        v_decay, i_to_v, i_decay = np.where(factors > _NEGLIGIBLE, factors, 0).astype(dtype)
        kicks = cls(
            offsets=np.zeros(len(spikes) * len(moments) + 1, np.int64),
            inputs=np.empty(n_spikes, np.uint32),
            into_v=np.empty(n_spikes, dtype),
            into_current=np.empty(n_spikes, dtype),
            v_decay=v_decay,
            i_to_v=i_to_v,
            i_decay=i_decay,
            n_moments=len(moments),
        )
        _fill(kicks, spikes.offsets, spikes.times, spikes.inputs, spikes.n_inputs, psp, moments)
        return kicks


@kernel
def _fill(
    kicks: Kicks,
    offsets: Ints,
    times: Floats,
    inputs: Ints,
    n_inputs: int,
    psp: PSP,
    moments: Floats,
) -> None:
    """Fill in the arrays of `kicks`. The spikes of trial p begin at `offsets[p]`."""
    latest_kick = np.full(n_inputs, -1)
    n_kicks = 0
    step_offsets = kicks.offsets
    kick_inputs = kicks.inputs
    into_v = kicks.into_v
    into_current = kicks.into_current
    for trial in range(len(offsets) - 1):
        spike = offsets[trial]
        for step in range(len(moments)):
            first_kick = n_kicks
            last_lag = -1.0
            v = 0.0
            current = 0.0
            while spike < offsets[trial + 1] and times[spike] <= moments[step]:
                lag = moments[step] - times[spike]
                source = inputs[spike]
                # In a recording, many spikes have the same time, and share these exponentials.
                if lag != last_lag:
                    # v decays at the rate `leak`, and I at the rate `leak + excess`.
                    v_decay = math.exp(-psp.leak * lag)
                    excess_loss = -math.expm1(-psp.excess * lag)
                    v = v_decay * excess_loss * (psp.gain / psp.excess)
                    current = v_decay * (1 - excess_loss)
                    v = v if v > _NEGLIGIBLE else 0.0
                    current = current if current > _NEGLIGIBLE else 0.0
                if latest_kick[source] < first_kick:
                    latest_kick[source] = n_kicks
                    kick_inputs[n_kicks] = source
                    into_v[n_kicks] = 0
                    into_current[n_kicks] = 0
                    n_kicks += 1
                into_v[latest_kick[source]] += v
                into_current[latest_kick[source]] += current
                spike += 1
                last_lag = lag
            step_offsets[trial * len(moments) + step + 1] = n_kicks


def trace_statistics(kicks: Kicks, n_inputs: int) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each input's trace, over all moments."""
    sums = np.zeros(n_inputs)
    squares = np.zeros(n_inputs)
    _add_up_traces(kicks, sums, squares, v=np.zeros(n_inputs), current=np.zeros(n_inputs))
    n_steps = len(kicks.offsets) - 1
    mean = sums / n_steps
    return mean, np.sqrt(np.maximum(squares / n_steps - mean**2, 0))


@kernel_without_allocation()
def _add_up_traces(kicks: Kicks, sums: Floats, squares: Floats, v: Floats, current: Floats) -> None:
    """Add each input's trace, and its square, at every moment. The last two are working memory."""
    for first in range(0, len(kicks.offsets) - 1, kicks.n_moments):
        v[:] = 0
        current[:] = 0
        for step in range(first, first + kicks.n_moments):
            for k in range(kicks.offsets[step], kicks.offsets[step + 1]):
                v[kicks.inputs[k]] += kicks.into_v[k]
                current[kicks.inputs[k]] += kicks.into_current[k]
            for i in range(len(v)):
                trace = v[i] if v[i] > _NEGLIGIBLE else 0.0
                drive = current[i] if current[i] > _NEGLIGIBLE else 0.0
                sums[i] += trace
                squares[i] += trace * trace
                v[i] = kicks.v_decay * trace + kicks.i_to_v * drive
                current[i] = kicks.i_decay * drive


@kernel_without_allocation()
def fill_potentials(kicks: Kicks, weights: Floats, potentials: Floats, current: Floats) -> None:
    """Fill in `potentials` as [step, neuron], for `weights` as [input, neuron].

    `current` is working memory, with one value for each neuron.
    """
    for step in range(len(potentials)):
        v = potentials[step]
        if step % kicks.n_moments == 0:
            # A new trial starts from rest.
            v[:] = 0
            current[:] = 0
        else:
            before = potentials[step - 1]
            for n in range(len(v)):
                v[n] = kicks.v_decay * before[n] + kicks.i_to_v * current[n]
                current[n] *= kicks.i_decay
        for k in range(kicks.offsets[step], kicks.offsets[step + 1]):
            input_weights = weights[kicks.inputs[k]]
            into_v = kicks.into_v[k]
            into_current = kicks.into_current[k]
            for n in range(len(v)):
                v[n] += into_v * input_weights[n]
                current[n] += into_current * input_weights[n]
