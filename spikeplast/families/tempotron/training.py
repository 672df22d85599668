"""Train a tempotron-like neuron with an online rule, and keep the best weights.

An epoch presents each pattern once, and the rule may change the weights after each. The errors
counted on the way, missed margins included, are the epoch's online errors. They only estimate the
errors of its final weights. To judge weights is to count their wrong answers on all patterns, with
learning switched off.

A state is a dictionary of arrays: `weights`, and whatever else the rule keeps for each synapse. An
engine (see `epochs.py`) holds the patterns, and finds the peak of the potential for one of them.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable
from typing import TypeAlias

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
"""At most this many states wait to be judged."""
_PATTERNS_BETWEEN_COUNTS = 256
"""After every so many patterns, judging stops if the errors are already too many."""

_PeakFinder: TypeAlias = Callable[[Array, Floats, float, int], None]
"""Takes weights, an array to fill with peaks, a threshold, and the index of the first pattern.

If the threshold is NaN, the peaks are exact. Otherwise a value only tells whether its peak is above
the threshold.
"""


def starting_state(
    rule: TempotronRule, neuron: Neuron, scale: Scale, rng: Rng, weights: Floats | None
) -> State:
    """Return the rule's initial state, checked."""
    # With a separate random stream, the number of inputs does not change the later draws.
    initial = rule.initial_state(neuron, scale, branch(rng))
    state = checked_state(initial, (neuron.n_inputs,), rule.name)
    if weights is not None:
        require_kind(weights, neuron.synapses, "the given weights")
        rule.adopt(state, weights)
    return state


def compile_update(rule: TempotronRule, constants: np.void, arrays: tuple[Array, ...]) -> Update:
    """Compile the rule's update for these arrays."""
    # Only the types of these values matter.
    event = Presentation(
        sign=1,
        peak=0.0,
        threshold=0.0,
        margin=0.0,
        epoch=0,
        inputs=np.empty(0, np.uint32),
        traces=np.empty(0),
    )
    return Update(rule, constants, event, np.random.default_rng(0), *arrays)


def _peak_finder(engine: Engine, weights: Array) -> _PeakFinder:
    """Return the engine's own `search` if it has one, or else `find_peaks` compiled for it."""
    search: _PeakFinder | None = getattr(engine, "search", None)
    if search is not None:
        return search
    # `Linked` compiles a kernel for the types of these example arguments.
    compiled = Linked(find_peaks, engine, weights, np.empty(0), np.nan, 0)
    return functools.partial(compiled, engine)


def peaks_of(engine: Engine, weights: Array, n_patterns: int) -> Floats:
    """Return every pattern's peak potential."""
    peaks = np.empty(n_patterns)
    fill_peaks = _peak_finder(engine, weights)
    fill_peaks(weights, peaks, np.nan, 0)
    return peaks


def _count_wrong(peaks: Floats, threshold: float, signs: Ints) -> int:
    return int(np.count_nonzero((peaks > threshold) != (signs > 0)))


