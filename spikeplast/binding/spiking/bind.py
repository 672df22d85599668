"""`spikeplast.bind` for rules that see spike times, on the `Synapses` of any Brian2 network.

Such a rule has up to three functions. `on_pre` and `on_post` are called for each spike as the
network runs (see `follower.py`). `update` is called for each neuron at the end of a trial. The
*teacher* says what the rule learns from: spikes alone, a number of spikes, target times, or a
reward. A PSP is the postsynaptic potential of one spike.

There are three clocks. Brian2's is in seconds. The rule's is in ms, and runs on from one trial to
the next. The trial's is in ms too, and shows `t_start` when the trial begins.
"""

import dataclasses
from typing import Annotated, Any, NamedTuple, get_args

import brian2
import numpy as np

from spikeplast.arrays import Bools, Floats, Ints, Rng, State
from spikeplast.data.base import is_whole, name_of
from spikeplast.errors import InputError
from spikeplast.families.spiking.compiled import CompiledRule, drawn_weights, initial_state
from spikeplast.families.spiking.membrane import Membrane
from spikeplast.families.spiking.potential import replay
from spikeplast.families.spiking.rule import SpikingRule, SpikingScale, Teaching, Trial
from spikeplast.families.spiking.teacher import (
    COUNT,
    REWARD,
    SPIKES,
    TARGETS,
    Teacher,
    Trains,
    class_of,
    judge,
    require_voters,
)
from spikeplast.parameters import Count, Positive
from spikeplast.psp import PSP
from spikeplast.seeds import branch, stream
from spikeplast.units import Duration, Time, between
from ..base import TrialBinding, TrialOptions
from ..stored_state import stored_with_synapses
from ..wiring import PlasticSynapses
from .follower import SpikeFollower
from .target_times import target_trains

__all__ = ["SpikingBinding"]

_NO_LABEL = -1
_NO_TARGETS = Trains(times=np.empty(0), neurons=np.empty(0, np.uint32))
_DEFAULT_DURATION_MS = 500.0
_RENAMED_KEYS = {"_follower.memory": "_follower.traces", "_follower.flying": "_follower.queue"}
"""Files that `Network.store` wrote in earlier releases have the keys on the left."""
_MOST_MISMATCH = 0.25
"""The share by which a predicted potential may miss the threshold without a note."""


class SpikingOptions(TrialOptions):
    """The options of `spikeplast.bind` for rules that see spike times."""

    tau_m: Duration = Time(10)
    """The membrane time constant, for an `update` that works out PSPs."""
    tau_s: Duration | None = None
    """The synaptic time constant; a quarter of tau_m."""
    threshold: Positive = 1.0
    """The threshold above rest, in PSPs of weight 1."""
    reset: float = 0.0
    """The potential after a spike, in the same measure."""
    refractory: Annotated[Time, between(0, 1e12)] = Time(0)
    """How long the potential is held there."""
    trace_norm: Positive | None = None
    """The typical length of the vector of PSPs; by default as for one spike per input and trial."""
    n_choices: Count | None = None
    """The classes among which a rewarded population chooses; by default one for each neuron."""


def bind(rule: SpikingRule, synapses: brian2.Synapses, **given: object) -> "SpikingBinding":
    """Check a user's network, give its Synapses the rule's initial state, and bind the rule."""
    rule = rule.resolve()
    options = SpikingOptions.parse(given, "bind")
    wiring = PlasticSynapses(synapses, options)
    rng = stream(options.seed, "bind")
    n_neurons = len(synapses.target)
    tau_s = options.tau_m / 4 if options.tau_s is None else options.tau_s
    scale = _scale(wiring, options, PSP.of(options.tau_m, tau_s))
    n_choices = max(n_neurons, 2) if options.n_choices is None else options.n_choices
    teacher = Teacher.of(rule, n_choices)
    if teacher.kind == REWARD:
        require_voters(n_neurons, teacher.n_choices, size_name="the number of neurons")
    if teacher.kind != SPIKES and not wiring.weights().any():
        weight_rng = branch(rng)  # A generator of its own, seeded by one draw.
        _draw_weights(rule, wiring, scale, weight_rng)
    state = initial_state(rule, wiring.weights(), n_neurons)
    for name in rule.per_synapse:
        declared = wiring.declared(name)
        if declared is not None and not declared.any():
            declared[:] = state[name]
    compiled = CompiledRule.of(rule, state, scale, rng)
    membrane = Membrane.of(
        tau_m=options.tau_m,
        tau_s=tau_s,
        threshold=options.threshold,
        reset=options.reset,
        refractory=options.refractory,
    )
    binding = SpikingBinding(wiring, options, compiled, teacher, membrane)
    return stored_with_synapses(binding, rule, options)


