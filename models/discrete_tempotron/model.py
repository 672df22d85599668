"""The model `discrete-tempotron`: its parameters, and how it answers, records and is trained.

It follows Baldassi, Braunstein and Zecchina (2013), whose symbols and equation numbers are used
here. A pattern has N inputs and K time bins, and `Bins` holds the active inputs of each bin. The
potential in a bin is the weighted sum of its inputs. The peak is the highest of the K potentials.
A binary input is 0 or 1 in each bin, and a graded input has any value.

The core calls `resolve` for the defaults, `prepare` on the data, then `trainer` (or `given_state`
if there is no rule), and last `respond` and `record`.

Imports inside methods are those of numba's kernels and of Brian2, which are slow to load.
"""

import math
from typing import ClassVar, Self

import numpy as np

from spikeplast.arrays import Ints, Rng, State
from spikeplast.contracts import Backend, Footprint, Job, Response, Source, Trainer
from spikeplast.data import Bins, Data, Patterns, Spikes
from spikeplast.data.binning import bin_spikes
from spikeplast.data.recording import Record, Recorded, Signal, Train
from spikeplast.errors import InputError
from spikeplast.families.tempotron import Neuron, Scale, SynapseKind
from spikeplast.families.tempotron.model import ThresholdNeuron, respond_to_peaks, weights_for
from spikeplast.families.tempotron.rule import TempotronLearner, TempotronRule, TempotronSolver
from spikeplast.io.read.load import FileSource
from spikeplast.parameters import Count, Level, auto
from spikeplast.psp import AXIS_LABELS
from spikeplast.theory import tempotron as theory
from spikeplast.units import Duration
from .random_bins import DEFAULT_BINS, RandomBins


