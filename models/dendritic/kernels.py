"""The compiled loops: patterns are bits that mask the weights, and branches go eight at a time."""

from typing import Any, NamedTuple

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, Ints, Rng
from spikeplast.backends.bits import masked_sums, unpack_word
from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.jit import kernel_without_allocation
from spikeplast.backends.lanes import exceeds, larger, load, repeat, smaller, store, total
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.random import shuffle
from spikeplast.families.dendritic import DendriticPresentation

POLSKY, STEP, RAMPS = range(3)

_loop = kernel_without_allocation()
_inlined = kernel_without_allocation(forceinline=True)


class Tree(NamedTuple):
    """A neuron, with its branches padded to a multiple of eight."""

    weights: Floats
    present: Floats
    """1 for a branch, 0 for padding."""
    scales: Floats
    offsets: Floats
    """A branch's input is its summed weights times its scale, less its offset."""
    soma_scale: float
    soma_offset: float
    kind: int
    """POLSKY, STEP or RAMPS."""
    shape: Floats
    """x_min and gamma; or the offset, then start, stop and gain of each ramp."""
    inputs: Floats
    slopes: Floats
    """Those of the last pattern."""


@_inlined
def _transfer(kind: int, shape: Floats, x: Any) -> tuple[Any, Any]:
    """Return the output and the slope."""
    if kind == POLSKY:
        x_min, gamma = shape[0], shape[1]
        fall = exp_and_expm1_of_minus(smaller(gamma * larger(x - x_min, 0.0), 40.0))[1]
        rise = fall / (-2.0 - fall)  # tanh(u / 2), from exp(-u) - 1
        steep = (1 - x_min) * gamma / 2 * (1.0 - rise * rise)
        below = exceeds(x_min, x)
        output = smaller(larger(x, 0.0), x_min) + (1 - x_min) * rise
        return output, below * exceeds(x, 0.0) + (1.0 - below) * steep
    if kind == STEP:
        return exceeds(x, 0.0), repeat(0.0)
    output, slope = repeat(shape[0]), repeat(0.0)
    for at in range(1, len(shape), 3):
        start, stop, gain = shape[at], shape[at + 1], shape[at + 2]
        output = output + gain * smaller(larger(x, start), stop)
        slope = slope + gain * (exceeds(x, start) - exceeds(x, stop))
    return output, slope


@_inlined
def _soma(tree: Tree, bits: Array, start: int) -> float:
    """Return the somatic input for the pattern whose bits begin at `start`."""
    n_rows, width = tree.weights.shape
    row_bytes = width // LANES
    for row in range(0, n_rows, LANES):
        sums = masked_sums(tree.weights, row, bits, start + row * row_bytes, row_bytes)
        store(tree.inputs, row, sums * load(tree.scales, row) - load(tree.offsets, row))
    # In a loop of their own, the transfers' long chains of operations overlap.
    outputs = repeat(0.0)
    for row in range(0, n_rows, LANES):
        output, slope = _transfer(tree.kind, tree.shape, load(tree.inputs, row))
        store(tree.slopes, row, slope)
        outputs = outputs + output * load(tree.present, row)
    soma: float = (total(outputs) - tree.soma_offset) * tree.soma_scale
    return soma


@_loop
def find_somas(tree: Tree, bits: Array, somas: Floats) -> None:
    """Fill in the somatic input of every pattern."""
    for pattern in range(len(somas)):
        somas[pattern] = _soma(tree, bits, pattern * bits.shape[1])


@_loop
def run_epochs(
    tree: Tree,
    bits: Array,
    signs: Ints,
    order: Ints,
    update: Any,
    rule: Any,
    views: DendriticPresentation,
    rng: Rng,
    arrays: tuple[Array, ...],
    reach: float,
    annealing: Floats,
    errors: Ints,
) -> int:
    """Present the patterns in random order, once for each factor in `annealing`.

    Count each epoch's errors, stop after one that has none, and return how many ran. `views`
    holds the arrays that a rule is shown; its pattern has a byte for each bit, padding included.
    """
    views, rng, arrays = borrowed(views), borrowed(rng), borrowed(arrays)
    n_bytes = bits.shape[1]
    for epoch in range(len(annealing)):
        shuffle(order, rng)
        n_errors = 0
        for pattern in order:
            start = np.int64(pattern) * n_bytes
            sign: Any = np.int64(signs[pattern])
            soma = _soma(tree, bits, start)
            wrong = (soma > 0) != (sign > 0)
            if wrong or sign * soma < reach:
                n_errors += wrong
                for byte in range(0, n_bytes, 8):
                    unpack_word(bits, start + byte, views.pattern, 8 * byte)
                update(
                    rule,
                    DendriticPresentation(sign, soma, annealing[epoch], *views[3:]),
                    rng,
                    *arrays,
                )
        errors[epoch] = n_errors
        if n_errors == 0:
            return epoch + 1
    return len(annealing)
