"""Train a recurrent network: the part that both backends share, and the numba backend.

An epoch presents every pattern once. During a presentation, an external field pushes the visible
neurons towards the pattern. The field takes the strengths in the rule's `Staircase`, in *phases*
of equal length. With the strengths (3, 2, 0), the phases are:

    initial | window 0 | window 1 | probe (optional)
       3    |  3    2  |  2    0  | a field of its own

The rule updates after each window. The neurons' states are never reset. The *anchor* is the state
whose input `dynamics.py` has summed in full; other inputs follow from it by differences.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from spikeplast.arrays import Array, Floats, Ints, Rng, State
from spikeplast.backends.inline_helpers import inline_helper
from spikeplast.backends.jit import Linked, kernel
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.backends.llvm import borrowed
from spikeplast.backends.rule_compiler import Update, constants_of, require_finite
from spikeplast.contracts import Job, Metrics, Trainer
from spikeplast.families.recurrent import STABLE_OVERLAP, RecurrentRule, Window
from spikeplast.families.recurrent.rule import checked_staircase, compile_update, errors_within
from .dynamics import NO_GOAL, NetworkArrays, constrain, distance, set_anchor, simulate
from .retrieval import Retrieval, main_metrics
from .simulator import NetworkSetup, RecurrentSimulator

# Training stops only when each pattern has at most this share of the failures that the test allows.
# Otherwise a pattern could pass by chance, and then fail the reported test.
_LEEWAY_TO_STOP = 0.2
# Limits the work in one call of the kernel, since Python handles Ctrl-C only between calls.
_SYNAPSES_PER_CALL = 10**8


class RecurrentTrainer(Trainer):
    """Runs epochs until every pattern passes the retrieval tests; a backend supplies `present`."""

    def __init__(self, job: Job, setup: NetworkSetup, patterns: Array) -> None:
        self.rule: RecurrentRule = job.rule
        self.rng = job.rng
        self.patterns = patterns
        self.circuit = setup.circuit

        # The rule changes the simulator's arrays in place, so its setup must refer to them too.
        self.simulator = RecurrentSimulator(setup)
        self.rule_state = self.rule.initial_state(self.circuit)
        self.state = {
            "weights": self.simulator.network.outgoing.T,
            "threshold": self.simulator.network.threshold,
            **self.rule_state,
        }
        self.simulator.setup = NetworkSetup(
            circuit=self.circuit, inhibition=setup.inhibition, state=setup.state | self.state
        )

        self.tests = [measure for measure in job.measures if isinstance(measure, Retrieval)]
        self.uses_default_test = not self.tests and not self.circuit.n_hidden
        if self.uses_default_test:
            self.tests = [Retrieval()]

        # The neurons' states after the last presentation.
        self.activity = np.full(self.circuit.size, self.circuit.off, np.int8)
        # The index of the pattern that most recently failed a test.
        self.last_failed = np.array(0)
        self.finished = np.array(False)
        # A checkpoint restores these in place, which is why the single values are arrays too.
        self.arrays = self.state | {
            "trainer_activity": self.activity,
            "trainer_hardest": self.last_failed,
            "trainer_finished": self.finished,
        }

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
        """Whether there is a test, and every pattern passes."""
        constrain(self.simulator.network)
        if not self.tests:
            return False
        # The pattern that failed last time is likely to fail again, which ends the test early.
        for index in np.roll(np.arange(len(self.patterns)), -self.last_failed):
            for test in self.tests:
                if not test.passes(self.simulator, self.patterns[index], self.rng, _LEEWAY_TO_STOP):
                    self.last_failed[()] = index
                    return False
        return True

    def learned(self) -> State:
        return dict(self.simulator.setup.state)

    def metrics(self) -> Metrics:
        # A test among the run's measures reports its own metrics.
        if not self.uses_default_test:
            return {}
        constrain(self.simulator.network)
        (test,) = self.tests
        return main_metrics(test.retrieved(self.simulator, self.patterns, self.rng))


class _PhasePlan(NamedTuple):
    """The rule's `Staircase`, in types that are the same for every rule, so it compiles once."""

    fields: Floats
    has_probe: bool
    probe_field: float
    max_repeats: int
    skips_still: bool
    max_errors: int
    """The network holds the pattern if at most this many visible neurons differ from it."""


