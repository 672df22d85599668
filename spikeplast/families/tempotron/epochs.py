"""The epoch loop of every tempotron-like neuron.

The neuron is an `Engine`: a named tuple of arrays whose methods numba compiles into the loop.
"""

from typing import Any, Protocol

import numpy as np

from spikeplast.arrays import Array, Floats, Ints, Rng
from spikeplast.backends.jit import kernel, signed
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.parts import compiled_method
from spikeplast.backends.random import shuffle
from spikeplast.backends.references import lent
from .rule import Presentation


class Engine(Protocol):
    """A neuron together with its patterns.

    It may also define `search`, to replace `find_peaks` below, and `expect(upcoming)`. An epoch
    calls that before each pattern with those that follow, which can then be prefetched.
    """

    def refresh(self, weights: Array) -> None:
        """Update whatever depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, Any]:
        """Return a pattern's peak potential and where it lies.

        Any value below `floor` may stand for a peak that is below it. Inputs that arrive after
        the potential has passed `ceiling` are ignored.
        """

    def find_traces(self, weights: Array, pattern: int, where: Any) -> tuple[Ints, Floats]:
        """Return the active inputs (uint32) and their traces, valid until the next call."""


_expect = compiled_method("expect")
_refresh = compiled_method("refresh")
_find_peak = compiled_method("find_peak")
_find_traces = compiled_method("find_traces")


@kernel
def run_epochs(
    engine: Any,
    update: Any,
    rule: Any,
    rng: Rng,
    arrays: tuple[Array, ...],
    signs: Ints,
    order: Ints,
    threshold: float,
    reach: float,
    shunts: bool,
    first_epoch: int,
    demanded: Floats,
    good_enough: int,
    errors: Ints,
) -> int:
    """Present the patterns in random order, once for each margin in `demanded`.

    Count each epoch's errors, stop after one with at most `good_enough`, and return how many ran.
    """
    engine, rng, arrays = lent(engine), borrowed(rng), borrowed(arrays)
    weights = arrays[0]
    _refresh(engine, weights)
    for epoch in range(len(demanded)):
        shuffle(order, rng)
        n_errors = 0
        for position, pattern in enumerate(order):
            _expect(engine, order[position + 1 :])
            sign = signed(signs[pattern])
            target = threshold + sign * demanded[epoch]
            # Beyond these bounds no update is due, so the exact peak is of no interest.
            floor = target - reach if sign < 0 else -np.inf
            ceiling = threshold if shunts else target + reach if sign > 0 else np.inf
            peak, where = _find_peak(engine, weights, pattern, floor, ceiling)
            margin = sign * (peak - target)
            if margin > reach:
                continue
            n_errors += (peak > target) != (sign > 0)
            inputs, traces = _find_traces(engine, weights, pattern, where)
            event = Presentation(sign, peak, threshold, margin, first_epoch + epoch, inputs, traces)
            update(rule, event, rng, *arrays)
            _refresh(engine, weights)
        errors[epoch] = n_errors
        if n_errors <= good_enough:
            return epoch + 1
    return len(demanded)


@kernel
def find_peaks(
    engine: Any, weights: Array, peaks: Floats, threshold: float = np.nan, first: int = 0
) -> None:
    """Fill in the peaks of consecutive patterns, or with a threshold any value on their side."""
    engine, weights = lent(engine), borrowed(weights)
    floor, ceiling = (-np.inf, np.inf) if np.isnan(threshold) else (threshold, threshold)
    _refresh(engine, weights)
    for k in range(len(peaks)):
        peaks[k] = _find_peak(engine, weights, np.uint32(first + k), floor, ceiling)[0]
