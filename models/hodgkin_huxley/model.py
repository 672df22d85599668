"""The Hodgkin-Huxley neuron as a `Model`."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator

from spikeplast.arrays import Floats, Rng, State
from spikeplast.contracts import Backend, Footprint, Job, Response, Rule, Trainer
from spikeplast.data import Data, Spikes
from spikeplast.data.recording import Record, Recorded, Signal, Train
from spikeplast.data.spikes import require_spikes
from spikeplast.errors import InputError
from spikeplast.families.tempotron import Neuron, TempotronRule
from spikeplast.families.tempotron.model import TAIL, ThresholdNeuron, weights_for
from spikeplast.io.read.load import FileSource
from spikeplast.parameters import auto
from spikeplast.random_data import RandomSpikes
from spikeplast.units import Duration, Time, between
from .calibration import fit_conversion, gaussian_weights
from .cell import G_LEAK, SPIKE_LEVEL, VARIABLES, Batch, Cell
from .kinetics import rest_potential, steady_gates
from .simulation import require_countable_steps, simulate
from .training import HodgkinHuxleyTrainer
from .units import Conductance, Potential

# Beyond this step, in ms, a spike overshoots the sodium reversal potential; at 0.1 it diverges.
_LARGEST_STEP = 0.05


def _stable(dt: Time) -> Time:
    if dt > _LARGEST_STEP:
        raise ValueError(f"this dt is too large to be stable; use at most {_LARGEST_STEP} ms")
    return dt


class HodgkinHuxley(ThresholdNeuron[Spikes, TempotronRule]):
    """A Hodgkin-Huxley neuron with an A-current and conductance synapses.

    Weights are in mS/cm**2, and negative ones are inhibitory. Random weights are Gaussian, and
    scaled so that half of the patterns fire.
    """

    name = "hodgkin-huxley"
    rules = (TempotronRule,)
    sources = (FileSource, RandomSpikes)
    variables = ("input", "output", *VARIABLES)

    g_a: Annotated[Conductance, between(0, 100)] = Conductance(20)
    """The largest conductance of the A-current."""
    tau_synapse: Annotated[Time, between(1, 1000)] = Time(5)
    """The decay time of both synaptic conductances."""
    initial_potential: Annotated[Potential, between(-100, -1)] | None = auto(
        "Where each trial starts, with the gates settled there: at rest."
    )
    dt: Annotated[Duration, AfterValidator(_stable)] = Time(0.025)
    """The time step. Well below threshold, the numba path takes ten at once."""

    @property
    def cell(self) -> Cell:
        """The parameters as the simulations take them."""
        g_a, start = float(self.g_a), self.initial_potential
        v = rest_potential(g_a) if start is None else float(start)
        return Cell(g_a, float(self.tau_synapse), float(self.dt), (v, *steady_gates(v)))

    @classmethod
    def takes(cls, rule: type[Rule]) -> bool:
        return issubclass(rule, TempotronRule) and "real" in rule.synapse_kinds

    def _neuron(self, spikes: Spikes) -> Neuron:
        n_bins = self._closed(spikes).duration / math.sqrt(self.tau_synapse / G_LEAK)
        return Neuron(self.n_inputs or spikes.n_inputs, n_bins, "real", continuous=True)

    def resolve(
        self, data: Data | None, rule: TempotronRule | None
    ) -> tuple[Self, TempotronRule | None]:
        model = self.fill(n_inputs=self.count_inputs(data))
        if rule is None or data is None:
            return model, None
        if rule.time_bins():
            raise InputError(f"model {self.name!r} cannot learn through time bins; leave them out")
        return model, rule.resolve(model._neuron(require_spikes(data, self.name)))

    def prepare(self, data: Data) -> Spikes:
        spikes = require_spikes(data, self.name).with_n_inputs(self.n_inputs or data.n_inputs)
        spikes = self._closed(spikes)
        require_countable_steps(self.cell.dt, spikes)
        return spikes

    def _closed(self, spikes: Spikes) -> Spikes:
        return spikes.closed(TAIL * max(1 / G_LEAK, self.tau_synapse))

    def _conductances(self, spikes: Spikes) -> Floats | None:
        """Return the given weights. A threshold above 0 mV marks them as a tempotron's."""
        weights = self.given_weights()
        if weights is None or not self.given_threshold():
            return weights
        return fit_conversion(self.cell, spikes, weights)(weights)

    def trainer(self, job: Job) -> Trainer:
        weights = self._conductances(job.data)
        return HodgkinHuxleyTrainer(self.cell, job, self._neuron(job.data), weights)

    def given_state(self, data: Spikes | None, rng: Rng) -> State:
        weights = self.given_weights() if data is None else self._conductances(data)
        if weights is None:
            weights = np.empty(0) if data is None else gaussian_weights(self.cell, data, rng)
        return {"weights": weights, "threshold": np.array(SPIKE_LEVEL)}

    def respond(self, state: State, data: Spikes, backend: Backend, rng: Rng) -> Response:
        outcome = simulate(self.cell, Batch.of(data, weights_for(state, data)), backend)
        n_spikes = np.bincount(outcome.spike_run, minlength=len(data))
        # All spikes are about equally high, so among neurons that fire, more and earlier wins.
        vigour = n_spikes + (data.t_stop - outcome.peak_time) / data.duration
        return Response(
            prediction=outcome.fired.astype(np.int64),
            margin=np.where(outcome.fired, vigour, outcome.peak - SPIKE_LEVEL),
            columns={"peak": outcome.peak, "peak_time_ms": outcome.peak_time, "n_spikes": n_spikes},
        )

    def record(self, state: State, data: Spikes, options: Record, rng: Rng) -> list[Recorded]:
        samples = options.sample_times(data.t_start, data.t_stop)
        outcome = simulate(self.cell, Batch.of(data, weights_for(state, data)), "numba", samples)
        return [
            Recorded(
                data.t_start,
                data.t_stop,
                trains={
                    "input": Train(*data.spikes_of(trial)),
                    "output": Train(outcome.spikes_of(trial)),
                },
                signals={
                    name: Signal(values, float(options.dt), unit)
                    for (name, unit), values in zip(VARIABLES.items(), states.T, strict=True)
                },
            )
            for trial, states in enumerate(outcome.states)
        ]

    def memory(self, footprint: Footprint) -> int:
        return 3 * footprint.n_bytes + 200 * footprint.n_inputs