@kernel
def _present(
    network: NetworkArrays,
    update: Update,
    rule: np.void,
    rng: Rng,
    arrays: tuple[Array, ...],
    plan: _PhasePlan,
    activity: Array,
    patterns: Array,
    order: Ints,
    epoch: int,
) -> int:
    """Present the patterns in this order; count the neurons whose field ends with the wrong sign.

    `update` is the compiled rule, `rule` its constants, and `arrays` what it changes. `activity`
    holds one window's states as [step, neuron]. Its last row is the network's present state.
    """
    # Without reference counts, views of these arrays cost nothing.
    network = borrowed(network)
    rng = borrowed(rng)
    arrays = borrowed(arrays)
    activity = borrowed(activity)
    patterns = borrowed(patterns)

    n_steps = len(activity) // 2
    strong = activity[: n_steps + 1]
    weak = activity[n_steps:]  # begins with the last row of `strong`
    state = activity[-1]
    external = np.zeros(len(state), np.float32)
    total_wrong = 0
    for index in order:
        pattern = patterns[index]
        # The dynamics need a new anchor after the pattern or the weights have changed. It is
        # costly, so it is set only when another phase follows.
        needs_anchor = True
        n_wrong = 0
        for repeat in range(plan.max_repeats):
            if needs_anchor:
                set_anchor(network, pattern)
                needs_anchor = False
            # Phases outside a window use the rows of `weak`, so that they end in `state`.
            _run_phase(network, weak, state, pattern, plan.fields[0], external, rng.random())

            for window in range(len(plan.fields) - 1):
                if needs_anchor:
                    set_anchor(network, pattern)
                    needs_anchor = False
                strong_field = plan.fields[window]
                weak_field = plan.fields[window + 1]
                _run_phase(network, strong, state, pattern, strong_field, external, rng.random())
                _run_phase(network, weak, strong[-1], pattern, weak_field, external, rng.random())
                if plan.skips_still and _is_still(activity):
                    continue
                event = Window(
                    strong=strong,
                    weak=weak,
                    strong_field=strong_field,
                    weak_field=weak_field,
                    pattern=pattern,
                    inputs=network.inputs,
                    gain=network.gain,
                    off=network.off,
                    epoch=epoch,
                    onset=repeat == 0 and window == 0,
                )
                update(rule, event, rng, *arrays)
                constrain(network)  # no self-connections, and Dale's principle if it applies
                needs_anchor = True

            n_wrong = 0
            for i in range(len(pattern)):
                n_wrong += (network.inputs[i] > 0) != (pattern[i] > 0)

            if plan.has_probe:
                if needs_anchor:
                    set_anchor(network, pattern)
                    needs_anchor = False
                _run_phase(network, weak, state, pattern, plan.probe_field, external, rng.random())
            # The anchor is a copy of the pattern, with the padding that `distance` needs.
            if distance(state, network.anchor, len(pattern)) <= plan.max_errors:
                break
        total_wrong += n_wrong
    return total_wrong


@inline_helper
def _run_phase(
    network: NetworkArrays,
    phase: Array,
    start: Array,
    pattern: Array,
    strength: float,
    external: Array,
    seed: float,
) -> None:
    """Fill `phase` with the states from `start` on. `external` is room for the pattern's field."""
    for i in range(len(start)):
        phase[0, i] = start[i]
    field = np.float32(strength)
    for i in range(len(pattern)):
        external[i] = field if pattern[i] > 0 else -field
    simulate(network, external, phase, seed, NO_GOAL)


@kernel
def _is_still(activity: Array) -> bool:
    """Whether all rows hold the same state."""
    for t in range(1, len(activity)):
        if distance(activity[t], activity[0], activity.shape[1]) > 0:
            return False
    return True


class RecurrentNumbaTrainer(RecurrentTrainer):
    """Trains in the compiled loop."""

    def __init__(self, job: Job, setup: NetworkSetup, patterns: Array) -> None:
        super().__init__(job, setup, patterns)
        staircase = checked_staircase(self.rule)
        self._plan = _PhasePlan(
            fields=np.array(staircase.fields),
            has_probe=staircase.probe is not None,
            probe_field=0.0 if staircase.probe is None else staircase.probe,
            max_repeats=staircase.max_repeats,
            skips_still=staircase.skips_still,
            max_errors=errors_within(STABLE_OVERLAP, self.circuit.n_visible),
        )
        self._window = aligned_zeros((2 * staircase.n_steps + 1, self.circuit.size), np.int8)
        self._constants = constants_of(self.rule, self.rule.constants(self.circuit, patterns))
        self._update = compile_update(self.rule, self._constants, tuple(self.state.values()))
        self._present = Linked(_present, *self._arguments(np.empty(0, np.int64), epoch=0))

    def _arguments(self, order: Ints, epoch: int) -> tuple[object, ...]:
        """Return the arguments of `_present`, which `Linked` needs to compile it and to call it."""
        return (
            self.simulator.network,
            self._update,
            self._constants,
            self.rng,
            tuple(self.state.values()),
            self._plan,
            self._window,
            self.patterns,
            order,
            epoch,
        )

    def present(self, epoch: int) -> float:
        order = np.arange(len(self.patterns), dtype=np.int64)
        if not self.rule.single_pass:
            self.rng.shuffle(order)
        return self.present_these(order, epoch)

    def present_these(self, order: Ints, epoch: int) -> float:
        """Like `present`, for the patterns with these indices."""
        constrain(self.simulator.network)
        self._window[-1] = self.activity
        synapses_per_pattern = self.circuit.size**2 * self._plan.max_repeats
        patterns_per_call = max(1, _SYNAPSES_PER_CALL // synapses_per_pattern)
        n_wrong = 0
        for start in range(0, len(order), patterns_per_call):
            indices = order[start : start + patterns_per_call]
            n_wrong += self._present(*self._arguments(indices, epoch))
        self.activity[:] = self._window[-1]
        if self.circuit.n_hidden:
            # There are no synapses within a layer, but the rule may have written there.
            n_visible = self.circuit.n_visible
            self.state["weights"][:n_visible, :n_visible] = 0
            self.state["weights"][n_visible:, n_visible:] = 0
        return float(n_wrong / self.patterns.size)
