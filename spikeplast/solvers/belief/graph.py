"""The factor graph of a discrete tempotron's task, on which belief propagation runs.

- An edge joins a pattern to an input that is active in at least one of its time bins.
- A row is one bin of one pattern: `pattern * n_bins + bin`.
- An entry is one active input of one row. So each edge has one or more entries.

Weights of +-1 and of 0/1 both become spins, which are +1 for the high weight and -1 for the low
one. The spins of a bin with n active inputs then sum to one of -n, -n + 2, ..., n. Each bin gets
its own threshold for that sum.
"""

from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.backends.jit import kernel
from spikeplast.data import Bins
from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import SynapseKind

# The threshold of a bin that cannot fire. It is so high that the bin stays silent even when its sum
# is approximated by a Gaussian.
_OUT_OF_REACH = 1e9


class Graph(NamedTuple):
    """The patterns and their labels, as flat arrays of edges and of entries."""

    n_inputs: int
    n_bins: int
    labels: Bools
    """Whether each pattern should fire."""
    edge_offsets: Ints
    """Pattern p has the edges from `edge_offsets[p]` up to `edge_offsets[p + 1]`."""
    edge_inputs: Ints
    """The input of each edge."""
    bin_offsets: Ints
    """Row r has the entries from `bin_offsets[r]` up to `bin_offsets[r + 1]`."""
    entry_inputs: Ints
    """The input of each entry."""
    entry_edges: Ints
    """The edge of each entry, counted from its pattern's first edge."""
    thresholds: Floats
    """For each row, midway between the largest silent sum of spins and the smallest that fires."""


def build_graph(bins: Bins, threshold: float, synapses: SynapseKind) -> Graph:
    """Build the graph for the task: the peak exceeds `threshold` exactly for label 1."""
    if synapses == "real":
        raise InputError('belief propagation needs binary weights; set model.synapses = "+-1"')
    # Bins have `values` only if some input is neither 0 nor 1.
    if bins.values is not None:
        raise InputError(
            "belief propagation needs inputs of 0 or 1, but these patterns have other levels; "
            "set every active input to 1"
        )
    if bins.labels is None or bins.labels.max() > 1:
        raise InputError("belief propagation needs two classes; choose them with data.classes")
    offsets = np.asarray(bins.offsets, np.int64)
    inputs = np.asarray(bins.inputs, np.uint32)
    n_active = np.diff(offsets)
    # With k of its n spins at +1, a bin's spins sum to 2k - n. Its potential is that sum for +-1
    # weights, and k for 0/1. This is the largest k that stays silent; -1 if the bin always fires.
    most_up = np.floor((threshold + n_active) / 2 if synapses == "+-1" else threshold)
    midway = 2 * np.maximum(most_up, -1) + 1 - n_active
    thresholds = np.where(most_up < n_active, midway, _OUT_OF_REACH)
    pattern_offsets = offsets[:: bins.n_bins].copy()
    edge_offsets, edge_inputs, entry_edges = _find_edges(pattern_offsets, inputs, bins.n_inputs)
    return Graph(
        n_inputs=int(bins.n_inputs),
        n_bins=int(bins.n_bins),
        labels=bins.labels == 1,
        edge_offsets=edge_offsets,
        edge_inputs=edge_inputs,
        bin_offsets=offsets,
        entry_inputs=inputs,
        entry_edges=entry_edges,
        thresholds=thresholds,
    )


def decided_patterns(graph: Graph) -> tuple[Bools, Bools]:
    """Return the patterns that all weights get right, and those that none do."""
    thresholds = graph.thresholds.reshape(-1, graph.n_bins)
    n_active = np.diff(graph.bin_offsets).reshape(-1, graph.n_bins)
    always_fires = (thresholds < -n_active).any(axis=1)
    never_fires = (thresholds > n_active).all(axis=1)
    always_right = np.where(graph.labels, always_fires, never_fires)
    never_right = np.where(graph.labels, never_fires, always_fires)
    return always_right, never_right


@kernel
def _find_edges(pattern_offsets: Ints, inputs: Ints, n_inputs: int) -> tuple[Ints, Ints, Ints]:
    """Return the graph's `edge_offsets`, `edge_inputs` and `entry_edges`."""
    edge_offsets = np.zeros(len(pattern_offsets), np.int64)
    edge_inputs = np.empty(len(inputs), np.uint32)
    entry_edges = np.empty(len(inputs), np.uint32)
    latest_edge = np.full(n_inputs, -1)
    n_edges = 0
    for pattern in range(len(pattern_offsets) - 1):
        first_edge = n_edges
        for entry in range(pattern_offsets[pattern], pattern_offsets[pattern + 1]):
            i = inputs[entry]
            if latest_edge[i] < first_edge:  # The input has no edge to this pattern yet.
                edge_inputs[n_edges] = i
                latest_edge[i] = n_edges
                n_edges += 1
            entry_edges[entry] = latest_edge[i] - first_edge
        edge_offsets[pattern + 1] = n_edges
    return edge_offsets, edge_inputs[:n_edges], entry_edges


@kernel
def count_errors(graph: Graph, spins: Array) -> int:
    """Count the patterns that these spins get wrong."""
    n_errors = 0
    for pattern in range(len(graph.labels)):
        fires = False
        for row in range(pattern * graph.n_bins, (pattern + 1) * graph.n_bins):
            total = 0
            # With an unsigned index, numba omits its test for a negative one.
            start = np.uint64(graph.bin_offsets[row])
            stop = np.uint64(graph.bin_offsets[row + 1])
            for entry in range(start, stop):
                total += spins[graph.entry_inputs[entry]]
            if total > graph.thresholds[row]:
                fires = True
                break
        if fires != graph.labels[pattern]:
            n_errors += 1
    return n_errors
