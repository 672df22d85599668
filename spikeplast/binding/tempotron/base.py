"""The base class of the bindings that apply a tempotron rule to a user's Brian2 `Synapses`.

A tempotron answers 1 if its potential passes a threshold during a pattern. After each pattern the
rule is given the highest potential (the *peak*) and each synapse's *trace* at that moment: the sum
of its postsynaptic potentials (PSPs) at weight 1. A *height* is a potential above rest, as a
multiple of the peak of one PSP of weight 1.

This class records the neurons, decides whether the answer was wrong, and calls the rule. Its two
subclasses supply the traces: from the spikes that arrive, or from a variable of the network.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spikeplast.arrays import Bools, Floats, Ints, Rng, State
from spikeplast.errors import InputError
from spikeplast.families.tempotron.rule import Presentation
from ..base import TrialBinding
from ..wiring import PlasticSynapses
from .bound_neurons import BoundNeurons
from .linear_neuron import LinearNeuron
from .observation import Observation, Recorder
from .options import TempotronOptions
from .self_check import check_threshold

__all__ = ["TempotronBinding"]

_PATTERNS_CHECKED = 3
"""After this many patterns, the potential is no longer compared with the predicted one."""


class Peaks(NamedTuple):
    """The height of each neuron's peak in one pattern."""

    heights: Floats
    traces: Callable[[], Floats]
    """Returns each synapse's trace at the peak of its neuron. Only an update needs them."""


class AssignedPeak(NamedTuple):
    """The user has set `peak` to `heights`, after `step` steps of the pattern."""

    step: int
    heights: Floats


