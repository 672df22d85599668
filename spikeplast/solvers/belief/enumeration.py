"""Exact solution counts and marginals, by enumerating the weights of a small neuron."""

import numpy as np

from spikeplast.arrays import Bools, Floats, Ints
from .graph import Graph

MOST_INPUTS = 24


def all_solutions(graph: Graph) -> Ints:
    """Return every solution as a number whose bit i is set where weight i is 1."""
    candidates = np.arange(2**graph.n_inputs, dtype=np.uint32)
    for pattern, label in enumerate(graph.labels):
        fires = np.zeros(len(candidates), bool)
        for b in range(pattern * graph.n_bins, (pattern + 1) * graph.n_bins):
            fires |= _bin_fires(graph, b, candidates)
        candidates = candidates[fires == label]
    return candidates


def marginals(graph: Graph, solutions: Ints) -> Floats:
    """Return, for each weight, the share of the solutions in which it is 1."""
    counts = [np.count_nonzero(solutions & (1 << i)) for i in range(graph.n_inputs)]
    return np.array(counts) / len(solutions)


def representation_sizes(graph: Graph, solutions: Ints) -> Ints:
    """Return how many solutions share each internal representation: the same bins fire."""
    groups = np.zeros(len(solutions), np.int64)
    bins = np.flatnonzero(np.repeat(graph.labels, graph.n_bins))
    # Renumbering after every 32 bins keeps the groups' numbers within 64 bits.
    for first in range(0, len(bins), 32):
        for b in bins[first : first + 32]:
            groups = 2 * groups + _bin_fires(graph, b, solutions)
        groups = np.unique(groups, return_inverse=True)[1]
    return np.bincount(groups)


def _bin_fires(graph: Graph, b: int, candidates: Ints) -> Bools:
    inputs = graph.entry_inputs[graph.bin_offsets[b] : graph.bin_offsets[b + 1]]
    mask = sum(1 << int(i) for i in inputs)
    allowed = min(int(graph.thresholds[b] + len(inputs)) // 2, len(inputs))
    return np.asarray(np.bitwise_count(candidates & mask) > allowed)
