"""The population as a Brian2 network."""

from typing import Any

import brian2
import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends import brian
from spikeplast.binding.spiking.bind import SpikingBinding, SpikingOptions
from spikeplast.binding.wiring import PlasticSynapses
from spikeplast.data import Spikes
from spikeplast.data.base import offsets_from
from spikeplast.families.spiking.compiled import CompiledRule
from spikeplast.families.spiking.teacher import Teacher, Trains, judge
from .group import BURST
from .history import History, sample_until
from .layer_setup import LayerSetup
from .simulator import Answers, LayerSimulator, wanted_of

_SYNAPSES_AT_ONCE = 1_000_000
_STEPS_BETWEEN_CHECKS = 5 * BURST


class Copies:
    """Independent copies of the population, each with inputs of its own."""

    def __init__(self, circuit: LayerSetup, grid: brian.Grid, n_copies: int) -> None:
        self.circuit, self.grid = circuit, grid
        n_neurons, n_inputs, ms = circuit.n_neurons, circuit.n_inputs, brian2.ms
        self.clock = brian2.Clock(grid.dt * ms, name="lif_clock")
        self.neurons = self._neurons(n_copies * n_neurons)
        self.inputs = brian2.SpikeGeneratorGroup(
            n_copies * n_inputs, [], [] * ms, clock=self.clock, name="lif_inputs"
        )
        post, pre = map(circuit.flat, np.indices(circuit.delays.shape))
        copy = np.arange(n_copies)[:, None]
        ends = copy * n_inputs + pre, copy * n_neurons + post
        self.synapses = self._connect(self.inputs, *ends, "lif_synapses")
        self.synapses.delay = np.tile(circuit.flat(circuit.delays), n_copies) * ms
        self.monitor = brian2.SpikeMonitor(self.neurons, name="lif_monitor")
        guard = brian2.NetworkOperation(
            self._refuse_runaway, dt=_STEPS_BETWEEN_CHECKS * grid.dt * ms, name="lif_guard"
        )
        self.network = brian2.Network(self.neurons, self.inputs, self.synapses, self.monitor, guard)
        if circuit.recurrent is not None:
            post, pre = np.nonzero(circuit.recurrent)
            ends = copy * n_neurons + pre, copy * n_neurons + post
            recurrent = self._connect(self.neurons, *ends, "lif_recurrent")
            recurrent.w = np.tile(circuit.recurrent[post, pre], n_copies)
            recurrent.delay = circuit.recurrent_delay * ms
            self.network.add(recurrent)
        self._names: Any = ()

    def _neurons(self, size: int) -> Any:
        membrane = self.circuit.membrane
        # Brian2's exact solver divides by the difference of the rates unless they are one symbol.
        fade = "fade" if membrane.excess > 1e-7 * membrane.leak else "leak"
        rates = {name: getattr(membrane, name) / brian2.ms for name in ("leak", "fade", "gain")}
        return brian2.NeuronGroup(
            size,
            f"dv/dt = gain * I - leak * v : 1 (unless refractory)\ndI/dt = -{fade} * I : 1",
            threshold="v >= v_threshold",
            reset="v = v_reset",
            refractory=membrane.refractory * brian2.ms,
            method="exact",
            namespace=rates | {"v_threshold": membrane.threshold, "v_reset": membrane.reset},
            clock=self.clock,
            name="lif_neurons",
        )

    def _connect(self, source: Any, pre: Ints, post: Ints, name: str) -> Any:
        options = {"clock": self.clock, "namespace": {}, "name": name}
        synapses = brian2.Synapses(source, self.neurons, "w : 1", on_pre="I_post += w", **options)
        synapses.connect(i=pre.ravel(), j=post.ravel(), namespace={})
        return synapses

    def run(self, spikes: Spikes, weights: Floats) -> None:
        """Present one trial to each copy."""
        sources = spikes.trial_positions() * spikes.n_inputs + spikes.inputs
        steps = np.round((spikes.times - self.grid.t_start) / self.grid.dt).astype(np.int64)
        senders, spread = _one_spike_a_step(sources, steps)
        self.inputs.set_spikes(senders, spread * self.clock.dt)
        brian.array_of(self.synapses, "w")[:] = np.tile(weights, len(spikes))
        self._names = spikes.trials
        self.network.run(self.grid.n_steps * self.clock.dt, namespace={})
        self._refuse_runaway()
        brian.require_stable(brian.array_of(self.neurons, "I"), self.grid.dt)

    def fired(self) -> tuple[Ints, Floats]:
        """Return the neuron of each spike, counted through all copies, and its ms in the trial."""
        return np.array(self.monitor.i[:], np.int64), np.array(self.monitor.t_[:]) * 1000

    def _refuse_runaway(self) -> None:
        neurons, times = self.fired()
        if len(times) > self.circuit.max_spikes:
            self.circuit.refuse_count()
        order = np.argsort(neurons, kind="stable")
        neurons, times = neurons[order], times[order]
        # A neuron that fires in every step may be of any speed.
        shortest = BURST * max(1000 / self.circuit.max_rate, 1.0001 * self.grid.dt)
        is_fast = (neurons[BURST:] == neurons[:-BURST]) & (
            times[BURST:] - times[:-BURST] < shortest
        )
        if is_fast.any():
            copy, neuron = divmod(neurons[is_fast.argmax()], self.circuit.n_neurons)
            self.circuit.refuse_rate(neuron, self._names[copy])


