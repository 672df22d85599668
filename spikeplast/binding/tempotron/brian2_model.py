"""The two tempotron models on the Brian2 backend.

A tempotron is a linear neuron whose answer depends on the highest potential (the *peak*) during a
pattern. A `Drive` describes the neuron and its input patterns. Each input spike is a *kick*: it
adds a value to the neuron's variables in one time step.

- `simulate_peaks` finds the peaks for fixed weights, with one Brian2 neuron for each pattern.
- `TempotronBrianTrainer` learns. It has one Brian2 neuron for each input, whose potential is that
  input's *trace*: what it adds to the tempotron's potential per unit of weight.
"""

from dataclasses import dataclass
from typing import Self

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
from .options import TempotronOptions, described_neuron
from .trace_binding import TempotronTraceBinding

# Brian2's code has no `if`, so `higher` is 1 or 0.
_TRACK_PEAK = """
higher = int(v > peak)
peak_step += higher * (t_in_timesteps - peak_step)
peak = higher * v + (1 - higher) * peak
"""


def _exact_step(
    equations: brian2.Equations, variables: object, method_options: object = None
) -> str:
    """A Brian2 integration method: the exact step, with the factors of `Drive.namespace`.

    Brian2's "exact" derives the same step with SymPy, which takes longer than most simulations.
    """
    return "v = v_decay * v + i_to_v * I\nI = i_decay * I"


