"""Two measures of what a recurrent network keeps when it learns each pattern once, in order.

A *palimpsest* is a memory that forgets old patterns as it learns new ones. `Palimpsest` counts the
patterns that the network retrieves from corrupted cues, with the test of `Criterion`. `StableBits`
counts those that it would hardly change in one step. A *load* is a number of patterns divided by
the number of neurons N. `Criterion.retrieved` and `retrieved_in` return a flag for each pattern.
"""

import itertools
from typing import Annotated, ClassVar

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
    """Above 1, the training is run again, and the patterns are counted at this many points."""

    def check(self, model: Model, rule: Rule | None) -> None:
        super().check(model, rule)
        if self.n_stages > 1 and not getattr(rule, "single_pass", False):
            raise InputError("n_stages needs a rule that sees each pattern once; leave it out")

    def measure(self, result: Run, rng: Rng) -> Measurement:
        passed = self.retrieved_in(result, rng)
        n_kept = int(passed.sum())
        metrics: Metrics = {
            "palimpsest_patterns": n_kept,
            "palimpsest_load": n_kept / result.data.n_inputs,
        }
        if self.n_stages > 1:
            metrics |= self._stages(result, rng)
        return Measurement(metrics, {self.name: lambda figure: _plot_ages(figure, passed)})

    def _stages(self, result: Run, rng: Rng) -> Metrics:
        """Repeat the training with the run's own random stream, and test after each stage."""
        assert result.rule is not None
        training_rng = stream(result.experiment.seed, "train", "all")
        trainer = result.model.trainer(Job(rule=result.rule, data=result.data, rng=training_rng))
        assert isinstance(trainer, RecurrentNumbaTrainer)
        n_neurons = result.data.n_inputs
        # The early stages are shorter, since the count changes most there.
        fractions = np.linspace(0, 1, self.n_stages + 1) ** 2
        edges = np.unique((fractions * len(result.data)).round().astype(int))
        kept = []
        for start, stop in itertools.pairwise(edges):
            trainer.present_these(np.arange(start, stop, dtype=np.int64), epoch=0)
            simulator = RecurrentSimulator(result.model.setup(trainer.learned()))
            passed = self.retrieved(simulator, trainer.patterns[:stop], rng)
            kept.append(float(passed.sum() / n_neurons))
        return {"palimpsest_shown": (edges[1:] / n_neurons).tolist(), "palimpsest_kept": kept}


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
            raise InputError(
                f"measure {self.name!r} is for networks without hidden neurons; leave it out, or "
                "set n_hidden = 0"
            )

    def measure(self, result: Run, rng: Rng) -> Measurement:
        simulator = RecurrentSimulator(result.model.setup(result.state))
        n_neurons = result.data.n_inputs
        passed = np.empty(len(result.data), bool)
        for k, pattern in enumerate(result.data.values):
            # A bit is stable if its local field has the bit's own sign.
            signs = np.where(pattern > 0, 1, -1)
            n_unstable = np.count_nonzero(simulator.local_fields(pattern, rng) * signs <= 0)
            passed[k] = n_unstable <= self.tolerance * n_neurons + 1e-9
        # Count back from the latest pattern to the first that fails.
        n_recent = len(list(itertools.takewhile(bool, passed[::-1])))
        metrics = {
            "stable_load": float(passed.sum() / n_neurons),
            "stable_recent_load": n_recent / n_neurons,
        }
        return Measurement(metrics, {self.name: lambda figure: _plot_ages(figure, passed)})


def _plot_ages(figure: Figure, passed: Bools) -> None:
    """Plot, for each n, how many of the latest n patterns passed."""
    counts = np.append(0, np.cumsum(passed[::-1]))
    axes = figure.subplots()
    axes.step(np.arange(len(counts)), counts, color=plots.colour(0))
    axes.set(xlabel="most recent patterns", ylabel="of these, retrieved", title="Forgetting")
