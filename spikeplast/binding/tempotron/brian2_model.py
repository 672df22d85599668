"""Linear threshold neurons as Brian2 networks: many patterns in one run, and training."""

from dataclasses import dataclass
from typing import Any, Self

import brian2
import numpy as np

from spikeplast.arrays import Floats, Ints
from spikeplast.backends import brian
from spikeplast.backends.random import shuffle
from spikeplast.contracts import Job
from spikeplast.data import Bins, Spikes
from spikeplast.families.tempotron.rule import Neuron, Scale
from spikeplast.families.tempotron.training import OnlineTrainer
from spikeplast.psp import PSP
from ..wiring import PlasticSynapses
from .bound_neurons import BoundNeuron, BoundNeurons
from .options import LinearNeuron, TempotronOptions
from .trace_binding import TempotronTraceBinding

# Brian2's "exact" derives the same step with SymPy, which takes longer than most simulations.
_EXACT_STEP = "v = v_decay * v + i_to_v * I\nI = i_decay * I"
_TRACK_PEAK = """
higher = int(v > peak)
peak_step += higher * (t_in_timesteps - peak_step)
peak = higher * v + (1 - higher) * peak
"""


@dataclass(frozen=True)
class Drive:
    """Patterns as kicks to the variables of a linear neuron whose potential is `v`."""

    equations: str
    namespace: dict[str, Any]
    forgets: bool
    """The potential starts afresh in each step."""
    dt: float
    n_steps: int
    n_patterns: int
    patterns: Ints
    inputs: Ints
    steps: Ints
    kicks: dict[str, Floats]
    """What each spike adds to each variable, per unit of weight."""

    @classmethod
    def of_spikes(cls, spikes: Spikes, tau_m: float, tau_s: float, dt: float) -> Self:
        """Drive a leaky integrator. A spike arrives with its decay to the end of its step."""
        grid, psp = brian.Grid.over(spikes, dt), PSP.of(tau_m, tau_s)
        steps, lags = grid.place(spikes.times)
        _, into_v, into_current = psp.propagators(lags)
        rates = {"leak": psp.leak, "excess": psp.excess, "gain": psp.gain}
        step = zip(
            ("v_decay", "i_to_v", "i_decay"), psp.propagators(np.array([grid.dt])), strict=True
        )
        return cls(
            equations="dv/dt = gain * I - leak * v : 1\ndI/dt = -(leak + excess) * I : 1",
            namespace={name: rate / brian2.ms for name, rate in rates.items()}
            | {name: value.item() for name, value in step},
            forgets=False,
            dt=grid.dt,
            n_steps=grid.n_steps,
            n_patterns=len(spikes),
            patterns=spikes.trial_positions(),
            inputs=spikes.inputs,
            steps=steps,
            kicks={"v": into_v, "I": into_current},
        )

    @classmethod
    def of_bins(cls, bins: Bins) -> Self:
        """Drive a neuron with no memory, one time step for each bin."""
        rows = np.repeat(np.arange(len(bins) * bins.n_bins), np.diff(bins.offsets))
        return cls(
            equations="v : 1",
            namespace={},
            forgets=True,
            dt=1.0,
            n_steps=bins.n_bins,
            n_patterns=len(bins),
            patterns=rows // bins.n_bins,
            inputs=bins.inputs,
            steps=rows % bins.n_bins,
            kicks={"v": np.ones(len(rows)) if bins.values is None else bins.values},
        )

    def group(self, size: int, extra: str, name: str) -> Any:
        """Return neurons with these dynamics and some further variables."""
        clock = brian2.Clock(self.dt * brian2.ms, name=f"{name}_clock")
        method = "exact" if self.forgets else lambda *_: _EXACT_STEP
        options = {"method": method, "clock": clock, "namespace": self.namespace, "name": name}
        group = brian2.NeuronGroup(size, f"{self.equations}\n{extra}", **options)
        if self.forgets:
            group.run_regularly("v = 0", when="start", name=f"{name}_forget")
        return group


def batch_network(drive: Drive, weights: Floats) -> Any:
    """Return a network in which the group `neurons` has one neuron for each pattern."""
    neurons = drive.group(drive.n_patterns, "peak : 1\npeak_step : integer", "neurons")
    brian.array_of(neurons, "peak")[:] = np.finfo(float).min if drive.forgets else 0
    brian.array_of(neurons, "peak_step")[:] = -1
    neurons.run_regularly(_TRACK_PEAK, when="end", name="track_peak")
    kicks = {name: values * weights[drive.inputs] for name, values in drive.kicks.items()}
    return brian2.Network(neurons, *brian.spike_input(drive.steps, drive.patterns, neurons, kicks))


