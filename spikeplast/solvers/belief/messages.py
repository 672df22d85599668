"""One sweep of belief propagation: eqs. 2 to 9 of Baldassi, Braunstein and Zecchina (2013).

Messages are fields, atanh of the paper's magnetisations. A probability B of staying silent is held
as its hazard, -ln B, which adds over bins and keeps the precision of both B and 1 - B.
docs/belief-propagation.md derives the three terms of the corrected form.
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
from spikeplast.backends.jit import kernel, kernel_without_allocation
from .graph import Graph

VARIANCE_FLOOR = f32(0.1)
"""Added to each bin's variance, so that a bin of polarised spins still has a finite hazard."""
MESSAGE_BOUND = f32(3)
"""No pattern moves a field by more, so one that is violated cannot upset all the others."""

# Least-squares fit of exp(z**2 / 2) P(Z > z) / t in t = 1 / (1 + z / 4), good to 2e-6 for z >= 0.
_TAIL_FIT = tuple(map(f32, [
    -0.040078374, 0.0886378376, 0.00305511356, 0.0763054036,
    0.0789588021, 0.0936528967, 0.0997320636, 0.0997355781,
]))  # fmt: skip

_BLOCK = 4 * LANES
_stage = kernel_without_allocation(fastmath=VECTOR_MATH, forceinline=True)


class Messages(NamedTuple):
    """Everything that a sweep changes."""

    edges: Array
    """From a pattern to a synapse, in single precision."""
    fields: Floats
    """Per synapse, the sum of its messages and of any outside field."""
    hazards: Floats
    """Per bin, under the cavity distribution of its pattern."""
    pulls: Floats
    """Per pattern, the slope of ln P(correct) in the sum of all spins; 0 in the standard form."""
    curvatures: Floats
    """The second derivative, likewise."""


class _Scratch(NamedTuple):
    """One pattern's values: three rows by edge, then five by entry."""

    cavity: Array
    hazard_up: Array
    hazard_down: Array
    own: Array
    gap: Array
    variance: Array
    unshared: Array
    hazard: Array


@kernel
def sweep(graph: Graph, state: Messages, order: Ints, corrected: bool, step: float) -> None:
    """Move each pattern's messages by `step` of the way to their new values, one after another."""
    n_bins, longest = graph.n_bins, 0
    for p in order:
        longest = max(longest, graph.bin_offsets[(p + 1) * n_bins] - graph.bin_offsets[p * n_bins])
    rows = np.zeros((8, _padded(longest)), f32)
    work = _Scratch(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7])
    for p in order:
        start, stop = graph.edge_offsets[p], graph.edge_offsets[p + 1]
        inputs, messages = graph.edge_inputs[start:stop], state.edges[start:stop]
        bounds = graph.bin_offsets[p * n_bins : (p + 1) * n_bins + 1]
        edges = graph.entry_edges[bounds[0] : bounds[-1]]

        _find_cavity(work, state.fields, inputs, messages, edges, f32(state.pulls[p]))
        total = slope = bend = 0.0
        for t in range(n_bins):
            first, last = np.uint64(bounds[t] - bounds[0]), np.uint64(bounds[t + 1] - bounds[0])
            share = (last - first) / graph.n_inputs if corrected else 0.0
            z, spread = _sum_bin(work, first, last, graph.thresholds[p * n_bins + t], share)
            state.hazards[p * n_bins + t] = value = float(hazard(z))
            total += value
            if corrected:
                rise, curve = _hazard_derivatives(z)
                slope += rise * share / float(spread)
                bend += curve * (share / float(spread)) ** 2
        _try_both_spins(work, edges, len(inputs), f32(total))
        _send(work, state.fields, inputs, messages, graph.labels[p], f32(total), f32(step))

        if corrected:
            # The slope of ln P(correct) in the total hazard: of ln(1 - B), or of ln B.
            gain = 1 / math.expm1(min(total, 50.0)) if graph.labels[p] else -1.0
            pull = min(max(gain * slope, -MESSAGE_BOUND), MESSAGE_BOUND)
            state.pulls[p] += step * (pull - state.pulls[p])
            state.curvatures[p] = gain * (bend - (1 + gain) * slope**2)


@kernel
def _padded(length: int) -> int:
    """Round up to whole vectors: stale values in the spare lanes cost less than a scalar tail."""
    return (length + _BLOCK - 1) & -_BLOCK


