"""The model `hodgkin-huxley`: its parameters, and how it answers, records and starts a training.

The neuron is that of Rubin, Monasson and Sompolinsky (2010), supplement, eqs. 13 to 19. Like a
tempotron, it classifies a pattern of input spikes by firing or staying silent. A `state` is a
dictionary of arrays with the `weights` and the `threshold`, which is always 0 mV here.

The core calls `resolve` for the defaults, `prepare` on the data, then `trainer` (or `given_state`
if there is no rule), and last `respond` and `record`.
"""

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
from .kinetics import rest_potential, steady_state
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
        "Where each trial starts, with the gates at their steady values: at rest."
    )
    dt: Annotated[Duration, AfterValidator(_stable)] = Time(0.025)
    """The time step. Well below threshold, the numba backend uses ten times this."""

    @property
    def cell(self) -> Cell:
        """The parameters as the simulations take them."""
        g_a = float(self.g_a)
        v = rest_potential(g_a) if self.initial_potential is None else float(self.initial_potential)
        return Cell(
            g_a=g_a, tau_synapse=float(self.tau_synapse), dt=float(self.dt), start=steady_state(v)
        )

    @classmethod
    def takes(cls, rule: type[Rule]) -> bool:
        return issubclass(rule, TempotronRule) and "real" in rule.synapse_kinds

    def _neuron(self, spikes: Spikes) -> Neuron:
        """Return the sizes that a rule needs."""
        # As for a tempotron, a postsynaptic potential is sqrt(tau_m tau_s) wide. Time is
        # continuous here, so `n_bins` is the number of such widths in a trial.
        psp_width = math.sqrt(self.tau_synapse / G_LEAK)
        return Neuron(
            n_inputs=self.n_inputs or spikes.n_inputs,
            n_bins=self._with_window(spikes).duration / psp_width,
            synapses="real",
            continuous=True,
        )

    def resolve(
        self, data: Data | None, rule: TempotronRule | None
    ) -> tuple[Self, TempotronRule | None]:
        model = self.fill(n_inputs=self.count_inputs(data))
        if rule is None or data is None:
            return model, None
        if rule.time_bins():
            raise InputError(
                f"model {self.name!r} cannot learn through time bins; remove rule.n_bins"
            )
        return model, rule.resolve(model._neuron(require_spikes(data, self.name)))

    def prepare(self, data: Data) -> Spikes:
        spikes = require_spikes(data, self.name).with_n_inputs(self.n_inputs or data.n_inputs)
        spikes = self._with_window(spikes)
        require_countable_steps(self.cell.dt, spikes)
        return spikes

    def _with_window(self, spikes: Spikes) -> Spikes:
        """End open trials TAIL time constants after the last spike. 1 / G_LEAK is tau_m."""
        return spikes.closed(TAIL * max(1 / G_LEAK, self.tau_synapse))

    def _conductances(self, spikes: Spikes) -> Floats | None:
        """Return the weights that the user gave, as conductances.

        Weights that were saved with a threshold other than 0 are a tempotron's. Their conversion
        is fitted to these spikes and their labels.
        """
        weights = self.given_weights()
        if weights is None or not self.given_threshold():  # None, or this model's 0 mV.
            return weights
        convert = fit_conversion(self.cell, spikes, weights)
        return convert(weights)

    def trainer(self, job: Job) -> Trainer:
        weights = self._conductances(job.data)
        return HodgkinHuxleyTrainer(self.cell, job, self._neuron(job.data), weights)

    def given_state(self, data: Spikes | None, rng: Rng) -> State:
        """Use the given weights, or else draw random ones and scale them to these data."""
        if data is None:  # The measures that need no data need no weights either.
            weights = self.given_weights()
            if weights is None:
                weights = np.empty(0)
        else:
            weights = self._conductances(data)
            if weights is None:
                weights = gaussian_weights(self.cell, data, rng)
        return {"weights": weights, "threshold": np.array(SPIKE_LEVEL)}

    def respond(self, state: State, data: Spikes, backend: Backend, rng: Rng) -> Response:
        outcome = simulate(self.cell, Batch.of(data, weights_for(state, data)), backend)
        n_spikes = np.bincount(outcome.spike_run, minlength=len(data))
        # With one neuron for each class, the largest margin wins. All spikes are about equally
        # high, so a neuron that fires scores by its number of spikes, and then by how early the
        # first is: `peak_time` is its top. Scores are positive, and the margins of silent neurons
        # are negative mV, so the two units do not mix in the ranking.
        score = n_spikes + (data.t_stop - outcome.peak_time) / data.duration
        return Response(
            prediction=outcome.fired.astype(np.int64),
            margin=np.where(outcome.fired, score, outcome.peak - SPIKE_LEVEL),
            columns={"peak": outcome.peak, "peak_time_ms": outcome.peak_time, "n_spikes": n_spikes},
        )

    def record(self, state: State, data: Spikes, options: Record, rng: Rng) -> list[Recorded]:
        samples = options.sample_times(data.t_start, data.t_stop)
        # `record` is not told the backend, so it uses the faster one.
        outcome = simulate(self.cell, Batch.of(data, weights_for(state, data)), "numba", samples)
        trials = []
        for trial, states in enumerate(outcome.states):
            times, inputs = data.spikes_of(trial)
            trains = {"input": Train(times, inputs), "output": Train(outcome.spikes_of(trial))}
            signals = {}
            for column, (name, unit) in enumerate(VARIABLES.items()):
                signals[name] = Signal(states[:, column], float(options.dt), unit)
            trials.append(Recorded(data.t_start, data.t_stop, trains=trains, signals=signals))
        return trials

    def memory(self, footprint: Footprint) -> int:
        # Roughly three copies of the data, and 200 bytes of training arrays for each input.
        return 3 * footprint.n_bytes + 200 * footprint.n_inputs