def simulate_peaks(drive: Drive, weights: Floats) -> tuple[Floats, Floats]:
    """Return each pattern's peak, and the ms from the start to the end of the step that has it."""
    with brian.settings():
        network = batch_network(drive, weights)
        network.run(drive.n_steps * drive.dt * brian2.ms, namespace={})
    peaks = brian.array_of(network["neurons"], "peak").copy()
    brian.require_stable(peaks, drive.dt)
    return peaks, (brian.array_of(network["neurons"], "peak_step") + 1.0) * drive.dt


class TempotronBrianTrainer(OnlineTrainer):
    """Presents the patterns one after another to a neuron whose Synapses hold the rule's state."""

    def __init__(
        self, job: Job, neuron: Neuron, scale: Scale, drive: Drive, weights: Floats | None = None
    ) -> None:
        super().__init__(job, neuron, scale, weights)
        self.drive = drive
        self.errors = 0
        self.epoch = 0
        with brian.settings():
            self._build()

    def _build(self) -> None:
        drive = self.drive
        # Each input's `v` is its PSP for a weight of 1: its trace.
        self.inputs = drive.group(self.neuron.n_inputs, "listening : 1", "inputs")
        clock = self.inputs.clock
        shared = {"clock": clock, "namespace": {}}
        self.soma = brian2.NeuronGroup(1, "v : 1", name="soma", **shared)
        state = "".join(f"\n{key} : 1" for key in self.state if key != "weights")
        model = f"v_post = w * v_pre : 1 (summed)\nw : 1{state}"
        self.synapses = brian2.Synapses(self.inputs, self.soma, model, name="synapses", **shared)
        self.synapses.connect(i=np.arange(self.neuron.n_inputs), j=0, namespace={})
        self.synapses.summed_updaters["v_post"].when = "after_synapses"
        self.generator, delivery = brian.spike_input(
            drive.steps, drive.inputs, self.inputs, drive.kicks, gate="listening_post"
        )
        options = TempotronOptions(trace="v", check=False)
        wiring = PlasticSynapses(self.synapses, options)
        neuron = BoundNeuron(np.arange(self.neuron.n_inputs), self.rule, self.constants)
        self.bound = BoundNeurons(wiring, {0: neuron}, self.neuron.synapses, self.state)
        membrane = LinearNeuron.of(wiring, options)
        self.binding = TempotronTraceBinding(
            wiring, options, membrane, self.threshold, self.bound, self.rng
        )
        teacher = brian2.NetworkOperation(self._teach, clock=clock, when="after_end", name="teach")
        self.network = brian2.Network(
            self.inputs, self.soma, self.synapses, self.generator, delivery, self.binding, teacher
        )
        self._reset_inputs()

    def _reset_inputs(self) -> None:
        for name in self.drive.kicks:
            brian.array_of(self.inputs, name)[:] = 0
        brian.array_of(self.inputs, "listening")[:] = 1

    def _step(self) -> int:
        return int(brian.array_of(self.inputs.clock, "timestep")[0])

    def _teach(self) -> None:
        if self.rule.shunts() and self.binding.peak > self.threshold:
            brian.array_of(self.inputs, "listening")[:] = 0
        turn, step = divmod(self._step(), self.drive.n_steps)
        if step == self.drive.n_steps - 1:
            if not self.drive.forgets:
                self.binding.raise_peaks_to(0.0)
            pattern = self.order[turn % len(self.order)]
            self.errors += self.binding.learn(self.signs[pattern] > 0, self.epoch)
            self._reset_inputs()

    def present(self, first_epoch: int, demanded: Floats, good_enough: int) -> Ints:
        drive = self.drive
        self.bound.write(self.state)
        self.epoch, self.errors = first_epoch, 0
        shuffle(self.order, self.rng)
        turn = np.argsort(self.order)[drive.patterns]
        steps = self._step() + turn * drive.n_steps + drive.steps
        with brian.settings():
            self.generator.set_spikes(np.arange(len(steps)), steps * drive.dt * brian2.ms)
            self.network.run(drive.n_patterns * drive.n_steps * drive.dt * brian2.ms, namespace={})
        for key, values in self.bound.read().items():
            self.state[key][:] = values
        return np.array([self.errors])

    def peaks(self) -> Floats:
        return simulate_peaks(self.drive, self.state["weights"].astype(np.float64))[0]
