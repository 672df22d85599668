"""A stranger's plugin, written against c3bd874: a model, its data, a rule and a measure.

It stands for code that we cannot edit, so its imports and signatures must stay as they are.
"""

import dataclasses

import numpy as np

from spikeplast.contracts import Measure, Measurement, Model, Response, Rule, Source, Task, Trainer
from spikeplast.data import Patterns
from spikeplast.data.random import RandomSource, random_labels, size_of
from spikeplast.io.load import FileSource, load
from spikeplast.notes import note
from spikeplast.recording import Recorded, Signal, Train
from spikeplast.result import Result


class Spins(RandomSource):
    """Random patterns of -1 and 1; a file may hold 0 for -1."""

    name = "spins"

    def task(self, model, rng):
        shape = self.count(size_of(model)), size_of(model)
        values = rng.choice([-1, 1], shape)
        return Task(Patterns(values=values, **random_labels(len(values), 0.5, rng)))

    def read_new(self, path):
        data = super().read_new(path)
        return dataclasses.replace(data, values=np.where(data.values > 0, 1, -1))


class Reversed(Source):
    """The patterns of a file, last first."""

    name = "reversed"

    file: str

    def task(self, model, rng):
        data = load(self.file)
        return Task(data.select(np.arange(len(data))[::-1]))


class Rosenblatt(Rule):
    """Add each wrong pattern to the weights."""

    name = "rosenblatt"

    def bind(self, synapses, **options):
        return synapses.name, options


class Training(Trainer):
    def __init__(self, job, weights):
        self.job, self.arrays = job, {"weights": weights}
        self.rows = job.data.values * (2 * job.data.labels - 1)[:, None]

    @property
    def done(self):
        return bool((self.rows @ self.arrays["weights"] > 0).all())

    def advance(self, first_epoch, n_epochs):
        errors = []
        while len(errors) < n_epochs and not self.done:
            errors.append(0)
            for row in self.job.rng.permutation(self.rows):
                if row @ self.arrays["weights"] <= 0:
                    self.arrays["weights"] += row
                    errors[-1] += 1 / len(self.rows)
        return np.array(errors)

    def learned(self):
        return self.arrays | {"threshold": np.array(0.0)}


class Perceptron(Model):
    """Fires if the weighted sum of its inputs is positive."""

    name = "perceptron"
    rules = (Rosenblatt,)
    sources = (FileSource, Spins, Reversed)
    backends = ("numba",)

    n_inputs: int | None = None
    weights: tuple[float, ...] | None = None

    def resolve(self, data, rule):
        if self.weights is not None and rule is not None:
            note("the given weights are not used in training")
        return self.fill(n_inputs=data.n_inputs), rule

    def prepare(self, data):
        return data

    def trainer(self, job):
        return Training(job, np.zeros(self.n_inputs))

    def given_state(self, data, rng):
        return {"weights": np.array(self.weights), "threshold": np.array(0.0)}

    def respond(self, state, data, backend, rng):
        sums = data.values @ state["weights"]
        return Response((sums > 0).astype(int), sums, {"peak": sums})

    def record(self, state, data, options, rng):
        return [
            Recorded(
                0.0,
                1.0,
                {
                    "input": Train(np.zeros(np.sum(row > 0)), np.flatnonzero(row > 0)),
                    "output": Train(np.zeros(int(row @ state["weights"] > 0))),
                },
                {"potential": Signal(np.array([row @ state["weights"]]), 1.0)},
            )
            for row in data.values
        ]

    def plots(self, result: Result):
        return {"weights": lambda figure: figure.subplots().plot(result.weights)}


class Margin(Measure):
    """The least distance from the threshold, and the potential in the first recorded trial."""

    name = "margin"

    def measure(self, result: Result, rng):
        assert isinstance(result, Result)
        margins = result.learned.respond(result.data, result.experiment.backend).margin
        first = next(iter(result.recorded.values())).signals["potential"].values[0]
        return Measurement({"margin": float(np.abs(margins).min()), "first": float(first)})
