"""Present patterns down the rule's staircase, epoch after epoch."""

from abc import abstractmethod
from typing import Any

import numpy as np

from spikeplast.arrays import Array, Floats, Ints, Rng, State
from spikeplast.backends.jit import Linked, kernel
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.rule_compiler import constants_of, require_finite
from spikeplast.contracts import Job, Metrics, Trainer
from spikeplast.families.recurrent import STABLE_OVERLAP, RecurrentRule, Window
from spikeplast.families.recurrent.rule import checked_staircase, compile_update, errors_within
from .dynamics import NO_GOAL, Network, constrain, distance, set_anchor, simulate
from .retrieval import Retrieval, verdict
from .simulator import NetworkSetup, RecurrentSimulator

# Stopping at the first lucky pass would leave patterns that fail the next test.
_LEEWAY_TO_STOP = 0.2
# Python handles Ctrl-C only between calls, and a call should be worth its overhead.
_SYNAPSES_PER_CALL = 10**8


class RecurrentTrainer(Trainer):
    """Runs epochs until every pattern is retrieved; a backend supplies `present`."""

    def __init__(self, job: Job, setup: NetworkSetup, patterns: Array) -> None:
        self.rule: RecurrentRule = job.rule
        self.rng, self.patterns, self.circuit = job.rng, patterns, setup.circuit
        self.simulator = RecurrentSimulator(setup)
        network = self.simulator.network
        self.own = self.rule.initial_state(self.circuit)
        self.state = {"weights": network.outgoing.T, "threshold": network.threshold} | self.own
        self.simulator.setup = NetworkSetup(
            self.circuit, setup.inhibition, setup.state | self.state
        )
        self.asked = [measure for measure in job.measures if isinstance(measure, Retrieval)]
        self.criteria = self.asked or ([] if self.circuit.n_hidden else [Retrieval()])
        self.activity = np.full(self.circuit.size, self.circuit.off, np.int8)
        self.hardest, self.finished = np.array(0), np.array(False)
        progress = {"activity": self.activity, "hardest": self.hardest, "finished": self.finished}
        self.arrays = self.state | {f"trainer_{key}": value for key, value in progress.items()}

    @abstractmethod
    def present(self, epoch: int) -> float:
        """Run an epoch; return the share of visible neurons whose field has the wrong sign."""

    @property
    def done(self) -> bool:
        return bool(self.finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        errors: list[float] = []
        while len(errors) < n_epochs and not self.done:
            errors.append(self.present(first_epoch + len(errors)))
            require_finite(self.state, self.rule.name)
            self.finished[()] = self.rule.single_pass or self._all_pass()
        return np.array(errors)

    def _all_pass(self) -> bool:
        """Test until a pattern fails, starting with the one that failed last time."""
        constrain(self.simulator.network)
        for index in np.roll(np.arange(len(self.patterns)), -self.hardest):
            for criterion in self.criteria:
                pattern = self.patterns[index]
                if not criterion.passes(self.simulator, pattern, self.rng, _LEEWAY_TO_STOP):
                    self.hardest[()] = index
                    return False
        return bool(self.criteria)

    def learned(self) -> State:
        return dict(self.simulator.setup.state)

    def metrics(self) -> Metrics:
        if self.asked or not self.criteria:
            return {}
        constrain(self.simulator.network)
        return verdict(self.criteria[0].retrieved(self.simulator, self.patterns, self.rng))


@kernel
def _present(
    network: Network,
    update: Any,
    rule: Any,
    rng: Rng,
    arrays: tuple[Array, ...],
    patterns: Array,
    fields: Floats,
    probes: Floats,
    max_repeats: int,
    skips_still: bool,
    tolerance: int,
    activity: Array,
    order: Ints,
    epoch: int,
) -> int:
    """Present the patterns in this order; the last row of `activity` carries the state on."""
    network, rng, arrays = borrowed(network), borrowed(rng), borrowed(arrays)
    activity, patterns = borrowed(activity), borrowed(patterns)
    n_steps, size, n_visible = len(activity) // 2, len(network.state), network.n_visible
    strong, weak, last = activity[: n_steps + 1], activity[n_steps:], activity[-1]
    external = np.zeros(size, np.float32)
    n_wrong = 0
    for index in order:
        pattern, anchored, wrong = patterns[index], False, 0
        for repeat in range(max_repeats):
            # Phase 0 settles the network; phases 2k + 1 and 2k + 2 are window k.
            for phase in range(2 * len(fields) - 1):
                is_weak = phase > 0 and phase % 2 == 0
                if not anchored:
                    set_anchor(network, pattern)
                    anchored = True
                if not is_weak:
                    for i in range(size):
                        strong[0, i] = strong[-1, i] if phase == 1 else last[i]
                field = np.float32(fields[phase // 2])
                for i in range(n_visible):
                    external[i] = field if pattern[i] > 0 else -field
                simulate(network, external, weak if is_weak else strong, rng.random(), NO_GOAL)
                if is_weak and not (skips_still and _is_still(activity)):
                    upper, lower = fields[phase // 2 - 1], fields[phase // 2]
                    facts = network.gain, network.off, epoch, repeat == 0 and phase == 2
                    event = Window(strong, weak, upper, lower, pattern, network.inputs, *facts)
                    update(rule, event, rng, *arrays)
                    constrain(network)
                    anchored = False
            wrong = 0
            for i in range(n_visible):
                wrong += (network.inputs[i] > 0) != (pattern[i] > 0)
            for probe in probes:
                if not anchored:
                    set_anchor(network, pattern)
                    anchored = True
                for i in range(size):
                    weak[0, i] = last[i]
                for i in range(n_visible):
                    external[i] = probe if pattern[i] > 0 else -probe
                simulate(network, external, weak, rng.random(), NO_GOAL)
            if distance(last, network.anchor, n_visible) <= tolerance:
                break
        n_wrong += wrong
    return n_wrong


@kernel
def _is_still(activity: Array) -> bool:
    for t in range(1, len(activity)):
        if distance(activity[t], activity[0], activity.shape[1]):
            return False
    return True


class RecurrentNumbaTrainer(RecurrentTrainer):
    """Trains in the compiled loop."""

    def __init__(self, job: Job, setup: NetworkSetup, patterns: Array) -> None:
        super().__init__(job, setup, patterns)
        stairs, arrays = checked_staircase(self.rule), tuple(self.state.values())
        constants = constants_of(self.rule, self.rule.constants(self.circuit, patterns))
        self._window = aligned_zeros((2 * stairs.n_steps + 1, self.circuit.size), np.int8)
        learning = compile_update(self.rule, constants, arrays), constants, self.rng, arrays
        probes = np.array([] if stairs.probe is None else [stairs.probe])
        schedule = np.array(stairs.fields), probes, stairs.max_repeats, stairs.skips_still
        tolerance = errors_within(STABLE_OVERLAP, self.circuit.n_visible)
        network, self._max_repeats = self.simulator.network, stairs.max_repeats
        self._fixed = (network, *learning, patterns, *schedule, tolerance, self._window)
        self._present = Linked(_present, *self._fixed, np.empty(0, np.int64), 0)

    def present(self, epoch: int) -> float:
        order = np.arange(len(self.patterns), dtype=np.int64)
        if not self.rule.single_pass:
            self.rng.shuffle(order)
        return self.present_these(order, epoch)

    def present_these(self, order: Ints, epoch: int) -> float:
        """Like `present`, for some of the patterns."""
        constrain(self.simulator.network)
        self._window[-1] = self.activity
        at_once = max(1, _SYNAPSES_PER_CALL // (self.circuit.size**2 * self._max_repeats))
        parts = [order[start : start + at_once] for start in range(0, len(order), at_once)]
        n_wrong = sum(self._present(*self._fixed, part, epoch) for part in parts)
        self.activity[:] = self._window[-1]
        if self.circuit.n_hidden:
            n_visible, weights = self.circuit.n_visible, self.state["weights"]
            weights[:n_visible, :n_visible] = weights[n_visible:, n_visible:] = 0
        return float(n_wrong / self.patterns.size)
