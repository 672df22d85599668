"""Find all solutions of a small discrete tempotron, by trying every vector of binary weights.

A solution answers every pattern correctly. A vector of weights is held as one integer, whose bit i
is set if weight i is 1. A row is one time bin of one pattern: `pattern * n_bins + bin`.
"""

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints
from .graph import Graph

MOST_INPUTS = 24
"""The largest neuron that the measures enumerate."""


def all_solutions(graph: Graph) -> Ints:
    """Return the weights of every solution."""
    candidates = np.arange(2**graph.n_inputs, dtype=np.uint32)
    for pattern, label in enumerate(graph.labels):
        fires = np.zeros(len(candidates), bool)
        for row in range(pattern * graph.n_bins, (pattern + 1) * graph.n_bins):
            fires |= _bin_fires(graph, row, candidates)
        candidates = candidates[fires == label]
    return candidates


def marginals(graph: Graph, solutions: Ints) -> Floats:
    """Return, for each weight, the share of the solutions in which it is 1."""
    counts = [np.count_nonzero(solutions & (1 << i)) for i in range(graph.n_inputs)]
    return np.array(counts) / len(solutions)


def representation_sizes(graph: Graph, solutions: Ints) -> Ints:
    """Group the solutions by which bins fire (the internal representation); return the sizes."""
    groups = np.zeros(len(solutions), np.int64)
    # Only the bins of patterns that should fire can differ between solutions.
    rows = np.flatnonzero(np.repeat(graph.labels, graph.n_bins))
    # Each row adds a bit to a group's number. Renumbering after 32 rows keeps it within 64 bits.
    for first in range(0, len(rows), 32):
        for row in rows[first : first + 32]:
            groups = 2 * groups + _bin_fires(graph, row, solutions)
        _, groups = np.unique(groups, return_inverse=True)
    return np.bincount(groups)


def _bin_fires(graph: Graph, row: int, candidates: Ints) -> Bools:
    """Return for which of these weight vectors one bin fires."""
    inputs = graph.entry_inputs[graph.bin_offsets[row] : graph.bin_offsets[row + 1]]
    mask = sum(1 << int(i) for i in inputs)
    # If c of the n active inputs have a weight of 1, the graph compares 2 c - n with the threshold.
    most_while_silent = min(int(graph.thresholds[row] + len(inputs)) // 2, len(inputs))
    return np.asarray(np.bitwise_count(candidates & mask) > most_while_silent)
