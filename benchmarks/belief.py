"""Belief propagation, against sweeps that are vectorised over all patterns in NumPy and SciPy."""

import copy
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from spikeplast.models.discrete_tempotron import RandomBins
from spikeplast.solvers.belief.beliefs import Beliefs
from spikeplast.solvers.belief.graph import Graph
from spikeplast.solvers.belief.messages import MESSAGE_BOUND, VARIANCE_FLOOR, sweep
from spikeplast.theory.tempotron import threshold
from .harness import Comparison, fastest, seconds

SWEEPS = 100


class NumpySweep:
    """The same messages on the same sparse graph, in single precision, all patterns at once.

    It does less work than ours: it does not handle the far tails of the Gaussian, which a solver
    needs once the beliefs are polarised.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.sizes = np.diff(graph.bin_offsets)
        self.degrees = np.diff(graph.edge_offsets)
        per_pattern = self.sizes.reshape(-1, graph.n_bins).sum(axis=1)
        self.edges = graph.entry_edges + np.repeat(graph.edge_offsets[:-1], per_pattern)
        self.inputs = graph.edge_inputs.astype(np.intp)
        self.fire = np.flatnonzero(np.repeat(graph.labels, self.degrees))
        self.thresholds = graph.thresholds.astype(np.float32)
        self.over_edge = _summing(self.edges)
        self.over_input = _summing(self.inputs)

    def __call__(self, fields: np.ndarray, messages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = self.graph.bin_offsets[:-1]
        m = np.tanh(fields.astype(np.float32)[self.inputs] - messages)[self.edges]
        own_variance = 1 - m * m
        gap = self.thresholds - np.add.reduceat(m, starts)
        variance = np.add.reduceat(own_variance, starts) + VARIANCE_FLOOR
        of_bin = np.log(ndtr(gap / np.sqrt(variance)))
        of_pattern = np.repeat(of_bin.reshape(-1, self.graph.n_bins).sum(axis=1), self.degrees)
        scale = 1 / np.sqrt(np.repeat(variance, self.sizes) - own_variance)
        z = (np.repeat(gap, self.sizes) + m) * scale
        before = np.repeat(of_bin, self.sizes)
        up = self.over_edge @ (np.log(ndtr(z - scale)) - before) + of_pattern
        down = self.over_edge @ (np.log(ndtr(z + scale)) - before) + of_pattern
        new = up - down
        new[self.fire] = np.log(np.expm1(up[self.fire]) / np.expm1(down[self.fire]))
        new = (new / 2).clip(-MESSAGE_BOUND, MESSAGE_BOUND)
        return self.over_input @ new, new


def _summing(groups: np.ndarray) -> sparse.csr_array:
    """Return the matrix that adds up the values of each group."""
    columns = np.arange(len(groups), dtype=np.int32)
    return sparse.csr_array((np.ones(len(groups), np.float32), (groups.astype(np.int32), columns)))


def run() -> Iterator[Comparison]:
    n_inputs = 1000
    n_bins = 10
    load = 0.8
    rng = np.random.default_rng(1)
    bins = RandomBins(load=load).generate(n_inputs, n_bins, rng)
    beliefs = Beliefs(bins, threshold(n_inputs, n_bins), "+-1", "standard")
    first_call = seconds(lambda: beliefs.sweep(rng))
    graph = beliefs.graph
    state = beliefs.messages
    peer = NumpySweep(graph)

    # We update one pattern after another, so each is compared from the same starting point.
    _, expected = peer(state.fields, state.edges)
    for pattern in range(0, len(bins), 20):
        alone = copy.deepcopy(state)
        sweep(graph, alone, np.array([pattern]), corrected=False, step=1.0)
        edges = slice(graph.edge_offsets[pattern], graph.edge_offsets[pattern + 1])
        np.testing.assert_allclose(alone.edges[edges], expected[edges], atol=1e-4)

    def ours():
        fresh = Beliefs(bins, threshold(n_inputs, n_bins), "+-1", "standard")
        for _ in range(SWEEPS):
            fresh.sweep(rng)

    def theirs():
        for _ in range(SWEEPS):
            peer(state.fields, state.edges)

    times = fastest({"ours": ours, "NumPy/SciPy": theirs})
    size = f"N = {n_inputs}, K = {n_bins}, load {load}"
    workload = f"belief propagation, the graph and {SWEEPS} sweeps, {size}"
    yield Comparison(workload, times.pop("ours"), times, first_call)
