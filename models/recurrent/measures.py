"""Measures of spurious attractors, and of how alike the patterns are."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng
from spikeplast.contracts import Measure, Measurement, Run
from .palimpsest import Palimpsest as Palimpsest
from .recall import majority, overlaps
from .simulator import RecurrentSimulator


class SpuriousAttractors(Measure):
    """Walk from random states, and count the attractors that are no stored pattern."""

    name = "spurious-attractors"
    models = ("recurrent",)
    axis_labels: ClassVar = {
        "spurious_attractors": "distinct spurious attractors",
        "memory_walk_fraction": "share of the walks that end in a memory",
    }

    n_walks: Annotated[int, Field(ge=1, le=10**6)] = 10_000
    """The number of random starts."""
    n_steps: Annotated[int, Field(ge=8, le=100_000)] = 200
    """The length of a walk."""
    overlap: Annotated[float, Field(gt=0, le=1)] = 0.9
    """Two states that are this close count as the same."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        setup, patterns = result.model.setup(result.state), result.data.values
        simulator, circuit, size = RecurrentSimulator(setup), setup.circuit, result.data.n_inputs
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


class PatternCorrelation(Measure):
    """The mean Pearson correlation between two of the patterns."""

    name = "pattern-correlation"
    models = ("recurrent",)
    axis_labels: ClassVar = {"pattern_correlation": "mean correlation"}

    def measure(self, result: Run, rng: Rng) -> Measurement:
        values = result.data.values[np.ptp(result.data.values, axis=1) > 0]
        centred = values - values.mean(axis=1, keepdims=True)
        total, count = (centred.T / np.linalg.norm(centred, axis=1)).sum(axis=1), len(values)
        # The square of the sum holds every pair, and each pattern with itself.
        mean = float((total @ total - count) / (count * (count - 1))) if count > 1 else None
        return Measurement({"pattern_correlation": mean})
