"""A whole `softmax` training, from spike times to weights, against dense BLAS and sparse SciPy.

    python -m benchmarks decoding

It runs on the folder that SPIKEPLAST_DIGITS names, with `train.npz` and `test.npz`, or else on
random trials of the same size. The peers minimise the same loss from the same start, with the
same optimiser; they differ in how they get soft peaks and eligibilities.
"""

import json
import os
from pathlib import Path

import numpy as np
import scipy.sparse

import spikeplast as sp
from spikeplast.contracts import Job
from spikeplast.families.tempotron import ClassNeurons
from spikeplast.models import Tempotron
from spikeplast.models.tempotron.selectivity import selectivity_of
from spikeplast.plugins import Softmax
from spikeplast.seeds import stream
from .harness import Comparison, Figure, fastest, seconds
from .scale import child

WINDOW = ["0 ms", "1000 ms"]
TRIALS_IN_A_BATCH = 128
f32 = np.float32


def data_sets():
    if folder := os.environ.get("SPIKEPLAST_DIGITS"):
        return [sp.load(Path(folder, f"{name}.npz"), window=WINDOW) for name in ("train", "test")]
    rng, labels = stream(0, "data"), np.arange(3000) % 10
    units, times = rng.integers(384, size=(10, 450)), rng.uniform(100, 500, (10, 450))
    units = np.where(
        rng.random((3000, 450)) < 0.1, units[labels], rng.integers(384, size=(3000, 450))
    )
    times = rng.normal(times[labels], 20) + rng.uniform(0, 300, (3000, 1))
    events = np.repeat(np.arange(3000), 450), units.ravel(), times.round().ravel(), labels
    spikes = sp.Spikes.from_events(*events).windowed(*WINDOW)
    return spikes[:2700], spikes[2700:]


class Peer(ClassNeurons):
    """Works in float32, on batches that fit the cache, with time as the slowest axis."""

    def __init__(self, spikes, psp, moments, temperature, n_neurons):
        self.shape = len(spikes.classes), n_neurons, spikes.n_inputs
        self.labels, self.moments, self.temperature = spikes.labels, moments, f32(temperature)
        self.carried = [f32(each[0]) for each in psp.propagators(np.diff(moments[:2]))]
        self.batches, sums = [], np.zeros((2, spikes.n_inputs))
        for first in range(0, len(spikes), TRIALS_IN_A_BATCH):
            batch = spikes[first : first + TRIALS_IN_A_BATCH]
            steps = np.searchsorted(moments, batch.times)
            rows, n_rows = steps * len(batch) + batch.trial_positions(), len(moments) * len(batch)
            values = np.concatenate(psp.propagators(moments[steps] - batch.times)[1:]).astype(f32)
            places = np.append(rows, rows + n_rows), np.tile(batch.inputs, 2)
            kicks = scipy.sparse.csr_array((values, places), (2 * n_rows, spikes.n_inputs))
            traces = self.filtered(kicks.toarray()).reshape(n_rows, -1)
            sums += traces.sum(axis=0), np.einsum("ij,ij->j", traces, traces)
            self.batches.append((self.kept(kicks, traces), batch.labels))
        self.mean, square = sums / (len(spikes) * len(moments))
        self.spread = np.sqrt(np.maximum(square - self.mean**2, 0))
        self.selectivity = selectivity_of(spikes)

    def filtered(self, kicks):
        (v, current), (keep_v, flow, keep) = kicks.reshape(2, len(self.moments), -1), self.carried
        for m in range(1, len(v)):
            v[m] += keep_v * v[m - 1] + flow * current[m - 1]
            current[m] += keep * current[m - 1]
        return v

    def present(self, weights, teach):
        columns = np.ascontiguousarray(weights.reshape(-1, self.shape[2]).T / self.temperature, f32)
        slopes = np.zeros_like(columns)
        for matrix, labels in self.batches:
            hazards = self.potentials(matrix, columns).reshape(len(self.moments), -1)
            peaks = hazards.max(axis=0)
            hazards -= peaks
            np.exp(np.maximum(hazards, f32(-28), out=hazards), out=hazards)
            totals = hazards.sum(axis=0)
            soft = self.temperature * (peaks + np.log(totals / f32(len(self.moments))))
            errors = teach(soft.reshape(-1, *self.shape[:2]).astype(float), labels).astype(f32)
            errors[np.abs(errors) < 1e-9] = 0
            hazards *= errors.repeat(self.shape[1]) / totals
            slopes += self.eligibilities(matrix, hazards, columns.shape[1])
        return slopes.T.reshape(self.shape).astype(float)

    def state(self, weights, bias):
        thresholds = np.repeat(-bias[:, None] / self.shape[1], self.shape[1], axis=1)
        own = {"temperature": np.array(float(self.temperature)), "moments_ms": self.moments}
        return {"weights": weights, "threshold": thresholds} | own


