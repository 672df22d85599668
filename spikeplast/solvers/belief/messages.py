"""One sweep of belief propagation: eqs. 2 to 9 of Baldassi, Braunstein and Zecchina (2013).

A sweep updates the message that each pattern sends to each synapse that is active in it.

- A spin is a weight written as +1 or -1. Its mean m is its magnetisation.
- Messages and their sums are held as fields: the atanh of the paper's magnetisations.
- A cavity value leaves out the message of the pattern that is being updated.
- A probability B of staying silent is held as the hazard -ln B. Hazards add up over the time bins,
  and keep the precision of both B and 1 - B.
- An edge joins a pattern to an active input. An entry is that input in one of the pattern's bins.

The corrected form accounts for the inputs' common mean (eqs. 11 to 13). docs/belief-propagation.md
derives its terms: its g is `pulls` here, its Gamma is `curvatures`, and its c is `active_share`.

Each step is a few short loops in single precision, so that they compile to vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from spikeplast.arrays import LANES, Array, Floats, Ints
from spikeplast.backends import float32
from spikeplast.backends.float32 import (
    HALF,
    ONE,
    VECTOR_MATH,
    ZERO,
    exp_of_minus_and_complement,
    log,
    tanh,
)
from spikeplast.backends.jit import kernel, kernel_with, kernel_without_allocation
from .graph import Graph

VARIANCE_FLOOR = f32(0.1)
"""Added to each bin's variance, so that its hazard stays finite when all m are +1 or -1."""
MESSAGE_BOUND = f32(3)
"""The largest size of a message, so that one wrong pattern cannot outweigh all the others."""

# Least-squares fit of exp(z**2 / 2) P(Z > z) / t in t = 1 / (1 + z / 4), for a unit Gaussian Z.
# It is accurate to 2e-6 for z >= 0.
_TAIL_FIT = tuple(map(f32, [
    -0.040078374, 0.0886378376, 0.00305511356, 0.0763054036,
    0.0789588021, 0.0936528967, 0.0997320636, 0.0997355781,
]))  # fmt: skip

_BLOCK = 4 * LANES
_vectorised = kernel_without_allocation(fastmath=VECTOR_MATH, forceinline=True)


class Messages(NamedTuple):
    """Everything that a sweep changes."""

    edges: Array
    """For each edge, the message from the pattern to the synapse, in single precision."""
    fields: Floats
    """For each synapse, the sum of its messages and of any external field."""
    hazards: Floats
    """For each bin of each pattern, the hazard under the pattern's cavity magnetisations."""
    pulls: Floats
    """For each pattern, the derivative of ln P(correct) by the sum of all spins; 0 if standard."""
    curvatures: Floats
    """For each pattern, the second derivative; 0 in the standard form."""


class _PatternBuffers(NamedTuple):
    """Temporary values for the pattern that is being updated."""

    # For each edge:
    edge_m: Array
    """The cavity magnetisation."""
    hazard_up: Array
    """The pattern's hazard if this spin is +1: the paper's -ln B+."""
    hazard_down: Array
    """The same if it is -1."""

    # For each entry:
    entry_m: Array
    """The cavity magnetisation."""
    gap: Array
    """The bin's threshold minus the mean of its sum."""
    variance: Array
    """The variance of the bin's sum."""
    variance_factor: Array
    """1 - `active_share` of the bin."""
    bin_hazard: Array