class OnlineTrainer(Trainer):
    """Runs epochs and keeps the best state. A subclass supplies `present` and `peaks`.

    A state is a candidate for the best after an epoch with no online errors or with fewer than ever
    before, and at the end. Candidates are judged as late as possible, and the newest first. It is
    usually the best, so counting can stop early for the older ones.
    """

    def __init__(
        self, job: Job, neuron: Neuron, scale: Scale, weights: Floats | None = None
    ) -> None:
        self.rule: TempotronRule = job.rule
        self.rng = job.rng
        self.threshold = float(scale.threshold)
        # +1 for a pattern that should fire, and -1 for the others.
        self.signs = (2 * job.data.labels - 1).astype(np.int8)
        self.constants = constants_of(self.rule, self.rule.constants(neuron, scale))
        self.state = starting_state(self.rule, neuron, scale, job.rng, weights)
        self.neuron = neuron
        self.order = np.arange(len(self.signs), dtype=np.uint32)
        self.best = {key: values.copy() for key, values in self.state.items()}
        self.best["threshold"] = np.array(self.threshold)
        # The fewest online errors and the fewest judged errors so far. These are 0-d arrays,
        # because a checkpoint is restored by overwriting arrays in place.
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
    def present(self, first_epoch: int, required_margins: Floats, target_errors: int) -> Ints:
        """Run one epoch for each required margin, and return the online errors of each.

        Stop early after an epoch with at most `target_errors`.
        """

    @abstractmethod
    def peaks(self) -> Floats:
        """Return every training pattern's peak under the current weights."""

    def count_errors(self, most: int) -> int:
        """Count the current weights' errors; the count may stop once it is above `most`."""
        return _count_wrong(self.peaks(), self.threshold, self.signs)

    @property
    def arrays(self) -> State:
        """The arrays of a checkpoint. Candidates are judged first, so they need not be saved."""
        self._judge_candidates()
        return self._arrays

    @arrays.setter
    def arrays(self, arrays: State) -> None:
        self._arrays = arrays

    @property
    def done(self) -> bool:
        return bool(self.finished)

    def advance(self, first_epoch: int, n_epochs: int) -> Floats:
        # The robustness is the required margin, as a fraction of the threshold.
        robustness = self.rule.robustness(np.arange(first_epoch, first_epoch + n_epochs))
        final_robustness = self.rule.robustness(np.array([self.rule.max_epochs - 1]))[0]
        required_margins = robustness * abs(self.threshold)
        curve: list[Ints] = []
        n_run = 0
        while n_run < n_epochs and not self.done:
            target_errors = max(int(self.fewest_online) - 1, 0)
            errors = self.present(first_epoch + n_run, required_margins[n_run:], target_errors)
            require_finite(self.state, self.rule.name)
            curve.append(errors)
            n_run += len(errors)
            if errors[-1] > target_errors:
                continue
            self.fewest_online[()] = errors[-1]
            self._add_candidate()
            if errors[-1] == 0:
                is_solved = self._judge_candidates() == 0
                self.finished[()] = is_solved and robustness[n_run - 1] == final_robustness
            elif len(self._candidates) == _MOST_CANDIDATES:
                self._judge_candidates()
        return self.error_rates(curve)

    def _add_candidate(self) -> None:
        self._candidates.append({key: values.copy() for key, values in self.state.items()})

    def _judge_candidates(self) -> int | None:
        """Keep the best candidate, or the newest of equally good ones.

        Return the errors of the newest candidate if it was at least as good as the best state so
        far, and otherwise None.
        """
        # `count_errors` reads this array, so each candidate is copied into it for a moment.
        weights = self.state["weights"]
        current_weights = weights.copy()
        most_errors = int(self.fewest_judged)
        errors_of_newest = None
        try:
            for age, candidate in enumerate(reversed(self._candidates)):
                weights[...] = candidate["weights"]
                n_errors = self.count_errors(most_errors)
                if n_errors > most_errors:
                    continue
                self._keep(candidate, self.threshold, n_errors)
                if age == 0:
                    errors_of_newest = n_errors
                if n_errors == 0:
                    break
                most_errors = n_errors - 1
        finally:
            weights[...] = current_weights
        self._candidates.clear()
        return errors_of_newest

    def _keep(self, state: State, threshold: float, n_errors: int) -> None:
        self.fewest_judged[()] = n_errors
        for key, values in state.items():
            self.best[key][...] = values
        self.best["threshold"][...] = threshold

    def error_rates(self, counts: list[Ints]) -> Floats:
        """Join the error counts that `present` returned, as fractions of the patterns."""
        if not counts:
            return np.empty(0)
        return np.asarray(np.concatenate(counts) / len(self.signs))

    def judge(self, peaks: Floats, threshold: float) -> int:
        """Count the errors among the current state's peaks; keep it if it is the best so far."""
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
    """Runs the epochs in the compiled loop `run_epochs`."""

    def __init__(
        self, job: Job, neuron: Neuron, scale: Scale, engine: Engine, weights: Floats | None = None
    ) -> None:
        super().__init__(job, neuron, scale, weights)
        self.engine = engine
        self._update = compile_update(self.rule, self.constants, tuple(self.state.values()))
        self._reach = float(self.rule.reach())
        self._shunts = self.rule.shunts()
        example = self._loop_arguments(
            first_epoch=0,
            required_margins=np.empty(0),
            target_errors=0,
            errors=np.empty(0, np.int64),
        )
        self._run_epochs = Linked(run_epochs, *example)
        self._find_peaks = _peak_finder(engine, self.state["weights"])

    def _loop_arguments(
        self, first_epoch: int, required_margins: Floats, target_errors: int, errors: Ints
    ) -> tuple[object, ...]:
        """Return the arguments of `run_epochs`. A `Linked` kernel takes no keywords."""
        return (
            self.engine,
            self._update,
            self.constants,
            self.rng,
            tuple(self.state.values()),
            self.signs,
            self.order,
            self.threshold,
            self._reach,
            self._shunts,
            first_epoch,
            required_margins,
            target_errors,
            errors,
        )

    def present(self, first_epoch: int, required_margins: Floats, target_errors: int) -> Ints:
        errors = np.empty(len(required_margins), np.int64)
        arguments = self._loop_arguments(first_epoch, required_margins, target_errors, errors)
        n_run: int = self._run_epochs(*arguments)
        return errors[:n_run]

    def peaks(self) -> Floats:
        return peaks_of(self.engine, self.state["weights"], len(self.signs))

    def count_errors(self, most: int) -> int:
        n_errors = 0
        for first in range(0, len(self.signs), _PATTERNS_BETWEEN_COUNTS):
            signs = self.signs[first : first + _PATTERNS_BETWEEN_COUNTS]
            rough_peaks = np.empty(len(signs))
            self._find_peaks(self.state["weights"], rough_peaks, self.threshold, first)
            n_errors += _count_wrong(rough_peaks, self.threshold, signs)
            if n_errors > most:
                break
        return n_errors
