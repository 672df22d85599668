"""The numba backend: lays a neuron and its patterns out for the kernels."""

import math
from typing import Any

import numpy as np

from spikeplast.arrays import LANES, Array, Floats, Ints
from spikeplast.backends.bits import positive_bits
from spikeplast.backends.jit import Linked, kernel
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.backends.rule_compiler import Update, constants_of
from spikeplast.backends.threads import in_pieces
from spikeplast.contracts import Job
from spikeplast.families.dendritic.rule import DendriticNeuron, example_event
from spikeplast.families.dendritic.transfer import Polsky, Ramps, Transfer
from .kernels import POLSKY, RAMPS, STEP, Tree, find_somas, run_epochs
from .training import DendriticTrainer

_INPUTS_AT_ONCE = 2**22


class DendriticEngine:
    """A neuron together with its patterns. `weights` may be changed in place."""

    def __init__(self, neuron: DendriticNeuron, theta_s: float, patterns: Array) -> None:
        n_branches, width = neuron.shape
        n_rows = -(-n_branches // LANES) * LANES

        def padded(values: Any) -> Floats:
            row = aligned_zeros(n_rows)
            row[:n_branches] = values
            return row

        root = np.sqrt(neuron.sizes)
        self.tree = Tree(
            aligned_zeros((n_rows, width)),
            padded(1),
            padded(1 / root),
            padded(root * neuron.theta_d),
            1 / math.sqrt(n_branches),
            n_branches * theta_s,
            *_encode(neuron.transfer),
            padded(0),
            padded(0),
        )
        self.weights = self.tree.weights[:n_branches]
        self.bits = _pack(patterns, neuron.sizes, n_rows, width)
        self._find_somas = Linked(find_somas, self.tree, self.bits, np.empty(0))

    def somas(self) -> Floats:
        """Return every pattern's somatic input."""
        somas = np.empty(len(self.bits))

        def fill(start: int, stop: int) -> None:
            inputs, slopes = aligned_zeros((2, len(self.tree.inputs)))
            tree = self.tree._replace(inputs=inputs, slopes=slopes)
            self._find_somas(tree, self.bits[start:stop], somas[start:stop])

        in_pieces(fill, len(somas), 8 * self.bits.size // _INPUTS_AT_ONCE)
        return somas


def simulate_somas(
    neuron: DendriticNeuron, theta_s: float, weights: Floats, patterns: Array
) -> Floats:
    """Return every pattern's somatic input, for weights of the neuron's padded shape."""
    engine = DendriticEngine(neuron, theta_s, patterns)
    engine.weights[:] = weights
    return engine.somas()


class DendriticNumbaTrainer(DendriticTrainer):
    """Trains in the compiled loop."""

    def __init__(
        self, job: Job, neuron: DendriticNeuron, theta_s: float, weights: Floats | None
    ) -> None:
        self.engine = DendriticEngine(neuron, theta_s, job.data.values)
        super().__init__(job, neuron, theta_s, weights, self.engine.weights)
        tree, n_branches = self.engine.tree, len(neuron.sizes)
        views = example_event()._replace(
            branch_inputs=tree.inputs[:n_branches],
            slopes=tree.slopes[:n_branches],
            gains=neuron.gains,
            pattern=aligned_zeros(tree.weights.shape, np.uint8)[:n_branches],
        )
        constants = constants_of(self.rule, self.rule.constants(neuron))
        given = (constants, views, self.rng, tuple(self.state.values()))
        update = Update(self.rule, *given[:3], *given[3])
        reach = float(self.rule.reach())
        self._fixed = (tree, self.engine.bits, self.signs, self.order, update, *given, reach)
        self._run = Linked(run_epochs, *self._fixed, np.empty(0), np.empty(0, np.int64))

    def present(self, epochs: Ints) -> Ints:
        annealing = np.array(self.rule.annealing(epochs), dtype=float).reshape(len(epochs))
        errors = np.empty(len(annealing), np.int64)
        n_run: int = self._run(*self._fixed, annealing, errors)
        return errors[:n_run]

    def somas(self) -> Floats:
        return self.engine.somas()


def _encode(transfer: Transfer) -> tuple[int, Floats]:
    if isinstance(transfer, Polsky):
        return POLSKY, np.array([transfer.x_min, transfer.gamma], dtype=float)
    if isinstance(transfer, Ramps):
        return RAMPS, np.append(transfer.offset, transfer.ramps)
    return STEP, np.empty(0)


def _pack(patterns: Array, sizes: Ints, n_rows: int, width: int) -> Array:
    """Return each pattern as one bit per place in the padded weights."""
    bits = np.empty((len(patterns), n_rows * width // 8), np.uint8)
    words = bits.view(np.uint64)

    def fill(start: int, stop: int) -> None:
        rows = np.ascontiguousarray(patterns[start:stop], np.uint8)
        _pack_rows(rows, sizes, width, words[start:stop])

    in_pieces(fill, len(bits), 8 * bits.size // _INPUTS_AT_ONCE)
    return bits


@kernel
def _pack_rows(patterns: Array, sizes: Ints, width: int, words: Array) -> None:
    places = np.zeros(64 * words.shape[1], np.uint8)
    for row in range(len(patterns)):
        first = 0
        for branch, size in enumerate(sizes):
            for k in range(size):
                places[np.uint64(branch * width + k)] = patterns[row, np.uint64(first + k)]
            first += size
        for word in range(words.shape[1]):
            words[row, word] = positive_bits(places, 64 * word)
