"""Rules that see spike times, on the `Synapses` of any Brian2 network."""

import dataclasses
import math
from typing import Annotated, Any, get_args

import brian2
import numpy as np

from spikeplast.arrays import Bools, Floats, State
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
from spikeplast.units import Duration, Time, between, magnitude
from ..base import TrialBinding, TrialOptions
from ..stored_state import stored_with_synapses
from ..wiring import PlasticSynapses
from .follower import SpikeFollower

__all__ = ["SpikingBinding"]

_NO_TARGETS = Trains(np.empty(0), np.empty(0, np.uint32))
_USUAL_DURATION = 500.0
_MOST_MISMATCH = 0.25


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


def bind(rule: SpikingRule, synapses: Any, **given: Any) -> "SpikingBinding":
    """Implement `spikeplast.bind`."""
    rule, options = rule.resolve(), SpikingOptions.parse(given, "bind")
    wiring, rng = PlasticSynapses(synapses, options), stream(options.seed, "bind")
    taus = options.tau_m, options.tau_s or options.tau_m / 4
    n_neurons, sizes = len(synapses.target), np.bincount(wiring.post)
    rates = np.full(sizes.max(), 1 / (options.duration or _USUAL_DURATION))
    psp_norm = options.trace_norm or PSP.of(*taus).trace_norm(rates)
    scale = SpikingScale(int(sizes.max()), options.threshold, psp_norm)
    teacher = Teacher.of(rule, options.n_choices or max(n_neurons, 2))
    if teacher.kind == REWARD:
        require_voters(n_neurons, teacher.n_choices, "the number of neurons")
    if teacher.kind != SPIKES and not wiring.weights().any():
        weights, own_rng = wiring.weights(), branch(rng)
        for neuron in np.flatnonzero(sizes):
            own_scale = dataclasses.replace(scale, n_inputs=int(sizes[neuron]))
            weights[wiring.post == neuron] = drawn_weights(rule, own_scale, own_rng)
        wiring.set_weights(weights)
    state = initial_state(rule, wiring.weights(), n_neurons)
    for name in rule.per_synapse:
        if (declared := wiring.declared(name)) is not None and not declared.any():
            declared[:] = state[name]
    compiled = CompiledRule.of(rule, state, scale, rng)
    membrane = Membrane.of(*taus, options.threshold, options.reset, options.refractory)
    binding = SpikingBinding(wiring, options, compiled, teacher, membrane)
    return stored_with_synapses(binding, rule, options)