class TempotronBinding(TrialBinding):
    """Watches the neurons' potentials; add it to the network and call `learn` after each pattern.

    For a population, `peak`, `fired` and what `learn` returns have a value for each neuron.
    """

    remembered: tuple[str, ...] = (
        *TrialBinding.remembered,
        "answers",
        "_n_checked",
        "_is_linear",
        "_assigned",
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
        """`threshold` is a height. `bound` holds the rule and its state for each neuron."""
        target = wiring.synapses.target
        self._targets = np.arange(len(target))
        """The neurons that are trained, as indices into the target group."""
        if len(bound.neurons) == 1:
            # Synapses onto one neuron of a group train that neuron alone.
            self._targets = np.array(list(bound.neurons))
        self._neuron_of_synapse = np.searchsorted(self._targets, wiring.post)
        """Each synapse's neuron, as an index into `_targets`."""
        super().__init__(
            wiring,
            target.clock,
            options,
            n_neurons=len(self._targets),
            rng=rng,
            logs_spikes=options.trace is None,
        )
        self.rule = next(iter(bound.neurons.values())).rule
        self.threshold = threshold
        self.answers: list[float | Floats] = []
        """The `peak` of each scheduled trial, from before it was learned."""
        self._options = options
        self._membrane = membrane
        self._bound = bound
        self._recorder = Recorder(target, options.potential, self._targets)
        self._assigned: list[AssignedPeak] = []
        self._n_checked = 0 if options.check else _PATTERNS_CHECKED
        self._is_linear = options.check
        """Whether `membrane` can be trusted to predict the potential."""
        # A reset would hide the potential that caused the spike.
        when = "before_resets" if self._recorder.can_spike else "end"
        self.also_run(self._step_function(), when, order=-1)

    @abstractmethod
    def _step_function(self) -> Callable[[], None]:
        """Return the function that records each step."""

    @abstractmethod
    def _peaks(self, seen: Observation) -> Peaks:
        """Find the peaks that the neurons had, or would have had without their resets.

        If the user has assigned `peak`, the steps before that do not count for the heights.
        """

    @abstractmethod
    def _check(self, seen: Observation) -> bool:
        """Compare the potential with weights times traces; return whether that was possible.

        Raise `InputError` if the rule cannot learn, and call `_note_misfit` if it still can.
        """

    def _note_misfit(self, message: str) -> None:
        """Warn that the neuron differs from `membrane`, and stop predicting its potential."""
        self._is_linear = False
        self.note_once(message)

    @property
    def is_checking(self) -> bool:
        """Whether the binding will still compare the next pattern with its options."""
        return self._n_checked < _PATTERNS_CHECKED

    @property
    def state(self) -> State:
        """The weights and the rule's arrays, in the order of the Synapses.

        Weights that have a unit are a copy, in multiples of `weight_unit`.
        """
        state = self._bound.read()
        if self.wiring.unit == 1:
            state["weights"] = self.wiring.stored_weights()
        return state

    @property
    def peak(self) -> Any:
        """The highest potential of the pattern so far, above rest and in PSPs of weight 1.

        An assigned value replaces the peak so far, and a later, higher potential replaces it.
        """
        return self.for_each_neuron(self._heights())

    @peak.setter
    def peak(self, heights: ArrayLike) -> None:
        values = np.asarray(heights)
        fits = values.dtype.kind in "biuf" and values.shape in ((), (1,), (self.n_neurons,))
        if not fits or np.isnan(values).any():
            raise InputError(f"peak = {heights!r}: give a number, or one for each neuron")
        self._assign_peak(np.full(self.n_neurons, values, np.float64))

    def _assign_peak(self, heights: Floats) -> None:
        self._assigned.append(AssignedPeak(step=len(self._recorder), heights=heights))
        self._recorder.forget_highest()

    def _last_assigned(self) -> AssignedPeak:
        """Return the last assignment of `peak`. Each pattern starts with minus infinity."""
        if self._assigned:
            return self._assigned[-1]
        return AssignedPeak(step=0, heights=np.full(self.n_neurons, -np.inf))

    @property
    def fired(self) -> Any:
        """Whether the neuron has spiked or, if it cannot spike, passed the threshold."""
        return self.for_each_neuron(self._heights() > self.threshold)

    def _heights(self) -> Floats:
        """Return the heights of `_answer`. Without spikes, this is fast enough for each step."""
        if self._recorder.has_spikes:
            return self._answer(self._recorder.observation()).heights
        heights = self._highest_so_far()
        if self._recorder.can_spike:
            heights = np.minimum(heights, self.threshold)
        if self._assigned:
            heights = np.maximum(heights, self._last_assigned().heights)
        return heights

    def _highest_so_far(self) -> Floats:
        """Return the largest observed heights since `peak` was last assigned."""
        return self._membrane.height_of(self._recorder.highest())

    def _answer(self, seen: Observation) -> Peaks:
        """Return the peaks. For a neuron that can spike, only a spike passes the threshold."""
        heights, traces = self._peaks(seen)
        assigned = self._last_assigned()
        if self._recorder.can_spike:
            above = np.maximum(heights, np.nextafter(self.threshold, np.inf))
            below = np.minimum(heights, self.threshold)
            heights = np.where(seen.spiked[assigned.step :].any(axis=0), above, below)
        return Peaks(heights=np.maximum(heights, assigned.heights), traces=traces)

    def before_run(self, run_namespace: dict[str, object]) -> None:
        super().before_run(run_namespace)
        self._recorder.begin_run()

    def restart(self) -> None:
        """Forget the pattern just presented, without learning from it."""
        self._assigned = []
        self._recorder.clear()
        self._recorder.mark_start(self._next_step())

    def learn(self, label: object, epoch: int | None = None) -> Any:
        """Apply the rule to the pattern just presented; return whether the answer was wrong.

        `label` is 0 or 1; for a population, one for each neuron, or the index of the one to fire.
        """
        signs = self.signs_of(label)
        assigned = self._last_assigned()
        has_peak = len(self._recorder) > assigned.step or (assigned.heights > -np.inf).all()
        epoch = self.begin_learning(was_seen=bool(has_peak), epoch=epoch)
        if len(self._recorder):
            seen = self._recorder.observation()
            self._run_checks(seen)
            peaks = self._answer(seen)
        else:
            # The user has assigned a peak without a run, so no synapse was active.
            peaks = Peaks(heights=assigned.heights, traces=lambda: np.zeros(len(self.wiring.pre)))
        wrong = self._update(signs, peaks, epoch)
        self._learned_heights = peaks.heights
        self.n_presented += 1
        self.restart()
        return self.for_each_neuron(wrong)

    def _run_checks(self, seen: Observation) -> None:
        if self.is_checking and self._check(seen):
            self._n_checked += 1
        if self._options.check and self._recorder.can_spike:
            membrane = self._membrane
            threshold_si = membrane.rest + self.threshold * abs(membrane.unit)
            check_threshold(seen, membrane, threshold_si)

    def _update(self, signs: Ints, peaks: Peaks, epoch: int) -> Bools:
        """Call the rule for each neuron whose margin is at most the rule's `reach`.

        Return which were wrong. A right answer that misses the required margin counts as wrong.
        """
        required_margin = float(self.rule.robustness(np.array([epoch]))[0]) * abs(self.threshold)
        margins = signs * (peaks.heights - self.threshold) - required_margin
        to_update = np.flatnonzero(margins <= self.rule.reach()).tolist()
        if to_update:
            traces = peaks.traces()
            # A larger inhibitory weight lowers the potential, so the rule sees all signs reversed.
            direction = 1 if self._membrane.unit > 0 else -1
            events = {}
            for k in to_update:
                neuron = self._bound.neurons.get(self._targets[k])
                if neuron is None:  # It has no synapses.
                    continue
                own_traces = traces[neuron.synapses]
                inputs = np.flatnonzero(own_traces).astype(np.uint32)
                events[self._targets[k]] = Presentation(
                    sign=direction * int(signs[k]),
                    peak=direction * float(peaks.heights[k]),
                    threshold=direction * self.threshold,
                    margin=float(margins[k]),
                    epoch=int(epoch),
                    inputs=inputs,
                    traces=own_traces[inputs],
                )
            self._bound.update(events, self.rng)
        counts_as_fired = peaks.heights > self.threshold + signs * required_margin
        return np.asarray(counts_as_fired != (signs > 0))

    def _end_trial(self, label: object) -> bool | Bools | None:
        if label is None:
            self.answers.append(self.peak)
            self.restart()
            return None
        wrong: bool | Bools = self.learn(label)
        self.answers.append(self.for_each_neuron(self._learned_heights))
        return wrong
