"""The dendritic neuron on the numba backend: prepare the arrays for `kernels.py`, and call it.

The kernels work on vectors of eight values (`LANES`). So the weights are [branch, input], and both
axes are padded with zeros to a multiple of eight. Each pattern is packed into bits, one for each
element of the padded weights. A pattern's answer is its *somatic input*: the neuron fires if that
is positive.
"""

import math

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
from .kernels import POLSKY, RAMPS, STEP, Tree, fill_somatic_inputs, run_epochs
from .training import DendriticTrainer

# Threads share the patterns in pieces of about this many inputs.
_INPUTS_PER_PIECE = 2**22


class DendriticEngine:
    """A neuron together with its patterns. `weights` starts at zero; change it in place."""

    def __init__(self, neuron: DendriticNeuron, theta_s: float, patterns: Array) -> None:
        n_branches, width = neuron.shape
        n_rows = math.ceil(n_branches / LANES) * LANES

        def padded(values: Floats | float) -> Floats:
            result = aligned_zeros(n_rows)
            result[:n_branches] = values
            return result

        sqrt_sizes = np.sqrt(neuron.sizes)
        transfer_kind, transfer_parameters = _encode(neuron.transfer)
        self.tree = Tree(
            weights=aligned_zeros((n_rows, width)),
            is_branch=padded(1),
            scales=padded(1 / sqrt_sizes),
            offsets=padded(sqrt_sizes * neuron.theta_d),
            soma_scale=1 / math.sqrt(n_branches),
            soma_offset=n_branches * theta_s,
            transfer_kind=transfer_kind,
            transfer_parameters=transfer_parameters,
            inputs=padded(0),
            slopes=padded(0),
        )
        self.weights = self.tree.weights[:n_branches]
        self.bits = _pack(patterns, neuron.sizes, n_rows, width)
        self._fill_somatic_inputs = Linked(fill_somatic_inputs, self.tree, self.bits, np.empty(0))

    def somatic_inputs(self) -> Floats:
        """Return every pattern's somatic input."""
        result = np.empty(len(self.bits))

        def fill(start: int, stop: int) -> None:
            # The kernel writes to these two arrays, so each thread needs its own.
            inputs, slopes = aligned_zeros((2, len(self.tree.inputs)))
            tree = self.tree._replace(inputs=inputs, slopes=slopes)
            self._fill_somatic_inputs(tree, self.bits[start:stop], result[start:stop])

        in_pieces(fill, n_items=len(result), n_pieces=_count_pieces(self.bits))
        return result


def simulate_somatic_inputs(
    neuron: DendriticNeuron, theta_s: float, weights: Floats, patterns: Array
) -> Floats:
    """Return every pattern's somatic input, for weights of the neuron's padded shape."""
    engine = DendriticEngine(neuron, theta_s, patterns)
    engine.weights[:] = weights
    return engine.somatic_inputs()


class DendriticNumbaTrainer(DendriticTrainer):
    """Trains in the compiled loop.

    The base class sets `rule`, `rng`, `state` (the rule's arrays), `order` (of the patterns) and
    `signs` (+1 for a pattern that should fire, else -1).
    """

    def __init__(
        self, job: Job, neuron: DendriticNeuron, theta_s: float, weights: Floats | None
    ) -> None:
        self.engine = DendriticEngine(neuron, theta_s, job.data.values)
        super().__init__(job, neuron, theta_s, weights, storage=self.engine.weights)
        tree = self.engine.tree
        n_branches = len(neuron.sizes)
        # The kernel writes to the padding branches too, but the rule does not see them.
        self._event_arrays = example_event()._replace(
            branch_inputs=tree.inputs[:n_branches],
            slopes=tree.slopes[:n_branches],
            gains=neuron.gains,
            pattern=aligned_zeros(tree.weights.shape, np.uint8)[:n_branches],
        )
        self._constants = constants_of(self.rule, self.rule.constants(neuron))
        self._update = Update(
            self.rule, self._constants, self._event_arrays, self.rng, *self.state.values()
        )
        self._reach = float(self.rule.reach())  # right answers with less margin also update
        example = self._arguments(annealing=np.empty(0), errors=np.empty(0, np.int64))
        self._run_epochs = Linked(run_epochs, *example)

    def _arguments(self, annealing: Floats, errors: Ints) -> tuple[object, ...]:
        """Return the arguments of `run_epochs`, which `Linked` needs to compile and to call it."""
        return (
            self.engine.tree,
            self.engine.bits,
            self.signs,
            self.order,
            self._update,
            self._constants,
            self._event_arrays,
            self.rng,
            tuple(self.state.values()),
            self._reach,
            annealing,
            errors,
        )

    def present(self, epochs: Ints) -> Ints:
        # A rule may override `annealing`, and the kernel checks neither type nor length.
        annealing = np.array(self.rule.annealing(epochs), dtype=float).reshape(len(epochs))
        errors = np.empty(len(epochs), np.int64)
        n_run: int = self._run_epochs(*self._arguments(annealing, errors))
        return errors[:n_run]

    def somatic_inputs(self) -> Floats:
        return self.engine.somatic_inputs()


def _encode(transfer: Transfer) -> tuple[int, Floats]:
    """Return the transfer's kind and parameters, as the kernels take them."""
    if isinstance(transfer, Polsky):
        return POLSKY, np.array([transfer.x_min, transfer.gamma], dtype=float)
    if isinstance(transfer, Ramps):
        return RAMPS, np.append(transfer.offset, transfer.ramps)
    return STEP, np.empty(0)


def _count_pieces(bits: Array) -> int:
    return 8 * bits.size // _INPUTS_PER_PIECE


def _pack(patterns: Array, sizes: Ints, n_rows: int, width: int) -> Array:
    """Return the patterns as [pattern, byte], with a bit for each element of the padded weights."""
    bits = np.empty((len(patterns), n_rows * width // 8), np.uint8)
    words = bits.view(np.uint64)

    def fill(start: int, stop: int) -> None:
        rows = np.ascontiguousarray(patterns[start:stop], np.uint8)
        _pack_rows(rows, sizes, width, words[start:stop])

    in_pieces(fill, n_items=len(bits), n_pieces=_count_pieces(bits))
    return bits


@kernel
def _pack_rows(patterns: Array, sizes: Ints, width: int, words: Array) -> None:
    """Spread each pattern over rows of this width, and write it to `words`, 64 inputs to a word."""
    padded = np.zeros(64 * words.shape[1], np.uint8)
    for row in range(len(patterns)):
        first_input = 0
        for branch, size in enumerate(sizes):
            # Unsigned indices spare numba the test for negative ones, so the loop vectorises.
            for k in range(size):
                padded[np.uint64(branch * width + k)] = patterns[row, np.uint64(first_input + k)]
            first_input += size
        for word in range(words.shape[1]):
            words[row, word] = positive_bits(padded, 64 * word)
