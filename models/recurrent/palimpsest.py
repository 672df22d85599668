"""What a network still holds after each pattern was learned once, in turn."""

import itertools
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Bools, Rng
from spikeplast.contracts import Figure, Job, Measure, Measurement, Metrics, Model, Rule, Run
from spikeplast.errors import InputError
from spikeplast.parameters import Probability
from spikeplast.seeds import stream
from .retrieval import Criterion
from .simulator import RecurrentSimulator
from .training import RecurrentNumbaTrainer


class Palimpsest(Criterion):
    """How many patterns are still retrieved, after each was learned in turn."""

    name = "palimpsest"
    caption = "How many of the most recent patterns the network still retrieves."
    axis_labels: ClassVar = {
        "palimpsest_load": "patterns retrieved / $N$",
        "palimpsest_shown": "patterns shown / $N$",
        "palimpsest_kept": "patterns retrieved / $N$",
    }

    n_stages: Annotated[int, Field(ge=1, le=1000)] = 1
    """Also count at so many moments of the training, which is repeated for that."""

    def check(self, model: Model, rule: Rule | None) -> None:
        super().check(model, rule)
        if self.n_stages > 1 and not getattr(rule, "single_pass", False):
            raise InputError("n_stages needs a rule that sees each pattern once; leave it out")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        passed = self.retrieved_in(result, rng)
        n_kept = int(passed.sum())
        metrics = {"palimpsest_patterns": n_kept, "palimpsest_load": n_kept / result.data.n_inputs}
        stages = self._stages(result, rng) if self.n_stages > 1 else {}
        return Measurement(metrics | stages, {self.name: lambda figure: _plot_ages(figure, passed)})

    def _stages(self, result: Run, rng: Rng) -> Metrics:
        job: Any = Job(result.rule, result.data, stream(result.experiment.seed, "train", "all"))
        trainer, size = result.model.trainer(job), result.data.n_inputs
        assert isinstance(trainer, RecurrentNumbaTrainer)
        # More stages come early, where the count still grows.
        ends = np.unique(
            (np.linspace(0, 1, self.n_stages + 1) ** 2 * len(result.data)).round().astype(int)
        )
        kept = []
        for start, stop in itertools.pairwise(ends):
            trainer.present_these(np.arange(start, stop, dtype=np.int64), 0)
            simulator = RecurrentSimulator(result.model.setup(trainer.learned()))
            kept.append(float(self.retrieved(simulator, trainer.patterns[:stop], rng).sum() / size))
        return {"palimpsest_shown": (ends[1:] / size).tolist(), "palimpsest_kept": kept}


class StableBits(Measure):
    """Storkey's criterion: without noise, a step from a pattern may flip only a few bits."""

    name = "stable-bits"
    caption = "How many of the most recent patterns have few unstable bits, without noise."
    models = ("recurrent",)
    axis_labels: ClassVar = {
        "stable_load": "nearly stable patterns / $N$",
        "stable_recent_load": "latest patterns, all nearly stable / $N$",
    }

    tolerance: Probability = 0.05
    """The share of a pattern's bits that may be unstable."""

    def check(self, model: Model, rule: Rule | None) -> None:
        super().check(model, rule)
        if getattr(model, "n_hidden", 0):
            raise InputError(f"measure {self.name!r} is for networks without hidden neurons")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        simulator, size = RecurrentSimulator(result.model.setup(result.state)), result.data.n_inputs
        passed = np.empty(len(result.data), bool)
        for k, pattern in enumerate(result.data.values):
            simulator.walk(pattern, 0, np.zeros(1), rng)
            n_unstable = np.count_nonzero(simulator.network.inputs * (2 * (pattern > 0) - 1) <= 0)
            passed[k] = n_unstable <= self.tolerance * size + 1e-9
        n_recent = int(np.append(passed[::-1], False).argmin())
        metrics = {"stable_load": float(passed.sum() / size), "stable_recent_load": n_recent / size}
        return Measurement(metrics, {self.name: lambda figure: _plot_ages(figure, passed)})


def _plot_ages(figure: Figure, passed: Bools) -> None:
    axes = figure.subplots()
    axes.step(np.arange(len(passed) + 1), [0, *np.cumsum(passed[::-1])], color=plots.colour(0))
    axes.set(xlabel="most recent patterns", ylabel="of these, retrieved", title="Forgetting")
