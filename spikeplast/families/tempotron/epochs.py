"""The compiled training loop that all tempotron-like neurons share.

Such a neuron fires if the peak of its potential during a pattern is above a threshold. An epoch
presents every pattern once. An input's trace is its contribution to the peak, per unit of weight.

The neuron is an `Engine`: a named tuple of arrays, whose methods numba compiles into the loop.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from spikeplast.arrays import Array, Floats, Ints, Rng
from spikeplast.backends.inline_helpers import compiled_method
from spikeplast.backends.jit import kernel, signed
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.pointers import pass_by_pointer
from spikeplast.backends.random import shuffle
from .rule import Presentation


class Engine(Protocol):
    """A neuron together with its patterns.

    Two more methods are optional. `search(weights, peaks, threshold, first)` replaces
    `find_peaks` below. `expect(upcoming)` is called before each pattern with the patterns that
    follow it, so that the engine can prefetch their memory.
    """

    def refresh(self, weights: Array) -> None:
        """Update whatever depends on the weights."""

    def find_peak(
        self, weights: Array, pattern: int, floor: float, ceiling: float
    ) -> tuple[float, Any]:
        """Return a pattern's peak potential and the place of the peak for `find_traces`.

        If the peak is below `floor`, any value below `floor` may be returned. Inputs that arrive
        after the potential has passed `ceiling` are ignored.
        """

    def find_traces(self, weights: Array, pattern: int, where: Any) -> tuple[Ints, Floats]:
        """Return the active inputs (uint32) and their traces, valid until the next call."""


_expect = compiled_method("expect")
_refresh = compiled_method("refresh")
_find_peak = compiled_method("find_peak")
_find_traces = compiled_method("find_traces")


@kernel
def run_epochs(
    engine: Engine,
    update: Callable[..., None],
    rule: np.void,
    rng: Rng,
    arrays: tuple[Array, ...],
    signs: Ints,
    order: Ints,
    threshold: float,
    reach: float,
    shunts: bool,
    first_epoch: int,
    required_margins: Floats,
    target_errors: int,
    errors: Ints,
) -> int:
    """Present the patterns in random order, once for each margin in `required_margins`.

    Write each epoch's number of errors, missed margins included, to `errors`. Stop after an epoch
    with at most `target_errors` errors, and return the number of epochs that ran.

    `update` is the rule's function, `rule` its parameters, and `arrays` its state, with the
    weights first. `signs` is +1 for a pattern that should fire, and -1 for the others. The rule is
    called unless the peak is correct by more than `reach`, beyond the required margin. If the
    neuron `shunts`, it ignores all input after it has fired.
    """
    # For speed only: these avoid copies of the engine, and the counting of references.
    engine = pass_by_pointer(engine)
    rng = borrowed(rng)
    arrays = borrowed(arrays)
    weights = arrays[0]
    _refresh(engine, weights)
    for epoch in range(len(required_margins)):
        shuffle(order, rng)
        n_errors = 0
        for position, pattern in enumerate(order):
            _expect(engine, order[position + 1 :])
            sign = signed(signs[pattern])
            target = threshold + sign * required_margins[epoch]
            # Beyond these bounds the rule is not called, so the exact peak is not needed.
            floor = target - reach if sign < 0 else -np.inf
            ceiling = target + reach if sign > 0 else np.inf
            if shunts:
                ceiling = threshold
            peak, where = _find_peak(engine, weights, pattern, floor, ceiling)
            margin = sign * (peak - target)
            if margin > reach:
                continue
            if (peak > target) != (sign > 0):
                n_errors += 1
            inputs, traces = _find_traces(engine, weights, pattern, where)
            event = Presentation(
                sign=sign,
                peak=peak,
                threshold=threshold,
                margin=margin,
                epoch=first_epoch + epoch,
                inputs=inputs,
                traces=traces,
            )
            update(rule, event, rng, *arrays)
            _refresh(engine, weights)
        errors[epoch] = n_errors
        if n_errors <= target_errors:
            return epoch + 1
    return len(required_margins)


@kernel
def find_peaks(
    engine: Engine, weights: Array, peaks: Floats, threshold: float = np.nan, first: int = 0
) -> None:
    """Fill in the peaks of the patterns from `first` on.

    If a threshold is given, a result is only certain to be on the same side of it as the peak.
    """
    engine = pass_by_pointer(engine)
    weights = borrowed(weights)
    floor = -np.inf if np.isnan(threshold) else threshold
    ceiling = np.inf if np.isnan(threshold) else threshold
    _refresh(engine, weights)
    for k in range(len(peaks)):
        peaks[k], _ = _find_peak(engine, weights, np.uint32(first + k), floor, ceiling)
