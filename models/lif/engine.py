"""The exact engine: set up the arrays for a data set, and run its trials."""

import functools
import math

import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends.jit import Linked, interruptible
from spikeplast.backends.lanes import aligned_zeros
from spikeplast.data import Spikes
from spikeplast.errors import InputError
from spikeplast.families.spiking.compiled import CompiledRule
from spikeplast.families.spiking.teacher import Teacher, Trains
from . import delivery, group
from .arrivals import most_in_flight
from .history import History
from .layer_setup import LayerSetup
from .simulator import Answers, LayerSimulator, wanted_of
from .trials import Dataset, Queues, Scratch, run_trials

_SHORTEST_STRETCH = 2048


class EventSimulator(LayerSimulator):
    """Goes from one event to the next, with no time step."""

    def __init__(
        self,
        circuit: LayerSetup,
        spikes: Spikes,
        teacher: Teacher,
        rule: CompiledRule,
        history: History,
    ) -> None:
        self.circuit, self.spikes, self.rule, self.history = circuit, spikes, rule, history
        wiring, n_neurons = _wiring(circuit), circuit.n_neurons
        n_groups = n_neurons // circuit.width
        cells = delivery.Cells.of(n_neurons, n_groups, circuit.n_inputs)
        progress = _progress(n_groups, n_neurons, circuit.n_inputs)
        # Memory that no spike is written to costs nothing.
        fired = np.empty(circuit.max_spikes), np.empty(circuit.max_spikes, np.uint32)
        unsampled = np.empty((0, 0)), np.empty(0)
        self._output = group.OutputBuffer(
            *fired, np.zeros(1, np.int64), *unsampled, np.zeros(1, bool)
        )
        self._dataset = _dataset(spikes, teacher, n_neurons)
        make = delivery.for_one_neuron if circuit.width == 1 else delivery.for_a_population
        block = self._dataset.times, self._dataset.inputs, progress.table
        example = (
            rule.plasticity,
            circuit.membrane,
            cells,
            delivery.Group(0, 0, 0, 0, 0, 0.0),
            block,
        )
        deliver = rule.inside(make, "on_pre", *example, 0, 0.0)
        self._before = deliver, rule.typed("on_post"), rule.typed("update"), wiring, cells, progress
        scratch = _scratch(circuit, self._dataset, rule.plasticity.has_update)
        self._after = _queues(wiring, n_groups, spikes), scratch, self._dataset
        self._order = np.arange(len(spikes), dtype=np.uint32)
        self._kernel = Linked(run_trials, *self._arguments(self._output, self._order, 0, False))

    def learn(self, order: Ints, epoch: int) -> int:
        self._run(self._output, order, epoch, keeps_spikes=False)
        return int(self._dataset.wrong.any(axis=1).sum())

    def answer(self) -> Answers:
        self._run(self._output, self._order, 0, keeps_spikes=True)
        dataset, output = self._dataset, self._output
        offsets = np.concatenate([[0], dataset.output_stops])
        fired = output.times[: offsets[-1]].copy(), output.neurons[: offsets[-1]].copy()
        return Answers(offsets, Trains(*fired), dataset.choices.copy(), dataset.wrong.copy())

    def potential(self, trial: int, times: Floats) -> Floats:
        """Return a trial's potential at these times, as [time, neuron]."""
        values = np.zeros((len(times), self.circuit.n_neurons))
        times = np.minimum(times, self.spikes.t_stop)
        output = self._output._replace(potential=values, sample_times=times)
        self._run(output, self._order[trial : trial + 1], 0, keeps_spikes=False)
        return values

    def _arguments(
        self, output: group.OutputBuffer, order: Ints, epoch: int, keeps_spikes: bool
    ) -> tuple[object, ...]:
        last = self.history, order, epoch, keeps_spikes
        return self.rule.plasticity, *self._before, output, *self._after, *last

    def _run(self, output: group.OutputBuffer, order: Ints, epoch: int, keeps_spikes: bool) -> None:
        call = functools.partial(self._kernel, *self._arguments(output, order, epoch, keeps_spikes))
        status, trial = interruptible(call, output.stop)
        if status != group.DONE:
            self.rule.require_finite()
        if status == group.TOO_FAST:
            self.circuit.refuse_rate(
                output.neurons[output.filled[0] - 1], self.spikes.trials[trial]
            )
        if status == group.TOO_MANY:
            self.circuit.refuse_count()
        if status == group.OVERFLOWED:
            raise InputError("the potential overflows; scale the weights down")


