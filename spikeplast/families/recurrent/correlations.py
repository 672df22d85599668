"""Time averages of activity and correlations, for recurrent rules."""

from typing import Any

import numpy as np

from spikeplast.arrays import Array
from spikeplast.backends.bits import popcount
from spikeplast.backends.jit import kernel
from .rule import Window

__all__ = ["add_correlation_gap"]

_STEPS_PER_WORD = 31
# Vectors lose to single additions where fewer than one target in so many has anything to add.
_SPARSE = 24


@kernel
def targets(pre: int, n_visible: int, size: int) -> tuple[Any, Any]:
    """Return the range of neurons that one projects to: all of them, or the other layer."""
    if n_visible == size:
        return np.uint64(0), np.uint64(size)
    if pre < n_visible:
        return np.uint64(n_visible), np.uint64(size)
    return np.uint64(0), np.uint64(n_visible)


@kernel
def add_outer(weights: Array, post: Array, pre: Array, n_visible: int) -> None:
    """Add post[i] * pre[j] to the weight of every synapse from j to i."""
    for j in range(len(weights)):
        factor = np.float32(pre[j])
        if factor != 0:
            first, last = targets(j, n_visible, len(weights))
            for i in range(first, last):
                weights[i, j] += np.float32(post[i]) * factor


@kernel
def add_activity_gap(values: Array, window: Window, rate: float) -> None:
    """Add rate * (<s_i(t + 1)> in the strong phase - the same in the weak phase) to values[i]."""
    strong, weak = window.strong, window.weak
    gap = np.zeros(len(values), np.int32)
    for t in range(len(strong) - 1):
        for i in range(len(gap)):
            gap[i] += strong[t + 1, i] - weak[t + 1, i]
    step = np.float32(rate / (len(strong) - 1))
    for i in range(len(gap)):
        values[i] += step * np.float32(gap[i])


@kernel
def _histories(phase: Array, start: int, n_steps: int) -> tuple[Array, Array]:
    """Pack each neuron's states into the bits of a word: before each step, and after it."""
    before = np.zeros(phase.shape[1], np.uint32)
    after = np.empty(phase.shape[1], np.uint32)
    for t in range(start, start + n_steps + 1):
        for i in range(len(before)):
            before[i] = 2 * before[i] + (phase[t, i] > 0)
    for i in range(len(before)):
        after[i] = before[i] & ((1 << n_steps) - 1)
        before[i] >>= 1
    return before, after


@kernel
def _excess(first: Any, second: Any) -> Any:
    """Return how many more bits are set in one word than in the other, in 32-bit lanes."""
    return np.float32(np.int32(popcount(np.uint32(first)) - popcount(np.uint32(second))))


@kernel
def add_correlation_gap(weights: Array, window: Window, rate: float) -> None:
    """Add rate * (<s_i(t + 1) s_j(t)> in the strong phase - the same in the weak) to weights[i, j].

    A synapse's sum over time is one population count of the two neurons' packed histories.
    """
    size, length = len(weights), len(window.strong) - 1
    step = np.float32(rate * (1 - window.off) / length)
    floats, indices = np.empty((2, size), np.float32), np.empty((3, size), np.uint32)
    extra_spikes, factors = floats[0], floats[1]
    uneven, steady, changing = indices[0], indices[1], indices[2]
    for start in range(0, length, _STEPS_PER_WORD):
        n_steps = min(_STEPS_PER_WORD, length - start)
        strong_pre, strong_post = _histories(window.strong, start, n_steps)
        weak_pre, weak_post = _histories(window.weak, start, n_steps)
        for i in range(size):
            extra_spikes[i] = _excess(strong_post[i], weak_post[i])
        n_uneven = 0
        for i in range(size):
            uneven[np.uint64(n_uneven)] = i
            n_uneven += extra_spikes[i] != 0
        # Most neurons keep one state throughout, which factors out of the sum.
        n_steady = n_changing = 0
        for j in range(size):
            strong, weak = strong_pre[j], weak_pre[j]
            is_steady = (strong == weak) & ((strong == 0) | (strong == (1 << n_steps) - 1))
            steady[np.uint64(n_steady)] = changing[np.uint64(n_changing)] = j
            factors[np.uint64(n_steady)] = factor = step * np.float32(1 if strong else window.off)
            n_steady += is_steady & (factor != 0)
            n_changing += not is_steady
        if n_uneven * _SPARSE < size:
            for i in uneven[:n_uneven]:
                extra = extra_spikes[i]
                for k in range(n_steady):
                    weights[i, steady[k]] += factors[k] * extra
        else:
            for k in range(n_steady):
                j, factor = steady[k], factors[k]
                first, last = targets(j, len(window.pattern), size)
                for i in range(first, last):
                    weights[i, j] += factor * extra_spikes[i]
        for j in changing[:n_changing]:
            first, last = targets(j, len(window.pattern), size)
            strong, weak = strong_pre[j], weak_pre[j]
            if window.off:
                for i in range(first, last):
                    weights[i, j] += step * _excess(weak_post[i] ^ weak, strong_post[i] ^ strong)
            else:
                for i in range(first, last):
                    weights[i, j] += step * _excess(strong_post[i] & strong, weak_post[i] & weak)
