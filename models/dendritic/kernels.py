"""The compiled loops of the dendritic neuron: its answers, and its training.

A branch's input is the sum of its active inputs' weights, scaled and shifted. The *transfer* turns
that into the branch's output. The sum of the outputs, scaled and shifted, is the *somatic input*.
The neuron fires if it is positive (Lauditi et al., eq. 2).

The kernels compute eight branches at a time, in the eight *lanes* of a vector. So the weights are
[branch, input], and both axes are padded with zeros to a multiple of eight. `bits` holds the
patterns as [pattern, byte], with one bit for each element of the weights, in the same order.
"""

from typing import NamedTuple

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, Ints, Rng
from spikeplast.backends.bits import masked_sums, unpack_word
from spikeplast.backends.exponential import exp_and_expm1_of_minus
from spikeplast.backends.jit import kernel_without_allocation, signed
from spikeplast.backends.lanes import Lanes, exceeds, larger, load, repeat, smaller, store, total
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.random import shuffle
from spikeplast.backends.rule_compiler import Update
from spikeplast.families.dendritic import DendriticPresentation

# The kinds of transfer.
POLSKY = 0
"""0, then linear up to x_min, then a sigmoid that ends at 1 (eq. 3). Parameters: x_min, gamma."""
STEP = 1
"""1 for a positive input, else 0. It has no parameters."""
RAMPS = 2
"""offset + the sum of gain * clip(x, start, stop). Parameters: offset, then start, stop, gain..."""

_kernel = kernel_without_allocation()
_inlined = kernel_without_allocation(forceinline=True)


class Tree(NamedTuple):
    """One neuron's dendritic tree. Arrays with a value for each branch include the padding."""

    weights: Floats
    is_branch: Floats
    """1 for a branch, 0 for padding."""
    scales: Floats
    offsets: Floats
    """A branch's input is its summed weights times its scale, minus its offset."""
    soma_scale: float
    soma_offset: float
    """The somatic input is the summed outputs minus this offset, times the scale."""
    transfer_kind: int
    """POLSKY, STEP or RAMPS."""
    transfer_parameters: Floats
    inputs: Floats
    """Each branch's input for the latest pattern."""
    slopes: Floats
    """The slope of the transfer at these inputs."""


@_inlined
def _transfer(kind: int, parameters: Floats, x: Lanes) -> tuple[Lanes, Lanes]:
    """Return the output and the slope for a vector of inputs.

    Lanes cannot take different paths of an `if`. So `exceeds(a, b)`, which is 1 where a > b and 0
    elsewhere, selects between the cases.
    """
    if kind == POLSKY:
        x_min = parameters[0]
        gamma = parameters[1]
        u = smaller(gamma * larger(x - x_min, 0.0), 40.0)  # by 40, the sigmoid has reached 1
        _, expm1 = exp_and_expm1_of_minus(u)  # exp(-u) - 1
        rise = expm1 / (-2.0 - expm1)  # tanh(u / 2)
        sigmoid_slope = (1 - x_min) * gamma / 2 * (1.0 - rise * rise)
        is_below = exceeds(x_min, x)
        output = smaller(larger(x, 0.0), x_min) + (1 - x_min) * rise
        return output, is_below * exceeds(x, 0.0) + (1.0 - is_below) * sigmoid_slope
    if kind == STEP:
        return exceeds(x, 0.0), repeat(0.0)
    offset = parameters[0]
    output = repeat(offset)
    slope = repeat(0.0)
    for index in range(1, len(parameters), 3):
        start = parameters[index]
        stop = parameters[index + 1]
        gain = parameters[index + 2]
        output = output + gain * smaller(larger(x, start), stop)
        slope = slope + gain * (exceeds(x, start) - exceeds(x, stop))
    return output, slope


@_inlined
def _somatic_input(tree: Tree, bits: Array, first_byte: int) -> float:
    """Answer the pattern that begins at this byte of `bits`; fill in `inputs` and `slopes` too."""
    n_rows, width = tree.weights.shape
    row_bytes = width // 8
    for row in range(0, n_rows, LANES):
        sums = masked_sums(tree.weights, row, bits, first_byte + row * row_bytes, row_bytes)
        store(tree.inputs, row, sums * load(tree.scales, row) - load(tree.offsets, row))
    # A transfer is a long chain of operations. In a separate loop, the processor overlaps several.
    outputs = repeat(0.0)
    for row in range(0, n_rows, LANES):
        x = load(tree.inputs, row)
        output, slope = _transfer(tree.transfer_kind, tree.transfer_parameters, x)
        store(tree.slopes, row, slope)
        outputs = outputs + output * load(tree.is_branch, row)
    soma: float = (total(outputs) - tree.soma_offset) * tree.soma_scale
    return soma


@_kernel
def fill_somatic_inputs(tree: Tree, bits: Array, somatic_inputs: Floats) -> None:
    """Fill in the somatic input of every pattern."""
    for pattern in range(len(somatic_inputs)):
        somatic_inputs[pattern] = _somatic_input(tree, bits, pattern * bits.shape[1])


@_kernel
def run_epochs(
    tree: Tree,
    bits: Array,
    signs: Ints,
    order: Ints,
    update: Update,
    rule: np.void,
    event_arrays: DendriticPresentation,
    rng: Rng,
    arrays: tuple[Array, ...],
    reach: float,
    annealing: Floats,
    errors: Ints,
) -> int:
    """Train for one epoch for each rate factor in `annealing`; return how many epochs ran.

    Each epoch shuffles `order`, presents those patterns, and writes its error count to `errors`.
    The training stops after an epoch without errors. `signs` is +1 for a pattern that should fire,
    else -1.

    `update` is the compiled rule, `rule` its constants, and `arrays` what it changes. It runs after
    each wrong answer, and after a right one with sign * somatic input below `reach`. Every event
    reuses the arrays of `event_arrays`: its inputs and slopes are views of the tree's, and its
    pattern has room for all bits, padding included.
    """
    # Without reference counts, passing these on costs nothing.
    event_arrays = borrowed(event_arrays)
    rng = borrowed(rng)
    arrays = borrowed(arrays)
    n_bytes = bits.shape[1]
    for epoch in range(len(annealing)):
        shuffle(order, rng)
        n_errors = 0
        for pattern in order:
            first_byte = signed(pattern) * n_bytes
            sign = signed(signs[pattern])
            soma = _somatic_input(tree, bits, first_byte)
            is_wrong = (soma > 0) != (sign > 0)
            if is_wrong or sign * soma < reach:
                n_errors += is_wrong
                # The rule sees one byte for each input.
                for byte in range(0, n_bytes, 8):
                    unpack_word(bits, first_byte + byte, event_arrays.pattern, 8 * byte)
                event = DendriticPresentation(
                    sign=sign,
                    soma=soma,
                    annealing=annealing[epoch],
                    branch_inputs=event_arrays.branch_inputs,
                    slopes=event_arrays.slopes,
                    gains=event_arrays.gains,
                    pattern=event_arrays.pattern,
                )
                update(rule, event, rng, *arrays)
        errors[epoch] = n_errors
        if n_errors == 0:
            return epoch + 1
    return len(annealing)
