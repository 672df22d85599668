"""Measures of spurious attractors and of forgetting."""

from typing import Annotated

import numpy as np
from pydantic import Field

from spikeplast import plots
from spikeplast.arrays import Array, Bools, Rng
from spikeplast.contracts import Figure, Measure, Measurement, Run
from .recall import majority, overlaps
from .retrieval import Criterion
from .simulator import Simulator


class SpuriousAttractors(Measure):
    """Walk from random states, and count the attractors that are no stored pattern."""

    name = "spurious-attractors"
    models = ("recurrent",)

    n_walks: Annotated[int, Field(ge=1, le=10**6)] = 10_000
    """The number of random starts."""
    n_steps: Annotated[int, Field(ge=8, le=100_000)] = 200
    """The length of a walk."""
    overlap: Annotated[float, Field(gt=0, le=1)] = 0.9
    """Two states that are this close count as the same."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        setup, patterns = result.model.setup(result.state), result.data.values
        simulator, circuit, size = Simulator(setup), setup.circuit, result.data.n_inputs
        level, stretch = np.mean(patterns > 0), (self.n_steps // 8) | 1
        known = np.empty((len(patterns) + self.n_walks, size), np.float32)
        known[: len(patterns)] = np.where(patterns > 0, 1, -1)
        n_known, ends = len(patterns), {"memory": 0, "spurious": 0, "unsettled": 0}
        for _ in range(self.n_walks):
            start = np.where(rng.random(circuit.size) < level, 1, circuit.off)
            activity = simulator.walk(start, self.n_steps, np.zeros(1), rng)[:, :size]
            earlier = majority(activity[-2 * stretch : -stretch], -1)
            last = majority(activity[-stretch:], -1)
            if overlaps(earlier[None], last[None]).item() < self.overlap:
                ends["unsettled"] += 1
                continue
            nearness = known[:n_known] @ last.astype(np.float32) / size
            # Among +-1 neurons a state and its mirror image are one attractor.
            same: Array = (np.abs(nearness) if circuit.off else nearness) >= self.overlap
            ends["memory" if same[: len(patterns)].any() else "spurious"] += 1
            if not same.any():
                known[n_known] = last
                n_known += 1
        shares = {f"{end}_walk_fraction": count / self.n_walks for end, count in ends.items()}
        return Measurement({"spurious_attractors": n_known - len(patterns)} | shares)


class Palimpsest(Criterion):
    """How many patterns are still retrieved, after each was learned in turn."""

    name = "palimpsest"

    def measure(self, result: Run, rng: Rng) -> Measurement:
        passed = self.retrieved_in(result, rng)
        n_kept = int(passed.sum())
        metrics = {"palimpsest_patterns": n_kept, "palimpsest_load": n_kept / result.data.n_inputs}
        return Measurement(metrics, {"palimpsest": lambda figure: _plot_ages(figure, passed)})


def _plot_ages(figure: Figure, passed: Bools) -> None:
    axes = figure.subplots()
    axes.step(np.arange(len(passed) + 1), [0, *np.cumsum(passed[::-1])], color=plots.colour(0))
    axes.set(xlabel="most recent patterns", ylabel="of these, retrieved", title="Forgetting")