@kernel
def sweep(graph: Graph, state: Messages, order: Ints, corrected: bool, step: float) -> None:
    """Update the patterns in `order`. Move each message by the fraction `step` to its new value."""
    n_bins = graph.n_bins
    work = _allocate_buffers(graph, order)
    for pattern in order:
        first_edge = graph.edge_offsets[pattern]
        stop_edge = graph.edge_offsets[pattern + 1]
        inputs = graph.edge_inputs[first_edge:stop_edge]
        messages = state.edges[first_edge:stop_edge]
        offsets = graph.bin_offsets[pattern * n_bins : (pattern + 1) * n_bins + 1]
        entry_edges = graph.entry_edges[offsets[0] : offsets[-1]]
        should_fire = graph.labels[pattern]

        _find_cavity(work, state.fields, inputs, messages, entry_edges, f32(state.pulls[pattern]))
        # The pattern's hazard, and its first two derivatives by the sum of all spins.
        total = 0.0
        slope = 0.0
        curvature = 0.0
        for t in range(n_bins):
            row = pattern * n_bins + t
            start = np.uint64(offsets[t] - offsets[0])
            stop = np.uint64(offsets[t + 1] - offsets[0])
            active_share = (stop - start) / graph.n_inputs if corrected else 0.0
            z, deviation = _sum_bin(work, start, stop, graph.thresholds[row], active_share)
            bin_hazard = float(hazard(z))
            state.hazards[row] = bin_hazard
            total += bin_hazard
            if corrected:
                first, second = _hazard_derivatives(z)
                slope += first * active_share / float(deviation)
                curvature += second * (active_share / float(deviation)) ** 2
        _try_both_spins(work, entry_edges, len(inputs), f32(total))
        _send(work, state.fields, inputs, messages, should_fire, f32(total), f32(step))

        if corrected:
            # The derivative of ln P(correct) by the hazard. P(correct) is 1 - B, or B.
            gain = 1 / math.expm1(min(total, 50.0)) if should_fire else -1.0
            pull = min(max(gain * slope, -MESSAGE_BOUND), MESSAGE_BOUND)
            state.pulls[pattern] += step * (pull - state.pulls[pattern])
            state.curvatures[pattern] = gain * (curvature - (1 + gain) * slope**2)


@kernel_with(inline="always")
def _allocate_buffers(graph: Graph, patterns: Ints) -> _PatternBuffers:
    """Return buffers that are long enough for each of these patterns."""
    most_entries = 0
    for pattern in patterns:
        start = graph.bin_offsets[pattern * graph.n_bins]
        stop = graph.bin_offsets[(pattern + 1) * graph.n_bins]
        most_entries = max(most_entries, stop - start)
    rows = np.zeros((8, _padded(most_entries)), f32)
    return _PatternBuffers(
        edge_m=rows[0],
        hazard_up=rows[1],
        hazard_down=rows[2],
        entry_m=rows[3],
        gap=rows[4],
        variance=rows[5],
        variance_factor=rows[6],
        bin_hazard=rows[7],
    )


@kernel
def _padded(length: int) -> int:
    """Round a length up to whole vectors.

    A loop over some extra values, whose results are ignored, is faster than a scalar remainder.
    """
    return (length + _BLOCK - 1) // _BLOCK * _BLOCK


@_vectorised
def _find_cavity(
    work: _PatternBuffers,
    fields: Floats,
    inputs: Ints,
    messages: Array,
    entry_edges: Ints,
    pull: f32,
) -> None:
    """Eq. 2: find each synapse's magnetisation without this pattern."""
    for edge in range(len(inputs)):
        work.edge_m[edge] = f32(fields[inputs[edge]]) - messages[edge]
    for edge in range(_padded(len(inputs))):
        work.edge_m[edge] = tanh(work.edge_m[edge] + pull)
    for entry in range(len(entry_edges)):
        work.entry_m[entry] = work.edge_m[entry_edges[entry]]


@kernel_without_allocation(fastmath=VECTOR_MATH | {"reassoc"}, forceinline=True)
def _moments(magnetisations: Array, start: np.uint64, stop: np.uint64) -> tuple[f32, f32]:
    """Return the mean (eq. 7) and the variance (eq. 8) of the sum of these spins."""
    mean = ZERO
    variance = ZERO
    for entry in range(start, stop):
        mean += magnetisations[entry]
        variance += ONE - magnetisations[entry] * magnetisations[entry]
    return mean, max(variance, ZERO)


@_vectorised
def _sum_bin(
    work: _PatternBuffers, start: np.uint64, stop: np.uint64, threshold: float, active_share: float
) -> tuple[f32, f32]:
    """Approximate one bin's sum by a Gaussian, and note its values for each of the bin's entries.

    Return the distance z from its mean to the threshold in standard deviations, and that deviation.
    """
    mean, variance = _moments(work.entry_m, start, stop)
    gap = f32(threshold) - mean
    variance_factor = f32(1 - active_share)
    deviation = np.sqrt(variance_factor * variance + VARIANCE_FLOOR)
    bin_hazard = hazard(gap / deviation)
    for entry in range(start, stop):
        work.gap[entry] = gap
        work.variance[entry] = variance
        work.variance_factor[entry] = variance_factor
        work.bin_hazard[entry] = bin_hazard
    return gap / deviation, deviation