@_stage
def _find_cavity(
    work: _Scratch, fields: Floats, inputs: Ints, messages: Array, edges: Ints, pull: f32
) -> None:
    """Eq. 2: each synapse's magnetisation without this pattern."""
    for e in range(len(inputs)):
        work.cavity[e] = f32(fields[inputs[e]]) - messages[e]
    for e in range(_padded(len(inputs))):
        work.cavity[e] = tanh(work.cavity[e] + pull)
    for s in range(len(edges)):
        work.own[s] = work.cavity[edges[s]]


@kernel_without_allocation(fastmath=VECTOR_MATH | {"reassoc"}, forceinline=True)
def _moments(magnetisations: Array, first: np.uint64, last: np.uint64) -> tuple[f32, f32]:
    mean = variance = ZERO
    for s in range(first, last):
        mean += magnetisations[s]
        variance += ONE - magnetisations[s] * magnetisations[s]
    return mean, max(variance, ZERO)


@_stage
def _sum_bin(
    work: _Scratch, first: np.uint64, last: np.uint64, threshold: float, share: float
) -> tuple[f32, f32]:
    """Eqs. 7 and 8: return the bin's distance to threshold, in spreads, and that spread."""
    mean, variance = _moments(work.own, first, last)
    gap, unshared = f32(threshold) - mean, f32(1 - share)
    spread = np.sqrt(unshared * variance + VARIANCE_FLOOR)
    value = hazard(gap / spread)
    for s in range(first, last):
        work.gap[s], work.variance[s] = gap, variance
        work.unshared[s], work.hazard[s] = unshared, value
    return gap / spread, spread


@float32.inlined
def hazard(z: f32) -> f32:
    """Return -ln P(Z < z) for a unit Gaussian Z, which is finite for every z."""
    t = ONE / (ONE + f32(0.25) * abs(z))
    exponent = HALF * z * z
    scaled_tail = t * float32.polynomial(_TAIL_FIT, t)
    tail = scaled_tail * exp_of_minus_and_complement(exponent)[0]
    above = z > ZERO
    logarithm = log(ONE - tail if above else scaled_tail, -tail if above else scaled_tail - ONE)
    return (ZERO if above else exponent) - logarithm


@kernel
def _hazard_derivatives(z: f32) -> tuple[float, float]:
    """Return the first two derivatives of the hazard in the bin's mean, per unit of spread."""
    z = max(z, f32(-20))  # further out, single precision loses the difference below
    rise = math.exp(hazard(z) - z * z / 2) / math.sqrt(2 * math.pi)
    return rise, rise * (rise + float(z))


@_stage
def _try_both_spins(work: _Scratch, edges: Ints, n_edges: int, total: f32) -> None:
    """Eq. 9: the pattern's hazard with each synapse set to +1, and to -1."""
    up, down = work.gap, work.variance  # overwritten as they are used
    for s in range(_padded(len(edges))):
        m = work.own[s]
        others = max(work.variance[s] - (ONE - m * m), ZERO)
        scale = ONE / np.sqrt(others * work.unshared[s] + VARIANCE_FLOOR)
        gap = work.gap[s] + m
        up[s], down[s] = (gap - ONE) * scale, (gap + ONE) * scale
    for s in range(_padded(len(edges))):  # apart, because the square root would hold this up
        up[s] = hazard(up[s]) - work.hazard[s]
        down[s] = hazard(down[s]) - work.hazard[s]
    for e in range(_padded(n_edges)):
        work.hazard_up[e] = work.hazard_down[e] = total
    for s in range(len(edges)):
        work.hazard_up[edges[s]] += up[s]
        work.hazard_down[edges[s]] += down[s]


@_stage
def _send(
    work: _Scratch, fields: Floats, inputs: Ints, messages: Array, fire: bool, total: f32, step: f32
) -> None:
    """Eq. 5: half the log odds of a correct answer between the two spins."""
    up, down = work.hazard_up, work.hazard_down
    if fire:
        _firing_log_odds(up, down, _padded(len(inputs)), total * f32(1e-6) + f32(1e-30))
    else:
        for e in range(_padded(len(inputs))):
            up[e] = down[e] - up[e]
    for e in range(len(inputs)):
        up[e] = step * (min(max(HALF * up[e], -MESSAGE_BOUND), MESSAGE_BOUND) - messages[e])
        messages[e] += up[e]
    for e in range(len(inputs)):
        fields[inputs[e]] += up[e]


@_stage
def _firing_log_odds(up: Array, down: Array, length: int, rounding: f32) -> None:
    for e in range(length):
        odds = (
            exp_of_minus_and_complement(max(up[e], rounding))[1]
            / exp_of_minus_and_complement(max(down[e], rounding))[1]
        )
        up[e] = log(odds, odds - ONE)