class DiscreteTempotron(ThresholdNeuron[Bins, TempotronLearner]):
    """A perceptron applied to each time bin: it fires if any bin passes the threshold."""

    name = "discrete-tempotron"
    rules = (TempotronRule, TempotronSolver)
    sources = (FileSource, RandomBins)
    axis_labels: ClassVar = AXIS_LABELS | {"n_bins": "time bins $K$"}

    n_bins: Count | None = auto("The number of time bins K: taken from the data, or else 10.")
    synapses: SynapseKind | None = auto('"+-1", "0/1" or "real": the first that the rule learns.')
    threshold: float | None = auto(
        "The threshold: that at which unbiased random weights fire with probability output_level."
    )
    output_level: Level = 0.5
    """The probability f' of firing that the default threshold and random data are set for."""
    tau_m: Duration | None = None
    """With this and tau_s, spike times become graded bins (eq. 65). Without them, binary bins."""
    tau_s: Duration | None = None
    """The synaptic time constant for graded bins."""

    def neuron(self, bins: Bins) -> Neuron:
        """Return the sizes that a rule needs."""
        return Neuron(
            n_inputs=bins.n_inputs,
            n_bins=bins.n_bins,
            synapses=self.synapses or "real",
            continuous=False,
        )

    def resolve(
        self, data: Data | None, rule: TempotronLearner | None
    ) -> tuple[Self, TempotronLearner | None]:
        if isinstance(rule, TempotronSolver) and self.weights is not None:
            raise InputError(f"rule {rule.name!r} cannot start from model.weights; remove that key")
        n_inputs = self.count_inputs(data) or 1
        n_bins = self.n_bins or _bins_in(data) or DEFAULT_BINS
        synapses = self.synapses or "real"
        if rule is not None:
            synapses = rule.choose_synapses(self.synapses)
        threshold = self.given_threshold()
        if threshold is None:
            if synapses == "0/1":
                threshold = theory.zero_one_threshold(n_inputs, n_bins, self.output_level)
            else:
                threshold = theory.threshold(n_inputs, n_bins, self.output_level)
        model = self.fill(n_inputs=n_inputs, n_bins=n_bins, synapses=synapses, threshold=threshold)
        if rule is None:
            return model, None
        neuron = Neuron(n_inputs=n_inputs, n_bins=n_bins, synapses=synapses, continuous=False)
        return model, rule.resolve(neuron)

    def prepare(self, data: Data) -> Bins:
        if isinstance(data, Spikes):
            spikes = data.with_n_inputs(self.n_inputs or data.n_inputs)
            data = bin_spikes(
                spikes, self.n_bins or DEFAULT_BINS, tau_m=self.tau_m, tau_s=self.tau_s
            )
        elif isinstance(data, Patterns):
            data = Bins.from_patterns(data)
        assert isinstance(data, Bins)
        if data.shape != (self.n_inputs, self.n_bins):
            raise InputError(
                f"the model has n_inputs = {self.n_inputs} and n_bins = {self.n_bins}, but each "
                f"pattern has {data.n_inputs} inputs and {data.n_bins} bins; set model.n_inputs "
                "and model.n_bins to these numbers"
            )
        return data

    def trainer(self, job: Job) -> Trainer:
        bins = job.data
        threshold = self.threshold or 0.0
        neuron = self.neuron(bins)
        if isinstance(job.rule, TempotronSolver):
            return job.rule.trainer(bins, threshold, neuron.synapses, job.rng)
        scale = Scale(threshold=threshold, trace_norm=_typical_norm(bins))
        if job.backend == "brian2":
            from spikeplast.binding.tempotron.brian2_model import Drive, TempotronBrianTrainer

            return TempotronBrianTrainer(
                job, neuron, scale, Drive.of_bins(bins), self.given_weights()
            )
        from spikeplast.families.tempotron.training import TempotronNumbaTrainer
        from .engines import engine_for

        engine = engine_for(bins, neuron.synapses, shunts=job.rule.shunts())
        return TempotronNumbaTrainer(job, neuron, scale, engine, self.given_weights())

    def given_state(self, data: Data | None, rng: Rng) -> State:
        weights = self.given_or_random_weights(self.synapses, rng)
        return {"weights": weights, "threshold": np.array(self.threshold)}

    def respond(self, state: State, data: Bins, backend: Backend, rng: Rng) -> Response:
        weights = weights_for(state, data)
        if backend == "brian2":
            from spikeplast.binding.tempotron.brian2_model import Drive, simulate_peaks

            # In Brian2 a bin lasts 1 ms, and its potential is read at its end.
            peaks, ends = simulate_peaks(Drive.of_bins(data), weights)
            peak_bins: Ints = ends.astype(np.int64) - 1
        else:
            from .engines import find_peaks

            peaks, peak_bins = find_peaks(data, weights)
        peak_times = data.t_start + peak_bins * data.bin_size
        return respond_to_peaks(peaks, peak_times, state["threshold"])

    def record(self, state: State, data: Bins, options: Record, rng: Rng) -> list[Recorded]:
        edges = data.t_start + data.bin_size * np.arange(data.n_bins + 1)
        starts = edges[:-1]
        weights = weights_for(state, data)
        trials = []
        for trial in range(len(data)):
            matrix = data.matrix(trial)  # [input, bin]
            potentials = weights @ matrix
            bins, inputs = np.nonzero(matrix.T)
            trains = {
                "input": Train(starts[bins], inputs),
                "output": Train(starts[potentials > state["threshold"]]),
            }
            signals = {"potential": Signal(potentials, data.bin_size)}
            trials.append(Recorded(data.t_start, float(edges[-1]), trains=trains, signals=signals))
        return trials

    def memory(self, footprint: Footprint) -> int:
        n_rows = footprint.n_patterns * (self.n_bins or DEFAULT_BINS)
        # Rough bytes: four copies of the data, and working arrays for each bin and each input.
        return 4 * footprint.n_bytes + 24 * n_rows + 200 * footprint.n_inputs

    def theory(self, source: Source | None) -> dict[str, float]:
        if not isinstance(source, RandomBins) or self.synapses == "real":
            return {}
        level = source.output_level or self.output_level
        n_bins = self.n_bins or DEFAULT_BINS
        expected = {
            "capacity": theory.capacity(level, n_bins=n_bins, synapses=self.synapses or "+-1")
        }
        if source.load is not None:
            expected["bethe_entropy"] = theory.entropy(source.load, level)
            expected["representation_entropy"] = theory.representation_entropy(
                source.load, n_bins, level
            )
        return expected


def _typical_norm(bins: Bins) -> float:
    """Return the root mean square length of a bin's input vector, or 1 if no input is active."""
    sum_of_squares = len(bins.inputs) if bins.values is None else np.sum(bins.values**2)
    if sum_of_squares == 0:
        return 1.0
    return math.sqrt(sum_of_squares / (len(bins) * bins.n_bins))


def _bins_in(data: Data | None) -> int | None:
    """Return the number of time bins, if the data have any."""
    if isinstance(data, Patterns) and data.values.ndim == 3:
        return int(data.values.shape[2])
    return data.n_bins if isinstance(data, Bins) else None
