"""What all bindings share: their place in a network, `store` and `restore`, and trials."""

import copy
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import brian2
import numpy as np

from spikeplast.arrays import Array, Ints, Rng
from spikeplast.data.base import name_of
from spikeplast.errors import InputError, note
from spikeplast.parameters import Count
from spikeplast.units import Duration
from .spike_log import SpikeLog
from .wiring import PlasticSynapses, SharedOptions


class Binding(brian2.NetworkOperation):  # type: ignore[misc]
    """A rule on a user's `Synapses`. It runs at the end of each step of its clock."""

    remembered: tuple[str, ...] = ()
    """The attributes that `store` and `restore` rewind, besides the random numbers."""

    def __init__(self, wiring: PlasticSynapses, clock: Any, rng: Rng) -> None:
        super().__init__(self.run, clock=clock, when="end", name=f"{wiring.synapses.name}_rule*")
        self.wiring, self.rng = wiring, rng
        self._was_noted = False

    def note_once(self, doubt: str) -> None:
        """Tell the user of the first doubt about the network, and of no later one."""
        if not self._was_noted:
            self._was_noted = True
            note(f"{self.wiring.synapses.name}: {doubt}")

    def also_run(
        self, function: Callable[[], None], when: str, order: int = 0, clock: Any = None
    ) -> None:
        """Have the network call a function at another point of each step, of any clock."""
        name = f"{self.name}_{when}"
        helper = brian2.NetworkOperation(
            function, clock=clock or self.clock, when=when, order=order, name=name
        )
        helper.run = function
        self.contained_objects.append(helper)

    def snapshot(self) -> dict[str, Any]:
        """Return a copy of all that `rewind` puts back."""
        state = {path: getattr(*self._owner_of(path)) for path in self.remembered}
        return copy.deepcopy(state) | {"rng": self.rng.bit_generator.state}

    def rewind(self, state: dict[str, Any]) -> None:
        """Go back to a snapshot."""
        for path in self.remembered:
            setattr(*self._owner_of(path), copy.deepcopy(state[path]))
        self.rng.bit_generator.state = state["rng"]

    def _owner_of(self, path: str) -> tuple[Any, str]:
        owner, _, name = path.rpartition(".")
        return getattr(self, owner) if owner else self, name


class TrialOptions(SharedOptions):
    """The options for rules that learn after each pattern."""

    n_patterns: Count | None = None
    """The patterns in an epoch, if the rule's schedule is to advance."""
    labels: Any = None
    """For one long run: the label of each trial, or None for a trial without learning."""
    duration: Duration | None = None
    """The length of a trial."""


class TrialBinding(Binding):
    """Learns after each pattern: when `learn` is called, or at the end of a scheduled trial."""

    remembered: tuple[str, ...] = ("n_presented", "errors", "_labels", "_trial_end")

    def __init__(
        self,
        wiring: PlasticSynapses,
        clock: Any,
        options: TrialOptions,
        n_neurons: int,
        rng: Rng,
        *,
        logs_spikes: bool = True,
    ) -> None:
        super().__init__(wiring, clock, rng)
        self.n_neurons, self.n_presented = n_neurons, 0
        self.errors: list[Any] = []
        """What `learn` has returned for each scheduled trial; None for one without a label."""
        self._n_patterns, self._duration = options.n_patterns, options.duration
        self._labels: deque[Any] = deque()
        self._trial_end = np.inf
        self._is_running = False
        if logs_spikes:
            self.log = SpikeLog(wiring, f"{self.name}_spikes")
            self.contained_objects.append(self.log)
            self.remembered += ("log.times", "log.sources")
        if options.labels is not None:
            self.schedule(options.labels)

    @abstractmethod
    def restart(self) -> None:
        """Forget the pattern just presented, without learning from it."""

    @abstractmethod
    def _end_trial(self, label: Any) -> Any:
        """Learn from a scheduled trial, or with None only answer it."""

    def schedule(self, labels: Iterable[Any]) -> None:
        """Learn from trials of `duration` that follow one another, from the next run on."""
        if self._duration is None:
            raise InputError("labels need the length of a trial; give bind a duration")
        if not isinstance(labels, Iterable) or isinstance(labels, str):
            raise InputError(f"labels = {labels!r}: give a list with one for each trial")
        labels = list(labels)
        for label in labels:
            if label is not None:
                self.check_label(label)
        self._labels.extend(labels)

    def before_run(self, run_namespace: Any) -> None:
        self._now, self._is_running = self.clock.variables["t"].get_value(), False
        if self._labels and self._trial_end == np.inf:
            self.restart()
            # The last step of a trial starts one step before its end.
            self._trial_end = self._now.item() + self._trial_seconds() - 1.001 * self.clock.dt_
        self._is_running = True

    def after_run(self) -> None:
        self._is_running = False

    def _trial_seconds(self) -> float:
        return float(self._duration or 0) / 1e3

    def run(self) -> None:
        if self._now.item() >= self._trial_end:
            label = self._labels.popleft()
            self._trial_end = self._trial_end + self._trial_seconds() if self._labels else np.inf
            self.errors.append(self._end_trial(label))

    def _next_step(self) -> float:
        """Return the time, in seconds, of the first step that has not been observed."""
        now: float = self.clock.variables["t"].get_value().item()
        return now + float(self.clock.dt_) * self._is_running

    def check_label(self, label: Any) -> Any:
        """Refuse a label that the rule cannot learn from."""
        return self.signs_of(label)

    def signs_of(self, label: Any) -> Ints:
        """Return +1 for each neuron that should fire, and -1 for the others."""
        count = self.n_neurons
        names = [name_of(each) for each in np.ravel(label)]
        if len(names) == count and set(names) <= {"0", "1"}:
            return np.where(np.array(names) == "1", 1, -1)
        if count == 1:
            raise InputError(f"label = {label!r}: give 1 or True to fire, 0 or False for silence")
        is_index = np.ndim(label) == 0 and not isinstance(label, bool | np.bool_)
        if is_index and names[0].isdecimal() and int(names[0]) < count:
            return np.where(np.arange(count) == int(names[0]), 1, -1)
        raise InputError(
            f"label = {label!r}: give a 0 or 1 for each of the {count} neurons, or the index of "
            "the one that should fire"
        )

    def begin_learning(self, was_seen: bool, epoch: int | None) -> int:
        """Check that there is a pattern, and return its epoch: 0 unless their length is known."""
        if not was_seen:
            raise InputError("no pattern was seen: add the binding to the network, and run it")
        self.wiring.check_unchanged()
        if epoch is not None:
            return epoch
        return 0 if self._n_patterns is None else self.n_presented // self._n_patterns

    def for_each_neuron(self, values: Array) -> Any:
        """Return an array for a population, and a plain value for a single neuron."""
        return values.item() if self.n_neurons == 1 else values