def _wiring(circuit: LayerSetup) -> group.Wiring:
    delays = circuit.delays[:: circuit.width]
    recurrent = np.empty((0, 0)) if circuit.recurrent is None else circuit.recurrent.T
    return group.Wiring(
        circuit.membrane,
        circuit.n_inputs,
        circuit.width,
        np.array(delays if delays.any() else delays[:0], np.float64, order="C"),
        float(delays.max()),
        np.array(recurrent, np.float64, order="C"),
        circuit.recurrent_delay,
        1000 * group.BURST / circuit.max_rate,
    )


def _progress(n_groups: int, n_neurons: int, n_inputs: int) -> group.Progress:
    return group.Progress(
        now=np.zeros(n_groups),
        next_echo=np.zeros(n_groups, np.int64),
        next_sample=np.zeros(n_groups, np.int64),
        release=np.full(n_neurons, math.inf),
        next_release=np.zeros(n_groups),
        firing=np.zeros(n_neurons, np.int64),
        n_fired=np.zeros(n_neurons, np.int64),
        burst_start=np.zeros(n_neurons),
        table=aligned_zeros(delivery.TABLE_SIZE),
        synapses=np.zeros(n_inputs, np.int64),
        traces=aligned_zeros(n_inputs),
    )


def _dataset(spikes: Spikes, teacher: Teacher, n_neurons: int) -> Dataset:
    return Dataset(
        np.require(spikes.offsets, np.int64, ["C", "W"]),
        np.require(spikes.times, np.float64, ["C", "W"]),
        np.require(spikes.inputs, np.uint32, ["C", "W"]),
        float(spikes.t_start),
        float(spikes.t_stop),
        *wanted_of(spikes, teacher),
        teacher,
        np.zeros(len(spikes), np.int64),
        np.zeros(len(spikes), np.int64),
        np.zeros((len(spikes), n_neurons), bool),
    )


def _queues(wiring: group.Wiring, n_groups: int, spikes: Spikes) -> Queues:
    stretch = room = n_buckets = 0
    if len(wiring.delays):
        in_flight = most_in_flight(spikes.times, spikes.offsets, wiring.longest_delay)
        longest = int(np.diff(spikes.offsets).max())
        stretch = max(in_flight + 1, _SHORTEST_STRETCH)
        room, n_buckets = min(stretch + in_flight, longest), 2 * stretch
    queues = np.empty((n_groups, room)), np.empty((n_groups, room), np.uint32)
    starts, stops = np.zeros((2, n_groups), np.int64)
    return Queues(*queues, starts, stops, np.zeros(n_buckets, np.int64), stretch)


def _scratch(circuit: LayerSetup, dataset: Dataset, has_update: bool) -> Scratch:
    n_inputs = int(np.diff(dataset.offsets).max()) * has_update
    n_outputs = circuit.max_spikes * has_update
    return Scratch(
        tally=np.zeros(circuit.n_neurons + 1, np.int64),
        input_times=np.empty(n_inputs),
        inputs=np.empty(n_inputs, np.uint32),
        input_synapses=np.empty(n_inputs, np.int64),
        recurrent_times=np.empty(n_outputs),
        recurrent_weights=np.empty(n_outputs),
        output_times=np.empty(n_outputs),
        target_times=np.empty(len(dataset.targets.times)),
    )
