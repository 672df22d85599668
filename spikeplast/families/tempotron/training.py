"""Online training of a tempotron-like neuron, on either backend."""

import functools
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from spikeplast.arrays import Array, Floats, Ints, Rng, State
from spikeplast.backends.jit import Linked
from spikeplast.backends.rule_compiler import Update, constants_of, require_finite
from spikeplast.contracts import Job, Trainer
from spikeplast.seeds import branch
from ..online import checked_state
from .epochs import Engine, find_peaks, run_epochs
from .rule import Neuron, Presentation, Scale, TempotronRule, require_kind

_MOST_CANDIDATES = 32
_PATTERNS_BETWEEN_COUNTS = 256


def starting_state(
    rule: TempotronRule, neuron: Neuron, scale: Scale, rng: Rng, weights: Floats | None
) -> State:
    """Return the rule's initial state, checked."""
    # A stream of its own, so that trailing silent inputs change nothing else.
    initial = rule.initial_state(neuron, scale, branch(rng))
    state = checked_state(initial, (neuron.n_inputs,), rule.name)
    if weights is not None:
        require_kind(weights, neuron.synapses, "the given weights")
        rule.adopt(state, weights)
    return state


def compile_update(rule: TempotronRule, constants: np.void, arrays: tuple[Array, ...]) -> Update:
    """Compile the rule's update for these arrays."""
    event = Presentation(1, 0.0, 0.0, 0.0, 0, np.empty(0, np.uint32), np.empty(0))
    return Update(rule, constants, event, np.random.default_rng(0), *arrays)


def _peak_finder(engine: Engine, weights: Array) -> Callable[[Array, Floats, float, int], None]:
    """Return `find_peaks` for this engine, or its own `search`."""
    own = getattr(engine, "search", None)
    return own or functools.partial(
        Linked(find_peaks, engine, weights, np.empty(0), np.nan, 0), engine
    )


def peaks_of(engine: Engine, weights: Array, n_patterns: int) -> Floats:
    """Return every pattern's peak potential."""
    peaks = np.empty(n_patterns)
    _peak_finder(engine, weights)(weights, peaks, np.nan, 0)
    return peaks


def _count_wrong(peaks: Floats, threshold: float, signs: Ints) -> int:
    return int(np.count_nonzero((peaks > threshold) != (signs > 0)))


