"""Follow the spikes on both sides of a user's `Synapses`, step by step."""

import math
from typing import Any

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.brian import array_of
from spikeplast.backends.jit import Linked
from spikeplast.data.base import offsets_from
from spikeplast.errors import InputError
from spikeplast.families.spiking.compiled import CompiledRule
from spikeplast.families.spiking.teacher import Trains
from ..wiring import PlasticSynapses
from .steps import Contacts, Flying, Memory, Side, take_arrivals, take_spikes


class SpikeFollower:
    """Calls `on_pre` and `on_post`, and keeps a trial's spikes if it is asked to."""

    def __init__(self, wiring: PlasticSynapses, rule: CompiledRule, keeps_spikes: bool) -> None:
        self._wiring, self._rule, self._keeps_spikes = wiring, rule, keeps_spikes
        source, target = wiring.synapses.source, wiring.synapses.target
        self._space = "_spikespace" if wiring.pathway is None else wiring.pathway.eventspace_name
        for group, space in ((source, self._space), (target, "_spikespace")):
            if space not in group.variables:
                raise InputError(f"{group.name} does not spike; give it a threshold")
        self._sources, self._targets = _side(source, wiring.pre), _side(target, wiring.post)
        size = len(wiring.pre)
        self.memory = Memory(*np.zeros((2, size)), *np.zeros((2, len(target))))
        self.offset = 0.0
        """What to add to Brian2's time, in ms, for the rule's."""
        self._traces = np.empty(size)
        self._functions = rule.typed("on_pre"), rule.typed("on_post")
        self._declared = [
            (theirs, rule.state[name])
            for name in (rule.rule.per_synapse if rule.rule else ())
            if (theirs := wiring.declared(name)) is not None
        ]
        self._kernels: tuple[Linked, Linked] | None = None
        self.drop_flying()
        self.forget()

    def forget(self) -> None:
        """Start a trial: no trace, and no spike seen."""
        for traces, times in (self.memory[:2], self.memory[2:]):
            traces[:], times[:] = 0, -math.inf
        self.arrivals: list[tuple[float, Ints]] = []
        self.spikes: list[tuple[float, Ints]] = []

    def drop_flying(self) -> None:
        """Forget the spikes that have not arrived yet."""
        self.flying = Flying(np.empty(0, np.int64), np.empty(0), np.zeros(1, np.int64))
        self.next_due = math.inf

    def synapses_of(self, neuron: int) -> Ints:
        """Return the synapses onto a neuron."""
        return self._targets.synapses[slice(*self._targets.offsets[neuron : neuron + 2])]

    def prepare(self) -> None:
        """Look up Brian2's arrays and delays, which may have changed since the last run."""
        wiring, plasticity = self._wiring, self._rule.plasticity
        wiring.check_unchanged()
        source, target = wiring.synapses.source, wiring.synapses.target
        self._sent, self._fired = array_of(source, self._space), array_of(target, "_spikespace")
        self._clocks = [group.clock.variables["t"].get_value() for group in (source, target)]
        self._half_step = float(source.clock.dt_) / 2
        delays = np.array(wiring.delays(2 * self._half_step))
        weights = wiring.stored_weights(), wiring.unit, wiring.bounds
        contacts = Contacts(*weights, delays, wiring.post.astype(int))
        self._pre = plasticity, self._functions[0], contacts, self._sources
        self._post = plasticity, self._functions[1], contacts, self._targets
        self._arrived = np.empty(len(self.flying.due), np.int64)
        moving = self.memory, self.flying, self._sent, self._arrived, (0.0, 0.0, 0.0)
        self._kernels = self._kernels or (
            Linked(take_arrivals, *self._pre, *moving),
            Linked(take_spikes, *self._post, self.memory, self._fired, self._traces, 0.0),
        )

    def after_delivery(self) -> None:
        """Run just after the Synapses have delivered a step's spikes."""
        now = self._clocks[0].item()
        if not self._sent.item(-1) and self.next_due > now + self._half_step:
            return
        if (needed := self.flying.filled.item() + len(self._traces)) > len(self.flying.due):
            synapses, due, filled = self.flying
            self.flying = Flying(
                np.resize(synapses, 2 * needed), np.resize(due, 2 * needed), filled
            )
            self._arrived = np.empty(2 * needed, np.int64)
        time = 1000 * now + self.offset
        moving = self.memory, self.flying, self._sent, self._arrived
        moment = now, now + self._half_step, time
        count, self.next_due = self._call(0, *self._pre, *moving, moment)
        if count and self._keeps_spikes:
            self.arrivals.append((time, self._arrived[:count].copy()))

    def after_firing(self) -> None:
        """Run at the end of each step of the targets."""
        if count := self._fired.item(-1):
            time = 1000 * self._clocks[1].item() + self.offset
            if self._rule.plasticity.has_traces:
                self._call(1, *self._post, self.memory, self._fired, self._traces, time)
            if self._keeps_spikes:
                neurons = self._fired[:count] - self._targets.first
                self.spikes.append(
                    (time, neurons[(neurons >= 0) & (neurons < len(self.memory[2]))])
                )

    def _call(self, kernel: int, *arguments: Any) -> Any:
        assert self._kernels is not None
        self.read_declared()
        outcome = self._kernels[kernel](*arguments)
        self.write_declared()
        return outcome

    def read_declared(self) -> None:
        """Fetch the arrays that the Synapses keep for the rule."""
        for theirs, ours in self._declared:
            ours[:] = theirs

    def write_declared(self) -> None:
        """Hand them back."""
        for theirs, ours in self._declared:
            theirs[:] = ours

    def trial(self, shift: float) -> tuple[Floats, Ints, Trains]:
        """Return the times and the synapses of the arrivals, and the output, with times shifted."""
        (times, synapses), (fired, neurons) = _joined(self.arrivals), _joined(self.spikes)
        return times + shift, synapses, Trains(fired + shift, neurons.astype(np.uint32))


def _side(group: Any, ends: Ints) -> Side:
    offsets = offsets_from(np.bincount(ends, minlength=len(group)))
    return Side(int(group.start), offsets, np.argsort(ends, kind="stable"))


def _joined(steps: list[tuple[float, Ints]]) -> tuple[Floats, Ints]:
    times = np.repeat([time for time, _ in steps], [len(each) for _, each in steps] or 0)
    return times.astype(float), np.concatenate(
        [np.empty(0, np.int64), *(each for _, each in steps)]
    )
