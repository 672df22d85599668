"""Follow the spikes on both sides of a user's Brian2 `Synapses`, and call a rule for them.

In each time step, `after_delivery` calls the rule's `on_pre` for the spikes that reach a synapse,
and `after_firing` calls `on_post` for the target neurons that fire. The loops over the spikes are
the kernels in `steps.py`. Brian2's time is in seconds; the rule's is in ms.
"""

import math
from typing import NamedTuple

import brian2
import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends.brian import array_of
from spikeplast.backends.jit import Linked
from spikeplast.data.base import offsets_from
from spikeplast.families.spiking.compiled import CompiledRule
from spikeplast.families.spiking.teacher import Trains
from ..wiring import PlasticSynapses, require_spikes
from .steps import (
    DelayQueue,
    SpikeTraces,
    SynapseArrays,
    SynapsesByNeuron,
    take_arrivals,
    take_spikes,
)


class _DeclaredArray(NamedTuple):
    """An array of the rule for which the Synapses have a variable of the same name."""

    in_synapses: Array
    in_rule: Array


class SpikeFollower:
    """Calls `on_pre` and `on_post`. With `keeps_spikes`, it also lists the spikes of a trial."""

    def __init__(self, wiring: PlasticSynapses, rule: CompiledRule, keeps_spikes: bool) -> None:
        source = wiring.synapses.source
        target = wiring.synapses.target
        require_spikes(source, wiring.spike_variable)
        require_spikes(target)
        self._wiring = wiring
        self._rule = rule
        self._keeps_spikes = keeps_spikes
        self._sources = _synapses_by_neuron(source, wiring.pre)
        self._targets = _synapses_by_neuron(target, wiring.post)
        self._n_synapses = len(wiring.pre)
        self._n_targets = len(target)
        self.traces = SpikeTraces(
            pre_trace=np.zeros(self._n_synapses),
            last_pre=np.zeros(self._n_synapses),
            post_trace=np.zeros(self._n_targets),
            last_post=np.zeros(self._n_targets),
        )
        self.offset = 0.0
        """The rule's time minus Brian2's, in ms."""
        self._trace_buffer = np.empty(self._n_synapses)
        # `typed` compiles a function of the rule, so that a kernel can take it as an argument.
        self._on_pre = rule.typed("on_pre")
        self._on_post = rule.typed("on_post")
        self._declared: list[_DeclaredArray] = []
        if rule.rule is not None:  # It is None if the weights are fixed.
            for name in rule.rule.per_synapse:
                declared = wiring.declared(name)
                if declared is not None:
                    self._declared.append(_DeclaredArray(declared, in_rule=rule.state[name]))
        self._is_compiled = False
        self.clear_queue()
        self.forget()

    def forget(self) -> None:
        """Start a trial: all traces are 0, and no spike has been seen."""
        self.traces.pre_trace[:] = 0
        self.traces.last_pre[:] = -math.inf
        self.traces.post_trace[:] = 0
        self.traces.last_post[:] = -math.inf
        self.arrivals: list[tuple[float, Ints]] = []
        """The time of each step with arrivals, and their synapses."""
        self.spikes: list[tuple[float, Ints]] = []
        """The time of each step with output spikes, and their neurons."""

    def clear_queue(self) -> None:
        """Forget the spikes that have not arrived yet."""
        self.queue = DelayQueue(
            synapses=np.empty(0, np.int64), due=np.empty(0), length=np.zeros(1, np.int64)
        )
        self.next_due = math.inf
        """When the next queued spike arrives, in seconds."""

    def synapses_of(self, neuron: int) -> Ints:
        """Return the synapses onto a neuron."""
        offsets = self._targets.offsets
        return self._targets.synapses[offsets[neuron] : offsets[neuron + 1]]

    def prepare(self) -> None:
        """Look up Brian2's arrays and delays, which may have changed since the last run."""
        wiring = self._wiring
        wiring.check_unchanged()
        source = wiring.synapses.source
        target = wiring.synapses.target
        # These list the neurons that fired in the present step, and have their number last.
        self._source_spikes = array_of(source, wiring.spike_variable)
        self._target_spikes = array_of(target, "_spikespace")
        self._source_time = source.clock.variables["t"].get_value()
        self._target_time = target.clock.variables["t"].get_value()
        dt = float(source.clock.dt_)
        self._half_step = dt / 2
        w_min, w_max = wiring.bounds
        self._brian = SynapseArrays(
            weights=wiring.stored_weights(),
            unit=wiring.unit,
            w_min=w_min,
            w_max=w_max,
            delays=np.array(wiring.delays(dt)),
            post=wiring.post.astype(int),
        )
        self._arrived = np.empty(len(self.queue.due), np.int64)
        if not self._is_compiled:
            # `Linked` compiles a kernel for the types of these example arguments.
            examples = self._arrival_arguments(step_start=0.0, time=0.0)
            self._take_arrivals = Linked(take_arrivals, *examples)
            self._take_spikes = Linked(take_spikes, *self._spike_arguments(time=0.0))
            self._is_compiled = True

    def _arrival_arguments(self, step_start: float, time: float) -> list[object]:
        """Return the arguments of `take_arrivals`. A compiled kernel takes no keywords."""
        return [
            self._rule.plasticity,
            self._on_pre,
            self._brian,
            self._sources,
            self.traces,
            self.queue,
            self._source_spikes,
            self._arrived,
            step_start,
            step_start + self._half_step,
            time,
        ]

    def _spike_arguments(self, time: float) -> list[object]:
        """Return the arguments of `take_spikes`."""
        return [
            self._rule.plasticity,
            self._on_post,
            self._brian,
            self._targets,
            self.traces,
            self._target_spikes,
            self._trace_buffer,
            time,
        ]

    def after_delivery(self) -> None:
        """Run just after the Synapses have delivered a step's spikes."""
        now = self._source_time.item()
        if not self._source_spikes.item(-1) and self.next_due > now + self._half_step:
            return
        # The kernel cannot enlarge the queue, and a step may add a spike for every synapse.
        needed = self.queue.length.item() + self._n_synapses
        if needed > len(self.queue.due):
            self._resize_queue(2 * needed)
        time = 1000 * now + self.offset
        self.read_declared()
        count, self.next_due = self._take_arrivals(*self._arrival_arguments(now, time))
        self.write_declared()
        if count and self._keeps_spikes:
            self.arrivals.append((time, self._arrived[:count].copy()))

    def _resize_queue(self, size: int) -> None:
        self.queue = DelayQueue(
            synapses=np.resize(self.queue.synapses, size),
            due=np.resize(self.queue.due, size),
            length=self.queue.length,
        )
        self._arrived = np.empty(size, np.int64)

    def after_firing(self) -> None:
        """Run at the end of each step of the targets."""
        count = self._target_spikes.item(-1)
        if not count:
            return
        time = 1000 * self._target_time.item() + self.offset
        if self._rule.plasticity.has_traces:  # The rule has `on_pre` or `on_post`.
            self.read_declared()
            self._take_spikes(*self._spike_arguments(time))
            self.write_declared()
        if self._keeps_spikes:
            # A subgroup shares its array of spikes with the whole group.
            neurons = self._target_spikes[:count] - self._targets.first
            self.spikes.append((time, neurons[(neurons >= 0) & (neurons < self._n_targets)]))

    def read_declared(self) -> None:
        """Copy the rule's arrays from the variables that the Synapses declare for them."""
        for array in self._declared:
            array.in_rule[:] = array.in_synapses

    def write_declared(self) -> None:
        """Copy the rule's arrays to the variables that the Synapses declare for them."""
        for array in self._declared:
            array.in_synapses[:] = array.in_rule

    def trial(self, shift: float) -> tuple[Floats, Ints, Trains]:
        """Return the arrivals' times and synapses, and the output spikes. Add `shift` to times."""
        arrival_times, synapses = _flattened(self.arrivals)
        spike_times, neurons = _flattened(self.spikes)
        outputs = Trains(times=spike_times + shift, neurons=neurons.astype(np.uint32))
        return arrival_times + shift, synapses, outputs


def _synapses_by_neuron(group: brian2.Group, neuron_of_synapse: Ints) -> SynapsesByNeuron:
    return SynapsesByNeuron(
        first=int(group.start),
        offsets=offsets_from(np.bincount(neuron_of_synapse, minlength=len(group))),
        synapses=np.argsort(neuron_of_synapse, kind="stable"),
    )


def _flattened(steps: list[tuple[float, Ints]]) -> tuple[Floats, Ints]:
    """Turn a time and some indices for each step into a time and an index for each spike."""
    if not steps:
        return np.empty(0), np.empty(0, np.int64)
    times, indices = zip(*steps, strict=True)
    counts = [len(each) for each in indices]
    return np.repeat(times, counts), np.concatenate(indices, dtype=np.int64)