def _scale(wiring: PlasticSynapses, options: SpikingOptions, psp: PSP) -> SpikingScale:
    """Return the sizes by which the rule scales its steps, for the neuron with most synapses."""
    n_inputs = int(np.bincount(wiring.post).max())
    psp_norm = options.trace_norm
    if psp_norm is None:
        duration = _DEFAULT_DURATION_MS if options.duration is None else options.duration
        # The typical length of the vector of PSPs, if each input spikes once in a trial on average.
        psp_norm = psp.trace_norm(np.full(n_inputs, 1 / duration))
    return SpikingScale(n_inputs=n_inputs, threshold=options.threshold, psp_norm=psp_norm)


def _draw_weights(
    rule: SpikingRule, wiring: PlasticSynapses, scale: SpikingScale, rng: Rng
) -> None:
    """Give the synapses of each neuron the rule's initial weights."""
    weights = wiring.weights()
    n_synapses = np.bincount(wiring.post)
    for neuron in np.flatnonzero(n_synapses):
        own_scale = dataclasses.replace(scale, n_inputs=int(n_synapses[neuron]))
        weights[wiring.post == neuron] = drawn_weights(rule, own_scale, rng)
    wiring.set_weights(weights)


class _Feedback(NamedTuple):
    """What each neuron is told about a trial."""

    wrong: Bools
    chosen: Bools
    """Whether the neuron stands for the class that the population chose."""
    rewards: Floats


