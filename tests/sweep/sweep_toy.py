"""A model with nested parameters. It needs no rule and no data, and compiles nothing."""

import os
import sys
import time
from pathlib import Path
from typing import ClassVar

import numpy as np

from spikeplast.contracts import Component, Model, Response, Trainer
from spikeplast.parameters import Count, NumberArray, Parameters
from spikeplast.sweep.workers import run_checkpoints

# In a worker process, which no test can patch.
if sys.argv[0].endswith("worker.py"):
    run_checkpoints._FEWEST_SECONDS = run_checkpoints._SHARE_OF_AGE = 0


class Cells(Component):
    """Counters that rise by their drive."""

    axis_labels: ClassVar = {"n": "cells $N$"}

    n: Count = 2
    gain: float = 1.0
    drive: NumberArray | float | tuple[float, ...] | Path = 1.0

    def step(self):
        drive = np.loadtxt(self.drive) if isinstance(self.drive, Path) else self.drive
        return self.gain * np.broadcast_to(drive, self.n).sum()


class Silent(Component):
    """Counters that stay at 0."""

    n: Count = 1

    def step(self):
        return 0


class Link(Parameters):
    weight: float = 0.0
    delay: float = 1.0
    cells: Cells | None = None


class Counting(Trainer):
    done = False

    def __init__(self, model, rng):
        self.model, self.rng = model, rng
        self.arrays = {"total": np.zeros(()), "noise": np.zeros(())}

    def advance(self, first_epoch, n_epochs):
        if self.model.place:
            place = Path(self.model.place)
            with (place / "epochs").open("a") as file:
                print(first_epoch, os.getpid(), file=file)
            while first_epoch and (place / "hold").exists():
                time.sleep(0.02)
        parts = [*self.model.groups.values(), *(k.cells for k in self.model.links if k.cells)]
        for _ in range(n_epochs):
            self.arrays["total"] += sum(part.step() for part in parts)
            self.arrays["noise"] += self.rng.integers(1000)
        return np.full(n_epochs, np.nan)

    def learned(self):
        return self.arrays

    def metrics(self):
        weight = sum(link.weight for link in self.model.links)
        return {key: float(value) for key, value in self.arrays.items()} | {"weight": weight}


class Toy(Model):
    """Adds up the drive of its groups, once in each step."""

    rules, sources, backends, variables = (), (), ("numba",), ()
    single_neuron = False

    groups: dict[str, Cells | Silent] = {}  # noqa: RUF012
    links: tuple[Link, ...] = ()
    steps: Count = 1
    place: str = ""
    """A folder for a log of the epochs. A file `hold` there stops each run after its first."""

    def own_epochs(self):
        return self.steps

    def resolve(self, data, rule):
        return self, rule

    def prepare(self, data):
        return data

    def trainer(self, job):
        return Counting(self, job.rng)

    def given_state(self, data, rng):
        raise NotImplementedError

    def respond(self, state, data, backend, rng):
        return Response()

    def record(self, state, data, options, rng):
        return []
