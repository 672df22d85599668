"""Kernels from which recurrent rules build their updates.

A window has two phases of activity: `window.strong` under a stronger external field, and then
`window.weak` under a weaker one. Each holds states as [step, neuron], and its row 0 is the state
before its first step. A state is 1 (active) or `window.off` (-1 or 0). <x> is the average of x
over a phase's steps. A *gap* is such an average in the strong phase minus that in the weak phase.

`weights` is [post, pre] in float32, and i always indexes post and j pre. Neighbours along i are
neighbours in memory, so the inner loops run over i.
"""

import numpy as np

from spikeplast.arrays import Array
from spikeplast.backends.bits import popcount
from spikeplast.backends.jit import kernel
from .rule import Window

__all__ = ["add_correlation_gap"]

# 31 steps have 32 states, which fill a 32-bit word.
_STEPS_PER_WORD = 31
# If fewer than 1 in 24 postsynaptic neurons need a change, single additions beat vector ones.
_SPARSE_RATIO = 24


@kernel
def targets(pre: int, n_visible: int, size: int) -> tuple[np.uint64, np.uint64]:
    """Return the start and stop of the range of neurons that receive synapses from `pre`.

    That is all neurons or, in a network with hidden neurons, the other layer. The numbers are
    unsigned, so that numba does not test for negative indices and the loop can vectorise.
    """
    if n_visible == size:
        return np.uint64(0), np.uint64(size)
    if pre < n_visible:
        return np.uint64(n_visible), np.uint64(size)
    return np.uint64(0), np.uint64(n_visible)


@kernel
def add_outer(weights: Array, post: Array, pre: Array, n_visible: int) -> None:
    """Add post[i] * pre[j] to the weight of every synapse from j to i.

    Neurons from `n_visible` on are hidden; then only pairs from different layers have a synapse.
    Without hidden neurons this also writes the diagonal, which the model sets back to 0.
    """
    for j in range(len(weights)):
        factor = np.float32(pre[j])
        if factor != 0:
            start, stop = targets(j, n_visible, len(weights))
            for i in range(start, stop):
                weights[i, j] += np.float32(post[i]) * factor


@kernel
def add_activity_gap(values: Array, window: Window, rate: float) -> None:
    """Add rate * (<s_i(t + 1)> in the strong phase - the same in the weak phase) to values[i]."""
    strong = window.strong
    weak = window.weak
    n_steps = len(strong) - 1
    summed_gap = np.zeros(len(values), np.int32)
    for t in range(n_steps):
        for i in range(len(summed_gap)):
            summed_gap[i] += strong[t + 1, i] - weak[t + 1, i]
    scale = np.float32(rate / n_steps)
    for i in range(len(summed_gap)):
        values[i] += scale * np.float32(summed_gap[i])


@kernel
def _pack_states(phase: Array, first_step: int, n_steps: int) -> tuple[Array, Array]:
    """Return two words for each neuron, with one bit for each step; an active state is a 1.

    The first word holds s(t), the state before each step. The second holds s(t + 1).
    """
    before = np.zeros(phase.shape[1], np.uint32)
    after = np.empty(phase.shape[1], np.uint32)
    # Collect all n_steps + 1 states, the latest in the lowest bit.
    for t in range(first_step, first_step + n_steps + 1):
        for i in range(len(before)):
            before[i] = 2 * before[i] + (phase[t, i] > 0)
    for i in range(len(before)):
        after[i] = before[i] & ((1 << n_steps) - 1)  # without the first state
        before[i] >>= 1  # without the last state
    return before, after


@kernel
def _count_difference(first: int, second: int) -> np.float32:
    """Return the number of set bits in `first` minus that in `second`."""
    # numba would widen to 64 bits, of which only half as many fit in a vector.
    return np.float32(np.int32(popcount(np.uint32(first)) - popcount(np.uint32(second))))


@kernel
def add_correlation_gap(weights: Array, window: Window, rate: float) -> None:
    """Add rate * (<s_i(t + 1) s_j(t)> in the strong phase - the same in the weak) to weights[i, j].

    The states of up to 31 steps are packed into the bits of a word. The sum of s_i s_j over these
    steps is then a count of bits:

    - for 0/1 neurons, it is popcount(i & j);
    - for +-1 neurons, it is n_steps - 2 * popcount(i ^ j).

    Most neurons j are *steady*: they keep one state in both phases. Then s_j is a common factor,
    and only the number of spikes of neuron i matters.
    """
    size = len(weights)
    n_visible = len(window.pattern)
    phase_length = len(window.strong) - 1
    # 1 - off is the factor 2 of +-1 neurons.
    scale = np.float32(rate * (1 - window.off) / phase_length)

    # The work arrays share two allocations, since this runs after every window.
    floats = np.empty((2, size), np.float32)
    spike_gaps = floats[0]  # the spikes of neuron i in the strong phase minus those in the weak
    steady_factors = floats[1]  # scale * s_j, for each neuron in `steady`
    index_lists = np.empty((3, size), np.uint32)
    with_gap = index_lists[0]  # the neurons whose spike gap is not 0
    steady = index_lists[1]  # the steady neurons whose factor is not 0
    changing = index_lists[2]  # the neurons that are not steady

    for first_step in range(0, phase_length, _STEPS_PER_WORD):
        n_steps = min(_STEPS_PER_WORD, phase_length - first_step)
        strong_pre, strong_post = _pack_states(window.strong, first_step, n_steps)
        weak_pre, weak_post = _pack_states(window.weak, first_step, n_steps)
        for i in range(size):
            spike_gaps[i] = _count_difference(strong_post[i], weak_post[i])

        # Fill the lists. Each neuron is written at the end of a list, and stays there only if
        # the length grows. An `if` would be slower, since the processor cannot predict it.
        n_with_gap = 0
        for i in range(size):
            with_gap[np.uint64(n_with_gap)] = i
            n_with_gap += spike_gaps[i] != 0
        n_steady = 0
        n_changing = 0
        always_active = (1 << n_steps) - 1
        for j in range(size):
            strong_j = strong_pre[j]
            is_steady = (strong_j == weak_pre[j]) & ((strong_j == 0) | (strong_j == always_active))
            factor = scale * np.float32(1 if strong_j else window.off)
            steady[np.uint64(n_steady)] = j
            changing[np.uint64(n_changing)] = j
            steady_factors[np.uint64(n_steady)] = factor
            n_steady += is_steady & (factor != 0)
            n_changing += not is_steady

        # The synapses from steady neurons. Both branches add the same values to them. The first
        # also writes within a layer, where the model ignores it.
        if n_with_gap * _SPARSE_RATIO < size:
            for i in with_gap[:n_with_gap]:
                spike_gap = spike_gaps[i]
                for k in range(n_steady):
                    weights[i, steady[k]] += steady_factors[k] * spike_gap
        else:
            for k in range(n_steady):
                j = steady[k]
                factor = steady_factors[k]
                start, stop = targets(j, n_visible, size)
                for i in range(start, stop):
                    weights[i, j] += factor * spike_gaps[i]

        # The synapses from all other neurons.
        for j in changing[:n_changing]:
            start, stop = targets(j, n_visible, size)
            strong_j = strong_pre[j]
            weak_j = weak_pre[j]
            if window.off == 0:
                for i in range(start, stop):
                    gap = _count_difference(strong_post[i] & strong_j, weak_post[i] & weak_j)
                    weights[i, j] += scale * gap
            else:
                for i in range(start, stop):
                    gap = _count_difference(weak_post[i] ^ weak_j, strong_post[i] ^ strong_j)
                    weights[i, j] += scale * gap