@dataclass(frozen=True)
class Drive:
    """Patterns as kicks to the variables of a linear neuron whose potential is `v`."""

    equations: str
    namespace: dict[str, float | brian2.Quantity]
    """The constants in the equations."""
    forgets: bool
    """The potential starts afresh in each step."""
    dt: float
    """In ms."""
    n_steps: int
    """The length of a pattern."""
    n_patterns: int
    patterns: Ints
    """Spike k belongs to `patterns[k]`, and comes from `inputs[k]` in `steps[k]`."""
    inputs: Ints
    steps: Ints
    kicks: dict[str, Floats]
    """What each spike adds to each variable, per unit of weight."""

    @classmethod
    def of_spikes(cls, spikes: Spikes, tau_m: float, tau_s: float, dt: float) -> Self:
        """Drive a leaky integrator. Times are in ms, and `gain` makes one spike's peak 1.

        A spike between two steps is exact: its kicks are what it has caused by the step's end.
        """
        grid = brian.Grid.over(spikes, dt)
        psp = PSP.of(tau_m, tau_s)
        steps, lags = grid.place(spikes.times)
        # `propagators` gives the factors v to v, I to v and I to I over each lag.
        _, into_v, into_current = psp.propagators(lags)
        v_decay, i_to_v, i_decay = psp.propagators(np.array([grid.dt]))
        return cls(
            equations="dv/dt = gain * I - leak * v : 1\ndI/dt = -(leak + excess) * I : 1",
            namespace={
                "leak": psp.leak / brian2.ms,
                "excess": psp.excess / brian2.ms,
                "gain": psp.gain / brian2.ms,
                "v_decay": v_decay.item(),
                "i_to_v": i_to_v.item(),
                "i_decay": i_decay.item(),
            },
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
        # Each row is one bin of one pattern.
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

    def group(self, size: int, extra: str, name: str) -> brian2.NeuronGroup:
        """Return neurons with these dynamics and the further variables in `extra`."""
        clock = brian2.Clock(self.dt * brian2.ms, name=f"{name}_clock")
        group = brian2.NeuronGroup(
            size,
            f"{self.equations}\n{extra}",
            method="exact" if self.forgets else _exact_step,
            clock=clock,
            namespace=self.namespace,
            name=name,
        )
        if self.forgets:
            group.run_regularly("v = 0", when="start", name=f"{name}_forget")
        return group


def batch_network(drive: Drive, weights: Floats) -> brian2.Network:
    """Return a network in which the group `neurons` has one neuron for each pattern."""
    neurons = drive.group(drive.n_patterns, extra="peak : 1\npeak_step : integer", name="neurons")
    # A leaky integrator starts at rest, so its peak is at least 0.
    brian.array_of(neurons, "peak")[:] = np.finfo(float).min if drive.forgets else 0
    brian.array_of(neurons, "peak_step")[:] = -1
    neurons.run_regularly(_TRACK_PEAK, when="end", name="track_peak")
    kicks = {name: values * weights[drive.inputs] for name, values in drive.kicks.items()}
    generator, delivery = brian.spike_input(drive.steps, drive.patterns, neurons, kicks)
    return brian2.Network(neurons, generator, delivery)


def simulate_peaks(drive: Drive, weights: Floats) -> tuple[Floats, Floats]:
    """Return each pattern's peak, and its time: the end of its step, in ms from the start."""
    with brian.settings():
        network = batch_network(drive, weights)
        network.run(drive.n_steps * drive.dt * brian2.ms, namespace={})
    peaks = brian.array_of(network["neurons"], "peak").copy()
    brian.require_stable(peaks, drive.dt)
    return peaks, (brian.array_of(network["neurons"], "peak_step") + 1.0) * drive.dt


class TempotronBrianTrainer(OnlineTrainer):
    """Presents the patterns one after another to a neuron whose Synapses hold the rule's state.

    `OnlineTrainer` calls `present` and `peaks`. It sets `rule`, `constants`, `state`, `neuron`,
    `threshold`, `rng`, the `order` of the patterns, and their `signs` (+1 to fire).
    """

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
        # Each input's `v` is its trace. `listening` is 0 while it is *shunted*: it ignores spikes.
        self.inputs = drive.group(self.neuron.n_inputs, extra="listening : 1", name="inputs")
        clock = self.inputs.clock
        self.soma = brian2.NeuronGroup(1, "v : 1", clock=clock, namespace={}, name="soma")
        equations = ["v_post = w * v_pre : 1 (summed)", "w : 1"]
        equations += [f"{key} : 1" for key in self.state if key != "weights"]
        self.synapses = brian2.Synapses(
            self.inputs, self.soma, "\n".join(equations), clock=clock, namespace={}, name="synapses"
        )
        self.synapses.connect(i=np.arange(self.neuron.n_inputs), j=0, namespace={})
        self.synapses.summed_updaters["v_post"].when = "after_synapses"
        self.generator, delivery = brian.spike_input(
            drive.steps, drive.inputs, self.inputs, drive.kicks, gate="listening_post"
        )
        options = TempotronOptions(trace="v", check=False)
        wiring = PlasticSynapses(self.synapses, options)
        neuron = BoundNeuron(
            synapses=np.arange(self.neuron.n_inputs), rule=self.rule, constants=self.constants
        )
        self.bound = BoundNeurons(wiring, {0: neuron}, self.neuron.synapses, self.state)
        membrane = described_neuron(wiring, options)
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
        """Run after each step: shunt the inputs after a crossing, and learn after a pattern."""
        if self.rule.shunts() and self.binding.peak > self.threshold:
            brian.array_of(self.inputs, "listening")[:] = 0
        position, step = divmod(self._step(), self.drive.n_steps)
        if step == self.drive.n_steps - 1:
            if not self.drive.forgets:
                # The potential was at rest before the first step.
                self.binding.peak = max(self.binding.peak, 0.0)
            pattern = self.order[position % len(self.order)]
            self.errors += self.binding.learn(self.signs[pattern] > 0, self.epoch)
            self._reset_inputs()

    def present(self, first_epoch: int, required_margins: Floats, target_errors: int) -> Ints:
        """Run one epoch, as one Brian2 run with the shuffled patterns one after another.

        `required_margins` is not needed: the binding asks the rule for the epoch's margin.
        """
        drive = self.drive
        self.bound.write(self.state)
        self.epoch = first_epoch
        self.errors = 0
        shuffle(self.order, self.rng)
        positions = np.argsort(self.order)[drive.patterns]
        steps = self._step() + positions * drive.n_steps + drive.steps
        with brian.settings():
            self.generator.set_spikes(np.arange(len(steps)), steps * drive.dt * brian2.ms)
            self.network.run(drive.n_patterns * drive.n_steps * drive.dt * brian2.ms, namespace={})
        for key, values in self.bound.read().items():
            self.state[key][:] = values
        return np.array([self.errors])

    def peaks(self) -> Floats:
        peaks, _ = simulate_peaks(self.drive, self.state["weights"].astype(np.float64))
        return peaks
