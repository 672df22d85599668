"""The factor graph of a discrete tempotron: patterns joined to the inputs active in them.

Both kinds of synapse become spins of +-1. A bin with n active inputs then sums to one of
-n, -n + 2, ..., n, and gets a threshold of its own.
"""

from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Array, Bools, Floats, Ints
from spikeplast.backends.jit import kernel
from spikeplast.data import Bins
from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import SynapseKind

# The threshold of a bin that cannot fire: the Gaussian's tail must not reach it either.
_OUT_OF_REACH = 1e9


class Graph(NamedTuple):
    """An edge joins a pattern to an input; an entry is that input in one of its bins."""

    n_inputs: int
    n_bins: int
    labels: Bools
    edge_offsets: Ints
    """Where each pattern's edges start."""
    edge_inputs: Ints
    bin_offsets: Ints
    """Where each bin's entries start."""
    entry_inputs: Ints
    entry_edges: Ints
    """The edge of each entry, counted from its pattern's first."""
    thresholds: Floats
    """Per bin, midway between the largest silent sum of spins and the smallest that fires."""


def build_graph(bins: Bins, threshold: float, synapses: SynapseKind) -> Graph:
    """Build the graph for the task: the peak exceeds `threshold` exactly for label 1."""
    if synapses == "real":
        raise InputError('belief propagation needs binary weights; set model.synapses = "+-1"')
    if bins.values is not None:
        raise InputError(
            "belief propagation needs inputs of 0 or 1, but these patterns have other levels; "
            "set every active input to 1"
        )
    if bins.labels is None or bins.labels.max() > 1:
        raise InputError("belief propagation needs two classes; choose them with data.classes")
    offsets = np.asarray(bins.offsets, np.int64)
    inputs = np.asarray(bins.inputs, np.uint32)
    sizes = np.diff(offsets)
    # The most spins of +1 with which a bin stays silent.
    allowed = np.floor((threshold + sizes) / 2 if synapses == "+-1" else threshold)
    thresholds = np.where(allowed < sizes, 2 * np.maximum(allowed, -1) + 1 - sizes, _OUT_OF_REACH)
    edge_offsets, edge_inputs, entry_edges = _find_edges(
        offsets[:: bins.n_bins].copy(), inputs, bins.n_inputs
    )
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
    sizes = np.diff(graph.bin_offsets).reshape(-1, graph.n_bins)
    always, never = (thresholds < -sizes).any(axis=1), (thresholds > sizes).all(axis=1)
    return np.where(graph.labels, always, never), np.where(graph.labels, never, always)


@kernel
def _find_edges(starts: Ints, inputs: Ints, n_inputs: int) -> tuple[Ints, Ints, Ints]:
    edge_offsets = np.zeros(len(starts), np.int64)
    edge_inputs = np.empty(len(inputs), np.uint32)
    entry_edges = np.empty(len(inputs), np.uint32)
    edge_after_latest = np.zeros(n_inputs, np.int64)
    n_edges = 0
    for pattern in range(len(starts) - 1):
        for entry in range(starts[pattern], starts[pattern + 1]):
            i = inputs[entry]
            if edge_after_latest[i] <= edge_offsets[pattern]:
                edge_inputs[n_edges] = i
                n_edges += 1
                edge_after_latest[i] = n_edges
            entry_edges[entry] = edge_after_latest[i] - 1 - edge_offsets[pattern]
        edge_offsets[pattern + 1] = n_edges
    return edge_offsets, edge_inputs[:n_edges], entry_edges


@kernel
def count_errors(graph: Graph, spins: Array) -> int:
    """Count the patterns that these spins get wrong."""
    n_errors = 0
    for pattern in range(len(graph.labels)):
        fires = False
        for b in range(pattern * graph.n_bins, (pattern + 1) * graph.n_bins):
            total = 0
            start, stop = graph.bin_offsets[b], graph.bin_offsets[b + 1]
            for entry in range(np.uint64(start), np.uint64(stop)):
                total += spins[graph.entry_inputs[entry]]
            if total > graph.thresholds[b]:
                fires = True
                break
        n_errors += fires != graph.labels[pattern]
    return n_errors
