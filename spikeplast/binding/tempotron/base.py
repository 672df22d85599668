"""What a tempotron binding does with each pattern, wherever its traces come from."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spikeplast.arrays import Bools, Floats, Rng, State
from spikeplast.backends.brian import array_of
from spikeplast.families.tempotron.rule import Presentation
from ..base import TrialBinding
from ..wiring import PlasticSynapses
from .bound_neurons import BoundNeurons
from .observation import Observation, Recorder
from .options import LinearNeuron, TempotronOptions
from .self_check import check_threshold

__all__ = ["TempotronBinding"]

_PATTERNS_CHECKED = 3


class Peaks(NamedTuple):
    """Each neuron's answer to a pattern; heights are above rest, in PSPs of weight 1."""

    heights: Floats
    traces: Callable[[], Floats]
    """Returns each synapse's trace at the peak of its neuron."""


class TempotronBinding(TrialBinding):
    """Watches the neurons' potentials; add it to the network and call `learn` after each pattern.

    For a population, `peak`, `fired` and what `learn` returns have a value for each neuron.
    """

    remembered: tuple[str, ...] = (
        *TrialBinding.remembered,
        "answers",
        "_n_checked",
        "_bound.own",
        "_recorder.seen",
    )

    def __init__(
        self,
        wiring: PlasticSynapses,
        options: TempotronOptions,
        membrane: LinearNeuron,
        threshold: float,
        bound: BoundNeurons,
        rng: Rng,
    ) -> None:
        target = wiring.synapses.target
        # Synapses onto one neuron of a group train that neuron alone.
        self._targets = (
            np.array([*bound.neurons]) if len(bound.neurons) == 1 else np.arange(len(target))
        )
        self._columns = np.searchsorted(self._targets, wiring.post)
        super().__init__(
            wiring,
            target.clock,
            options,
            len(self._targets),
            rng,
            logs_spikes=options.trace is None,
        )
        self.rule, self.threshold = next(iter(bound.neurons.values())).rule, threshold
        self.answers: list[Any] = []
        """The `peak` of each scheduled trial, from before it was learned."""
        self._options, self._membrane, self._bound = options, membrane, bound
        self._recorder = Recorder(target, options.potential, self._targets)
        self._n_checked = 0 if options.check else _PATTERNS_CHECKED
        # A reset would hide the potential that made the spike.
        self.also_run(self._observer(), "before_resets" if self._recorder.spikes else "end", -1)

    @abstractmethod
    def _observer(self) -> Callable[[], None]:
        """Return what records each step."""

    @abstractmethod
    def _peaks(self, seen: Observation) -> Peaks:
        """Find the peaks that the neurons had, or would have had without their resets."""

    @abstractmethod
    def _check(self, seen: Observation) -> bool:
        """Raise `InputError` unless the potential is explained; return whether there was any."""

    @property
    def is_checking(self) -> bool:
        """Whether too few patterns have shown that the options describe the network."""
        return self._n_checked < _PATTERNS_CHECKED

    @property
    def state(self) -> State:
        """The weights and the rule's arrays, in the order of the Synapses.

        Weights that have a unit are a copy, in multiples of `weight_unit`.
        """
        state = self._bound.read()
        is_plain = self.wiring.unit == 1
        return (
            state | {"weights": array_of(self.wiring.synapses, self._options.weight)}
            if is_plain
            else state
        )

    @property
    def peak(self) -> Any:
        """The highest potential of the pattern so far, above rest and in PSPs of weight 1."""
        return self.for_each_neuron(self._heights())

    @property
    def fired(self) -> Any:
        """Whether the neuron has spiked or, if it cannot spike, passed the threshold."""
        return self.for_each_neuron(self._heights() > self.threshold)

    def _heights(self) -> Floats:
        if not len(self._recorder):
            return np.full(self.n_neurons, -np.inf)
        if self._recorder.has_spikes:
            return self._answer(self._recorder.observation()).heights
        heights = self._highest_so_far()
        return np.minimum(heights, self.threshold) if self._recorder.spikes else heights

    def _highest_so_far(self) -> Floats:
        return self._height(self._recorder.highest())

    def _answer(self, seen: Observation) -> Peaks:
        heights, traces = self._peaks(seen)
        if self._recorder.spikes:
            above = np.maximum(heights, np.nextafter(self.threshold, np.inf))
            heights = np.where(seen.spiked.any(axis=0), above, np.minimum(heights, self.threshold))
        return Peaks(heights, traces)

    def _height(self, potential: Floats) -> Floats:
        return (potential - self._membrane.rest) / abs(self._membrane.unit)

    def before_run(self, run_namespace: Any) -> None:
        super().before_run(run_namespace)
        self._recorder.begin_run()

    def restart(self) -> None:
        """Forget the pattern just presented, without learning from it."""
        self._recorder.clear()
        self._recorder.mark(self._next_step())

    def learn(self, label: Any, epoch: int | None = None) -> Any:
        """Apply the rule to the pattern just presented; return whether the answer was wrong.

        `label` is 0 or 1; for a population, one for each neuron, or the index of the one to fire.
        """
        signs = self.signs_of(label)
        epoch = self.begin_learning(len(self._recorder) > 0, epoch)
        seen = self._recorder.observation()
        if self.is_checking:
            self._n_checked += self._check(seen)
        if self._options.check and self._recorder.spikes:
            membrane = self._membrane
            check_threshold(seen, membrane, membrane.rest + self.threshold * abs(membrane.unit))
        peaks = self._answer(seen)
        wrong = self._update(signs, peaks, epoch)
        self._last_peaks = peaks.heights
        self.n_presented += 1
        self.restart()
        return self.for_each_neuron(wrong)

    def _update(self, signs: Any, peaks: Peaks, epoch: int) -> Bools:
        demanded = float(self.rule.robustness(np.array([epoch]))[0]) * abs(self.threshold)
        margins = signs * (peaks.heights - self.threshold) - demanded
        due = np.flatnonzero(margins <= self.rule.reach()).tolist()
        traces, events = peaks.traces() if due else np.empty(0), {}
        # A larger inhibitory weight lowers the potential, so the rule sees all signs reversed.
        mirror = 1 if self._membrane.unit > 0 else -1
        for k in due:
            if (neuron := self._bound.neurons.get(self._targets[k])) is not None:
                own = traces[neuron.synapses]
                inputs = np.flatnonzero(own).astype(np.uint32)
                facts = (
                    mirror * int(signs[k]),
                    mirror * float(peaks.heights[k]),
                    mirror * self.threshold,
                )
                events[self._targets[k]] = Presentation(
                    *facts, float(margins[k]), int(epoch), inputs, own[inputs]
                )
        self._bound.update(events, self.rng)
        return np.asarray((peaks.heights > self.threshold + signs * demanded) != (signs > 0))

    def _end_trial(self, label: Any) -> Any:
        if label is None:
            self.answers.append(self.peak)
            self.restart()
            return None
        wrong = self.learn(label)
        self.answers.append(self.for_each_neuron(self._last_peaks))
        return wrong