class SpikingBinding(TrialBinding):
    """Runs `on_pre` and `on_post` as the network runs, and `update` at the end of a trial."""

    remembered = (
        *TrialBinding.remembered,
        "_follower.traces",
        "_follower.queue",
        "_follower.next_due",
        "_follower.arrivals",
        "_follower.spikes",
        "_started",
    )

    def __init__(
        self,
        wiring: PlasticSynapses,
        options: SpikingOptions,
        rule: CompiledRule,
        teacher: Teacher,
        membrane: Membrane,
        recurrence: tuple[Floats, float] | None = None,
    ) -> None:
        """`recurrence` is the fixed [post, pre] weights and their delay in ms, if known."""
        # The base class checks the labels, for which it needs the teacher.
        self._teacher = teacher
        self._rule = rule
        target = wiring.synapses.target
        super().__init__(
            wiring,
            target.clock,
            options,
            n_neurons=len(target),
            rng=rule.plasticity.rng,
            logs_spikes=False,
        )
        self._membrane = membrane
        self._recurrence = recurrence
        self._checks_itself = options.check
        keeps_spikes = rule.plasticity.has_update or teacher.kind != SPIKES
        self._follower = SpikeFollower(wiring, rule, keeps_spikes)
        self._update = rule.typed("update")  # Compiles it.
        when, order = wiring.delivery_slot()
        source_clock = wiring.synapses.source.clock
        self.also_run(self._follower.after_delivery, when, order=order + 1, clock=source_clock)
        self._started: float | None = None
        """When the trial began, on the rule's clock; None until the network runs."""
        self._t_start = 0.0
        """The same moment on the trial's clock."""

    @property
    def state(self) -> State:
        """A copy of the weights, in `weight_unit`, and of the rule's arrays."""
        self._follower.read_declared()
        own = {name: values.copy() for name, values in self._rule.state.items()}
        return own | {"weights": self.wiring.weights()}

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"state": self.state}

    def rewind(self, state: dict[str, Any]) -> None:
        super().rewind({_RENAMED_KEYS.get(key, key): value for key, value in state.items()})
        for name, values in self._rule.state.items():
            values[:] = state["state"][name]

    def before_run(self, run_namespace: dict[str, object]) -> None:
        super().before_run(run_namespace)
        self._follower.prepare()
        if self._started is None:
            self._started = 1000 * self._now.item() + self._follower.offset

    def after_run(self) -> None:
        super().after_run()
        self._rule.require_finite()

    def run(self) -> None:
        self._follower.after_firing()
        super().run()

    def restart(self) -> None:
        self._follower.forget()
        self._started = self._rule_time() if self._is_running else None

    def begin_trial(self, t_start: float, time: float) -> None:
        """Start a trial at Brian2's time 0, after the network was restored.

        That moment is `t_start` on the trial's clock, and `time` on the rule's.
        """
        self._follower.clear_queue()
        self._follower.offset = time
        self._t_start = t_start
        self.restart()

    def _rule_time(self) -> float:
        return 1000 * self._next_step() + self._follower.offset

    def learn(
        self, label: object = None, *, reward: object = None, epoch: int | None = None
    ) -> Any:
        """End a trial, and return whether each neuron was wrong.

        `label` is what the rule learns from: a number of spikes, a class index, or the target
        times since the trial began (a list of them for a population). A rewarded rule takes a
        `reward` in its place: one number, or one for each neuron.
        """
        if reward is None:
            rewards = None
            number, targets = self.check_label(label)
        else:
            rewards = self._checked_rewards(reward, label)
            number = _NO_LABEL
            targets = _NO_TARGETS
        epoch = self.begin_learning(was_seen=self._started is not None, epoch=epoch)
        return self.for_each_neuron(self.teach(number, targets, epoch, rewards))

    def _end_trial(self, label: object) -> bool | Bools | None:
        if label is None:
            self.restart()
            return None
        wrong: bool | Bools = self.learn(label)
        return wrong

    def _checked_rewards(self, reward: object, label: object) -> Floats:
        if self._teacher.kind != REWARD or label is not None:
            raise InputError("learn takes a reward only for a rewarded rule, in place of a label")
        values = np.asarray(reward)
        fits = values.dtype.kind in "biuf" and values.shape in ((), (self.n_neurons,))
        if not fits or not np.isfinite(values).all():
            raise InputError(f"reward = {reward!r}: give a finite number, or one for each neuron")
        return np.broadcast_to(values.astype(float), self.n_neurons)

    def check_label(self, label: object) -> tuple[int, Trains]:
        """Return a label as `teach` takes it: a count or class (or -1), and the target times."""
        kind = self._teacher.kind
        if kind == TARGETS:
            return _NO_LABEL, target_trains(label, self.n_neurons)
        if kind == SPIKES and label is None:
            return _NO_LABEL, _NO_TARGETS
        number = _whole_number(label)
        is_too_large = kind == REWARD and number >= self._teacher.n_choices
        if number < 0 or is_too_large:
            what = "number of spikes" if kind == COUNT else "class"
            limits = f"from 0 to {self._teacher.n_choices - 1}" if kind == REWARD else "from 0"
            raise InputError(
                f"label = {label!r}: the rule learns from {get_args(Teaching)[kind]}; give the "
                f"trial's {what} as a whole number {limits}"
            )
        return number, _NO_TARGETS

    def teach(
        self, label: int, targets: Trains, epoch: int, rewards: Floats | None = None
    ) -> Bools:
        """End a trial: call `update` for each neuron, and return which neurons were wrong."""
        assert self._started is not None
        now = self._rule_time()
        to_trial_clock = self._t_start - self._started
        t_stop = now + to_trial_clock
        if len(targets.times) and targets.times[-1] > t_stop + 1e-6:  # Allows for rounding.
            raise InputError(
                f"a target lies at {targets.times[-1]:g} ms, but the trial took {t_stop:g} "
                "ms; count the targets from the start of the trial"
            )
        input_times, input_synapses, outputs = self._follower.trial(to_trial_clock)
        feedback = self._feedback(label, targets, outputs, rewards)
        plasticity = self._rule.plasticity
        weights = self._rule.state["weights"]
        weights[:] = self.wiring.weights()
        self._follower.read_declared()
        if plasticity.has_update:
            input_neurons: Ints = self.wiring.post[input_synapses]
            for neuron in range(self.n_neurons):
                is_own = input_neurons == neuron
                recurrent_times, recurrent_weights = self._recurrent_spikes(outputs, neuron)
                event = Trial(
                    neuron=neuron,
                    epoch=epoch,
                    time=now,
                    t_start=self._t_start,
                    t_stop=t_stop,
                    synapses=self._follower.synapses_of(neuron),
                    input_times=input_times[is_own],
                    input_synapses=input_synapses[is_own],
                    recurrent_times=recurrent_times,
                    recurrent_weights=recurrent_weights,
                    output_times=outputs.times[outputs.neurons == neuron],
                    target_times=targets.times[targets.neurons == neuron],
                    label=label,
                    reward=float(feedback.rewards[neuron]),
                    chosen=bool(feedback.chosen[neuron]),
                    wrong=bool(feedback.wrong[neuron]),
                    membrane=self._membrane,
                )
                self._check_membrane(event, weights)
                self._update(plasticity, event)
        self._rule.require_finite()
        self.wiring.set_weights(weights)
        self._follower.write_declared()
        self.n_presented += 1
        self.restart()
        return feedback.wrong

    def _feedback(
        self, label: int, targets: Trains, outputs: Trains, rewards: Floats | None
    ) -> _Feedback:
        """Compare the output spikes with what was wanted, unless the user gave the rewards."""
        n_neurons = self.n_neurons
        if rewards is not None:
            return _Feedback(wrong=rewards < 0, chosen=np.ones(n_neurons, bool), rewards=rewards)
        wrong = np.zeros(n_neurons, bool)
        count_buffer = np.zeros(n_neurons + 1, np.int64)
        # This fills in `wrong`, and returns the class that a rewarded population chose.
        choice = judge(self._teacher, label, outputs, targets, wrong, count_buffer)
        if self._teacher.kind != REWARD:
            return _Feedback(
                wrong=wrong, chosen=np.zeros(n_neurons, bool), rewards=np.zeros(n_neurons)
            )
        classes = [class_of(n, n_neurons, self._teacher.n_choices) for n in range(n_neurons)]
        chosen = np.array(classes) == choice
        return _Feedback(wrong=wrong, chosen=chosen, rewards=np.where(wrong, -1.0, 1.0))

    def _recurrent_spikes(self, outputs: Trains, neuron: int) -> tuple[Floats, Floats]:
        """Return when the population's own spikes reach a neuron, and with which weights."""
        if self._recurrence is None:
            return np.empty(0), np.empty(0)
        weights, delay = self._recurrence
        return outputs.times + delay, weights[neuron, outputs.neurons]

    def _check_membrane(self, event: Trial, weights: Floats) -> None:
        """Give a note if the potential that the options predict does not explain the spikes."""
        needs_potential = self._teacher.kind in (COUNT, TARGETS)
        if not self._checks_itself or not needs_potential or self._was_noted:
            return
        # Compute the trial's potential from its spikes, above rest and in PSPs of weight 1.
        _, peak, _, at_spikes = replay(event, weights)
        threshold = self._membrane.threshold
        if len(event.output_times) and abs(at_spikes / threshold - 1) > _MOST_MISMATCH:
            found = f"fired at a potential of {at_spikes:.3g}"
        elif peak > (1 + _MOST_MISMATCH) * threshold:
            found = f"stayed silent at a potential of {peak:.3g}"
        else:
            return
        self.note_once(
            f"by its weights, tau_m and tau_s, neuron {event.neuron} {found} PSPs, but "
            f"threshold = {threshold:g}; unless other inputs explain that, give bind the "
            "neuron's tau_m, tau_s, threshold, reset and refractory"
        )


def _whole_number(label: object) -> int:
    """Return the label as an integer, or -1 if it is not one."""
    if label is None or np.asarray(label).ndim > 0:
        return -1
    name = name_of(label)
    return int(name) if is_whole(name) else -1