class OnlineTrainer(Trainer):
    """Runs epochs and keeps the best state seen; a backend supplies `present` and `peaks`.

    A state is judged, with learning switched off, after each epoch that had no error or fewer
    than any before it, and at the end. Judging waits until its outcome is needed, since a later
    state is usually better, and then the earlier ones lose after a few patterns.
    """

    def __init__(
        self, job: Job, neuron: Neuron, scale: Scale, weights: Floats | None = None
    ) -> None:
        self.rule: TempotronRule = job.rule
        self.rng = job.rng
        self.threshold = float(scale.threshold)
        self.signs = (2 * job.data.labels - 1).astype(np.int8)
        self.constants = constants_of(self.rule, self.rule.constants(neuron, scale))
        self.state = starting_state(self.rule, neuron, scale, job.rng, weights)
        self.neuron = neuron
        self.order = np.arange(len(self.signs), dtype=np.uint32)
        self.best = {key: values.copy() for key, values in self.state.items()}
        self.best["threshold"] = np.array(self.threshold)
        self.fewest_online = np.array(len(self.signs) + 1)
        self.fewest_judged = np.array(len(self.signs) + 1)
        self.finished = np.array(False)
        self._candidates: list[State] = []
        self._arrays = {
            **self.state,
            **{f"best_{key}": values for key, values in self.best.items()},
            "order": self.order,
            "fewest_online": self.fewest_online,
            "fewest_judged": self.fewest_judged,
            "finished": self.finished,
        }

    @abstractmethod
    def present(self, first_epoch: int, demanded: Floats, good_enough: int) -> Ints:
        """Run an epoch per demanded margin, until one has at most `good_enough` errors."""

    @abstractmethod
    def peaks(self) -> Floats:
        """Return every training pattern's peak under the present weights."""

    def count_errors(self, most: int) -> int:
        """Count the present weights' errors; the count may stop once it is above `most`."""
        return _count_wrong(self.peaks(), self.threshold, self.signs)

    @property
    def arrays(self) -> State:
        """Waiting states are judged first, so that a checkpoint need not hold them."""
        self._judge_candidates()
        return self._arrays

    @arrays.setter
    def arrays(self, arrays: State) -> None:
        self._arrays = arrays

    @property
    def done(self) -> bool:
        return bool(self.finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        rho = self.rule.robustness(np.arange(first_epoch, first_epoch + n_epochs))
        final_rho = self.rule.robustness(np.array([self.rule.max_epochs - 1]))[0]
        demanded = rho * abs(self.threshold)
        curve: list[Ints] = []
        n_run = 0
        while n_run < n_epochs and not self.done:
            good_enough = max(int(self.fewest_online) - 1, 0)
            errors = self.present(first_epoch + n_run, demanded[n_run:], good_enough)
            require_finite(self.state, self.rule.name)
            curve.append(errors)
            n_run += len(errors)
            if errors[-1] <= good_enough:
                self.fewest_online[()] = errors[-1]
                self._add_candidate()
                if errors[-1] == 0 or len(self._candidates) == _MOST_CANDIDATES:
                    is_solved = self._judge_candidates() == 0 and errors[-1] == 0
                    self.finished[()] = is_solved and rho[n_run - 1] == final_rho
        return self.error_rates(curve)

    def _add_candidate(self) -> None:
        self._candidates.append({key: values.copy() for key, values in self.state.items()})

    def _judge_candidates(self) -> int | None:
        """Keep the best, the latest among equals; return the latest's errors, unless it lost."""
        weights, most, of_latest = self.state["weights"], int(self.fewest_judged), None
        present = weights.copy()
        try:
            for age, candidate in enumerate(reversed(self._candidates)):
                weights[...] = candidate["weights"]
                if most >= 0 and (n_errors := self.count_errors(most)) <= most:
                    self._keep(candidate, self.threshold, n_errors)
                    most, of_latest = n_errors - 1, of_latest if age else n_errors
        finally:
            weights[...] = present
        self._candidates.clear()
        return of_latest

    def _keep(self, state: State, threshold: float, n_errors: int) -> None:
        self.fewest_judged[()] = n_errors
        for key, values in (state | {"threshold": np.array(threshold)}).items():
            self.best[key][...] = values

    def error_rates(self, counts: list[Ints]) -> Floats:
        """Join the error counts that `present` returned, as fractions of the patterns."""
        return np.concatenate([np.empty(0), *(each / len(self.signs) for each in counts)])

    def judge(self, peaks: Floats, threshold: float) -> int:
        """Count the errors among the present state's peaks; keep it if it is the best so far."""
        n_errors = _count_wrong(peaks, threshold, self.signs)
        if n_errors <= self.fewest_judged:
            self._keep(self.state, threshold, n_errors)
        return n_errors

    def learned(self) -> State:
        if not self.done:
            self._add_candidate()
        return self.best_state()

    def best_state(self) -> State:
        """Return the best state judged so far."""
        self._judge_candidates()
        require_kind(self.best["weights"], self.neuron.synapses, f"rule {self.rule.name!r}")
        return self.best | {"weights": self.best["weights"].astype(np.float64)}


class TempotronNumbaTrainer(OnlineTrainer):
    """Trains an `Engine` in the compiled loop."""

    def __init__(
        self, job: Job, neuron: Neuron, scale: Scale, engine: Engine, weights: Floats | None = None
    ) -> None:
        super().__init__(job, neuron, scale, weights)
        self.engine = engine
        arrays, rule = tuple(self.state.values()), self.rule
        learning = compile_update(rule, self.constants, arrays), self.constants, self.rng, arrays
        task = self.signs, self.order, self.threshold, float(rule.reach()), rule.shunts()
        self._fixed = (engine, *learning, *task)
        self._run = Linked(run_epochs, *self._fixed, 0, np.empty(0), 0, np.empty(0, np.int64))
        self._find_peaks = _peak_finder(engine, arrays[0])

    def present(self, first_epoch: int, demanded: Floats, good_enough: int) -> Ints:
        errors = np.empty(len(demanded), np.int64)
        n_run: int = self._run(*self._fixed, first_epoch, demanded, good_enough, errors)
        return errors[:n_run]

    def peaks(self) -> Floats:
        return peaks_of(self.engine, self.state["weights"], len(self.signs))

    def count_errors(self, most: int) -> int:
        n_errors = 0
        for first in range(0, len(self.signs), _PATTERNS_BETWEEN_COUNTS):
            signs = self.signs[first : first + _PATTERNS_BETWEEN_COUNTS]
            sides = np.empty(len(signs))
            self._find_peaks(self.state["weights"], sides, self.threshold, first)
            n_errors += _count_wrong(sides, self.threshold, signs)
            if n_errors > most:
                break
        return n_errors