@float32.inlined
def hazard(z: f32) -> f32:
    """Return -ln P(Z < z) for a unit Gaussian Z, which is finite for every z."""
    t = ONE / (ONE + f32(0.25) * abs(z))
    exponent = HALF * z * z
    scaled_tail = t * float32.polynomial(_TAIL_FIT, t)
    gaussian, _ = exp_of_minus_and_complement(exponent)
    tail = scaled_tail * gaussian  # P(Z > |z|)
    # For z > 0 the hazard is -ln(1 - tail). Otherwise it is -ln(tail), which is taken as
    # exponent - ln(scaled_tail), because the tail itself may underflow. Both cases share one `log`.
    is_positive = z > ZERO
    x = ONE - tail if is_positive else scaled_tail
    x_minus_one = -tail if is_positive else scaled_tail - ONE
    logarithm = log(x, x_minus_one)
    return (ZERO if is_positive else exponent) - logarithm


@kernel
def _hazard_derivatives(z: f32) -> tuple[float, float]:
    """Return the first two derivatives of a bin's hazard by its mean, in standard deviations."""
    z = max(z, f32(-20))  # Below this, single precision is too coarse for the next subtraction.
    first = math.exp(hazard(z) - z * z / 2) / math.sqrt(2 * math.pi)
    return first, first * (first + float(z))


@_vectorised
def _try_both_spins(work: _PatternBuffers, entry_edges: Ints, n_edges: int, total: f32) -> None:
    """Eq. 9: find the pattern's hazard with each spin fixed at +1 (up), and at -1 (down)."""
    # These two reuse buffers whose values are not needed again. They first hold the z of each
    # entry's bin, and then the change of that bin's hazard.
    up = work.gap
    down = work.variance
    for entry in range(_padded(len(entry_edges))):
        m = work.entry_m[entry]
        variance_of_others = max(work.variance[entry] - (ONE - m * m), ZERO)
        scale = ONE / np.sqrt(variance_of_others * work.variance_factor[entry] + VARIANCE_FLOOR)
        gap_of_others = work.gap[entry] + m
        up[entry] = (gap_of_others - ONE) * scale
        down[entry] = (gap_of_others + ONE) * scale
    # A separate loop is faster, because it does not wait for the square root.
    for entry in range(_padded(len(entry_edges))):
        up[entry] = hazard(up[entry]) - work.bin_hazard[entry]
        down[entry] = hazard(down[entry]) - work.bin_hazard[entry]
    for edge in range(_padded(n_edges)):
        work.hazard_up[edge] = total
        work.hazard_down[edge] = total
    for entry in range(len(entry_edges)):
        work.hazard_up[entry_edges[entry]] += up[entry]
        work.hazard_down[entry_edges[entry]] += down[entry]


@_vectorised
def _send(
    work: _PatternBuffers,
    fields: Floats,
    inputs: Ints,
    messages: Array,
    should_fire: bool,
    total: f32,
    step: f32,
) -> None:
    """Eq. 5: the new message is half of ln(P(correct | spin +1) / P(correct | spin -1))."""
    # One buffer holds the hazard, then the log odds, and then the change of the message.
    log_odds = work.hazard_up
    if should_fire:
        least_hazard = total * f32(1e-6) + f32(1e-30)  # A smaller one is a rounding error.
        _to_firing_log_odds(log_odds, work.hazard_down, _padded(len(inputs)), least_hazard)
    else:
        for edge in range(_padded(len(inputs))):
            log_odds[edge] = work.hazard_down[edge] - log_odds[edge]
    changes = log_odds
    for edge in range(len(inputs)):
        new_message = min(max(HALF * log_odds[edge], -MESSAGE_BOUND), MESSAGE_BOUND)
        changes[edge] = step * (new_message - messages[edge])
        messages[edge] += changes[edge]
    for edge in range(len(inputs)):
        fields[inputs[edge]] += changes[edge]


@_vectorised
def _to_firing_log_odds(up: Array, down: Array, length: int, least_hazard: f32) -> None:
    """Replace each hazard in `up` by ln((1 - B+) / (1 - B-))."""
    for edge in range(length):
        _, p_fires_up = exp_of_minus_and_complement(max(up[edge], least_hazard))
        _, p_fires_down = exp_of_minus_and_complement(max(down[edge], least_hazard))
        odds = p_fires_up / p_fires_down
        up[edge] = log(odds, odds - ONE)