class Dense(Peer):
    def kept(self, kicks, traces):
        return np.where(traces > 1e-9, traces, 0)

    def potentials(self, traces, columns):
        return traces @ columns

    def eligibilities(self, traces, hazards, n_neurons):
        return (hazards.reshape(-1, n_neurons).T @ traces).T


class Sparse(Peer):
    def kept(self, kicks, traces):
        return kicks, kicks.T.tocsr()

    def potentials(self, kicks, columns):
        return self.filtered(kicks[0] @ columns)

    def eligibilities(self, kicks, hazards, n_neurons):
        both, (keep_v, flow, keep) = np.empty((2, *hazards.shape), f32), self.carried
        by_v, by_current = both
        by_v[-1], by_current[-1] = hazards[-1], 0
        for m in range(len(hazards) - 2, -1, -1):
            by_v[m] = hazards[m] + keep_v * by_v[m + 1]
            by_current[m] = flow * by_v[m + 1] + keep * by_current[m + 1]
        return kicks[1] @ both.reshape(-1, n_neurons)


def trainings(spikes):
    model, rule = Tempotron().resolve(spikes, Softmax())

    def finish(trainer):
        trainer.advance(0, rule.max_epochs)
        return trainer.learned()

    def peer(kind):
        moments = np.linspace(spikes.t_start, spikes.t_stop, rule.n_moments + 1)[1:]
        settings = moments, rule.temperature_for(len(spikes)), model.neurons_per_class
        return finish(rule.trainer(kind(spikes, model.psp, *settings), stream(0, "train")))

    return model, {
        "ours": lambda: finish(model.trainer(Job(rule, model.prepare(spikes), stream(0, "train")))),
        "dense BLAS": lambda: peer(Dense),
        "sparse SciPy": lambda: peer(Sparse),
    }


def run():
    script = "from benchmarks.decoding import *; trainings(data_sets()[0])[1]['ours']()"
    root = json.dumps(str(Path(__file__).parents[1]))
    memory = [child("-c", f"import sys; sys.path.insert(0, {root}); {script}") for _ in "12"][1][1]
    spikes, test = data_sets()
    model, calls = trainings(spikes)
    first_call, accuracies = seconds(calls["ours"]), {}
    for name, call in calls.items():
        accuracies[name] = 1 - model.respond(call(), test, "numba", None).error(test.labels)
    assert np.ptp(list(accuracies.values())) < 0.011, accuracies
    times = fastest(calls, rounds=4)
    what = "spoken digits" if os.environ.get("SPIKEPLAST_DIGITS") else "random trials"
    workload = f"softmax, a whole training on {len(spikes):,} {what}"
    yield Comparison(workload, times.pop("ours"), times, first_call)
    held_out = "; ".join(f"{name} {value:.3f}" for name, value in accuracies.items())
    yield Figure(f"{workload}: held-out accuracy, and our memory", f"{held_out}; {memory:.2f} GB")