class SpikingBinding(TrialBinding):
    """Runs `on_pre` and `on_post` as the network runs, and `update` at the end of a trial."""

    remembered = (
        *TrialBinding.remembered,
        *(f"_follower.{name}" for name in ("memory", "flying", "next_due", "arrivals", "spikes")),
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
        """`recurrence` is the fixed [post, pre] weights and their delay, where these are known."""
        source, target, pathway = wiring.synapses.source, wiring.synapses.target, wiring.pathway
        # The base class checks the labels, for which it needs the teacher.
        self._teacher, self._rule = teacher, rule
        rng = rule.plasticity.rng
        super().__init__(wiring, target.clock, options, len(target), rng, logs_spikes=False)
        self._membrane, self._recurrence, self._checks = membrane, recurrence, options.check
        keeps_spikes = rule.plasticity.has_update or teacher.kind != SPIKES
        self._follower = SpikeFollower(wiring, rule, keeps_spikes)
        self._update = rule.typed("update")
        when, order = ("synapses", -1) if pathway is None else (pathway.when, pathway.order)
        self.also_run(self._follower.after_delivery, when, order + 1, source.clock)
        self._started: float | None = None
        self._t_start = 0.0

    @property
    def state(self) -> State:
        """A copy of the weights, in `weight_unit`, and of the rule's arrays."""
        self._follower.read_declared()
        own = {name: values.copy() for name, values in self._rule.state.items()}
        return own | {"weights": self.wiring.weights()}

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"state": self.state}

    def rewind(self, state: dict[str, Any]) -> None:
        super().rewind(state)
        for name, values in self._rule.state.items():
            values[:] = state["state"][name]

    def before_run(self, run_namespace: Any) -> None:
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
        """Start again at Brian2's time 0, which is this on the trial's clock and on the rule's."""
        self._follower.drop_flying()
        self._t_start, self._follower.offset = t_start, time
        self.restart()

    def _rule_time(self) -> float:
        return 1000 * self._next_step() + self._follower.offset

    def learn(self, label: Any = None, *, reward: Any = None, epoch: int | None = None) -> Any:
        """End a trial, and return whether each neuron was wrong.

        `label` is what the rule learns from: a number of spikes, a class index, or the target
        times since the trial began (a list of them for a population). A rewarded rule takes a
        `reward` in its place: one number, or one for each neuron.
        """
        rewards = None if reward is None else self._rewards(reward, label)
        wanted = (-1, _NO_TARGETS) if reward is not None else self.check_label(label)
        epoch = self.begin_learning(self._started is not None, epoch)
        return self.for_each_neuron(self.teach(*wanted, epoch, rewards))

    def _end_trial(self, label: Any) -> Any:
        return self.restart() if label is None else self.learn(label)

    def _rewards(self, reward: Any, label: Any) -> Floats:
        if self._teacher.kind != REWARD or label is not None:
            raise InputError("learn takes a reward only for a rewarded rule, in place of a label")
        values = np.asarray(reward)
        fits = values.dtype.kind in "biuf" and values.shape in ((), (self.n_neurons,))
        if not fits or not np.isfinite(values).all():
            raise InputError(f"reward = {reward!r}: give a finite number, or one for each neuron")
        return np.broadcast_to(values.astype(float), self.n_neurons)

    def check_label(self, label: Any) -> tuple[int, Trains]:
        kind = self._teacher.kind
        if kind == TARGETS:
            return -1, _targets_in(label, self.n_neurons)
        if kind == SPIKES and label is None:
            return -1, _NO_TARGETS
        most = self._teacher.n_choices if kind == REWARD else math.inf
        name = name_of(label) if np.ndim(label) == 0 and label is not None else ""
        if not is_whole(name) or not 0 <= int(name) < most:
            what = "number of spikes" if kind == COUNT else "class"
            raise InputError(
                f"label = {label!r}: the rule learns from {get_args(Teaching)[kind]}; give the "
                f"trial's {what} as a whole number from 0{f' to {most - 1}' * (kind == REWARD)}"
            )
        return int(name), _NO_TARGETS

    def teach(
        self, label: int, targets: Trains, epoch: int, rewards: Floats | None = None
    ) -> Bools:
        """Judge the trial, and call `update` for each neuron."""
        assert self._started is not None
        end, shift = self._rule_time(), self._t_start - self._started
        if len(targets.times) and targets.times[-1] > end + shift + 1e-6:
            raise InputError(
                f"a target lies at {targets.times[-1]:g} ms, but the trial took {end + shift:g} "
                "ms; count the targets from the start of the trial"
            )
        times, synapses, outputs = self._follower.trial(shift)
        wrong, tally = np.zeros(self.n_neurons, bool), np.zeros(self.n_neurons + 1, np.int64)
        choice = judge(self._teacher, label, outputs, targets, wrong, tally)
        chosen = np.full(self.n_neurons, rewards is not None)
        if rewards is not None:
            wrong = rewards < 0
        elif self._teacher.kind == REWARD:
            sizes = self.n_neurons, self._teacher.n_choices
            chosen[:] = [class_of(neuron, *sizes) == choice for neuron in range(self.n_neurons)]
            rewards = np.where(wrong, -1.0, 1.0)
        weights, plasticity = self._rule.state["weights"], self._rule.plasticity
        weights[:] = self.wiring.weights()
        self._follower.read_declared()
        for neuron in range(self.n_neurons if plasticity.has_update else 0):
            own = self.wiring.post[synapses] == neuron
            event = Trial(
                neuron,
                epoch,
                end,
                self._t_start,
                end + shift,
                self._follower.synapses_of(neuron),
                times[own],
                synapses[own],
                *self._echoes(outputs, neuron),
                outputs.times[outputs.neurons == neuron],
                targets.times[targets.neurons == neuron],
                label,
                0.0 if rewards is None else float(rewards[neuron]),
                bool(chosen[neuron]),
                bool(wrong[neuron]),
                self._membrane,
            )
            self._check_membrane(event, weights)
            self._update(plasticity, event)
        self._rule.require_finite()
        self.wiring.set_weights(weights)
        self._follower.write_declared()
        self.n_presented += 1
        self.restart()
        return wrong

    def _echoes(self, outputs: Trains, neuron: int) -> tuple[Floats, Floats]:
        if self._recurrence is None:
            return np.empty(0), np.empty(0)
        weights, delay = self._recurrence
        return outputs.times + delay, weights[neuron, outputs.neurons]

    def _check_membrane(self, event: Trial, weights: Floats) -> None:
        """Compare the potential that the options predict with the spikes that there were."""
        if not self._checks or self._teacher.kind not in (COUNT, TARGETS) or self._was_noted:
            return
        _, peak, _, at_spikes = replay(event, weights)
        threshold, found = self._membrane.threshold, None
        if len(event.output_times) and abs(at_spikes / threshold - 1) > _MOST_MISMATCH:
            found = f"fired at a potential of {at_spikes:.3g}"
        elif peak > (1 + _MOST_MISMATCH) * threshold:
            found = f"stayed silent at a potential of {peak:.3g}"
        if found:
            self.note_once(
                f"by its weights, tau_m and tau_s, neuron {event.neuron} {found} PSPs, but "
                f"threshold = {threshold:g}; unless other inputs explain that, give bind the "
                "neuron's tau_m, tau_s, threshold, reset and refractory"
            )


def _targets_in(label: Any, n_neurons: int) -> Trains:
    """Read one train of target times with a unit, or one for each neuron."""
    is_nested = isinstance(label, list | tuple) and len(label) and all(map(np.ndim, label))
    rows = label if is_nested or np.ndim(label) == 2 else [label]
    trains = []
    for row in rows if label is not None and len(rows) == n_neurons else ():
        is_listed = isinstance(row, list | tuple) and len(row)
        try:
            values, tick = magnitude(brian2.Quantity(row) if is_listed else row, "label")
        except (TypeError, ValueError, brian2.DimensionMismatchError):
            break
        if (tick or not values.size) and np.isfinite(values).all() and (values >= 0).all():
            trains.append(values.ravel() * (tick or 1.0))
    if len(trains) != n_neurons:
        raise InputError(
            f"label = {label!r}: give the target times since the trial began, as in [20, 45] * ms"
            + f", in a list with such times for each of the {n_neurons} neurons" * (n_neurons > 1)
        )
    times = np.concatenate(trains)
    neurons = np.repeat(np.arange(n_neurons, dtype=np.uint32), [len(each) for each in trains])
    order = np.argsort(times, kind="stable")
    return Trains(times[order], neurons[order])