def _one_spike_a_step(sources: Ints, steps: Ints) -> tuple[Ints, Ints]:
    """Put off a source's spike while its step is taken; Brian2 allows only one in each."""
    order = np.lexsort((steps, sources))
    sources, steps = sources[order], steps[order]
    shift = sources * (steps.max(initial=0) + len(steps) + 1) - np.arange(len(steps))
    return sources, np.maximum.accumulate(steps + shift) - shift


class BrianSimulator(LayerSimulator):
    """Learns through the binding that users get, and answers many trials side by side."""

    def __init__(
        self,
        circuit: LayerSetup,
        spikes: Spikes,
        teacher: Teacher,
        rule: CompiledRule,
        history: History,
    ) -> None:
        self.circuit, self.spikes, self.teacher, self.history = circuit, spikes, teacher, history
        self.grid, self.weights = brian.Grid.over(spikes, circuit.dt), rule.state["weights"]
        self.labels, self._target_offsets, self._targets = wanted_of(spikes, teacher)
        if rule.rule is None:
            return
        with brian.settings():
            self.learner = Copies(circuit, self.grid, 1)
            options = SpikingOptions(check=False)
            wiring = PlasticSynapses(self.learner.synapses, options)
            fixed = (
                None if circuit.recurrent is None else (circuit.recurrent, circuit.recurrent_delay)
            )
            self.binding = SpikingBinding(wiring, options, rule, teacher, circuit.membrane, fixed)
            self.binding.also_run(self._sample_weights, "start")
            self.learner.network.add(self.binding)
            self.learner.network.store()

    def _sample_weights(self) -> None:
        sample_until(self.history, self.weights, 1000 * self.learner.clock.t_[:])

    def _targets_of(self, trial: int) -> Trains:
        span = slice(*self._target_offsets[trial : trial + 2])
        return Trains(self._targets.times[span], self._targets.neurons[span])

    def learn(self, order: Ints, epoch: int) -> int:
        n_wrong, t_start = 0, self.spikes.t_start
        with brian.settings():
            for trial in order:
                self.learner.network.restore()
                self.binding.begin_trial(t_start, t_start + self.history.taken[2])
                self.learner.run(self.spikes.select([trial]), self.weights)
                self.history.taken[2] += self.spikes.duration
                wanted = int(self.labels[trial]), self._targets_of(trial)
                n_wrong += bool(self.binding.teach(*wanted, epoch).any())
        return n_wrong

    def answer(self) -> Answers:
        spikes, n_neurons = self.spikes, self.circuit.n_neurons
        n_copies, outputs = max(_SYNAPSES_AT_ONCE // len(self.weights), 1), []
        for first in range(0, len(spikes), n_copies):
            batch = spikes.select(np.arange(first, min(first + n_copies, len(spikes))))
            with brian.settings():
                copies = Copies(self.circuit, self.grid, len(batch))
                copies.run(batch, self.weights)
            neurons, times = copies.fired()
            for copy in range(len(batch)):
                own = neurons // n_neurons == copy
                units = (neurons[own] % n_neurons).astype(np.uint32)
                outputs.append(Trains(times[own] + spikes.t_start, units))
        wrong, tally = np.zeros((len(spikes), n_neurons), bool), np.zeros(n_neurons + 1, np.int64)
        choices = [
            judge(self.teacher, self.labels[k], fired, self._targets_of(k), wrong[k], tally)
            for k, fired in enumerate(outputs)
        ]
        offsets = offsets_from([len(fired.times) for fired in outputs])
        trains = Trains(*map(np.concatenate, zip(*outputs, strict=True)))
        return Answers(offsets, trains, np.array(choices), wrong)
