"""Two measures for recurrent networks: spurious attractors, and how alike the patterns are.

An *attractor* is a state near which the network stays. It is a *memory* if it is a stored pattern,
and *spurious* otherwise. A *walk* is a run of the network without input or learning. The *overlap*
of two states of N neurons is 1 - 2 * differences / N.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Rng
from spikeplast.contracts import Measure, Measurement, Metrics, Run
from .palimpsest import Palimpsest as Palimpsest  # an earlier release defined it here
from .recall import majority, overlaps
from .simulator import RecurrentSimulator


class SpuriousAttractors(Measure):
    """Run the network from random states, and count the attractors that are not stored patterns."""

    name = "spurious-attractors"
    models = ("recurrent",)
    axis_labels: ClassVar = {
        "spurious_attractors": "distinct spurious attractors",
        "memory_walk_fraction": "share of the walks that end in a memory",
    }

    n_walks: Annotated[int, Field(ge=1, le=10**6)] = 10_000
    """The number of runs from a random state."""
    n_steps: Annotated[int, Field(ge=8, le=100_000)] = 200
    """The time steps in each run."""
    overlap: Annotated[float, Field(gt=0, le=1)] = 0.9
    """Two states with at least this overlap count as the same."""

    def measure(self, result: Run, rng: Rng) -> Measurement:
        simulator = RecurrentSimulator(result.model.setup(result.state))
        circuit = simulator.setup.circuit
        patterns = result.data.values
        n_patterns, n_inputs = patterns.shape
        coding_level = np.mean(patterns > 0)  # the share of active neurons

        # The stored patterns, and then each spurious attractor that is found, as +-1.
        known = np.empty((n_patterns + self.n_walks, n_inputs), np.float32)
        known[:n_patterns] = np.where(patterns > 0, 1, -1)
        n_known = n_patterns
        counts = {"memory": 0, "spurious": 0, "unsettled": 0}
        for _ in range(self.n_walks):
            start = np.where(rng.random(circuit.size) < coding_level, 1, circuit.off)
            activity = simulator.walk(start, self.n_steps, field=np.zeros(1), rng=rng)
            attractor = self._attractor(activity[:, :n_inputs])
            if attractor is None:
                counts["unsettled"] += 1
                continue
            known_overlaps = known[:n_known] @ attractor.astype(np.float32) / n_inputs
            if circuit.neurons == "+-1":
                # A state and its negative count as one attractor.
                known_overlaps = np.abs(known_overlaps)
            matches = known_overlaps >= self.overlap
            if matches[:n_patterns].any():
                counts["memory"] += 1
            else:
                counts["spurious"] += 1
            if not matches.any():
                known[n_known] = attractor
                n_known += 1

        metrics: Metrics = {"spurious_attractors": n_known - n_patterns}
        for outcome, count in counts.items():
            metrics[f"{outcome}_walk_fraction"] = count / self.n_walks
        return Measurement(metrics)

    def _attractor(self, activity: Array) -> Array | None:
        """Return the state in which a walk ends, as +-1, or None if it is still moving.

        This compares each neuron's most frequent state in the last two eighths of the walk.
        """
        eighth = (self.n_steps // 8) | 1  # an odd number, so that there is no tie
        earlier = majority(activity[-2 * eighth : -eighth], off=-1)
        last = majority(activity[-eighth:], off=-1)
        if overlaps(earlier[np.newaxis], last[np.newaxis]).item() < self.overlap:
            return None
        return last


class PatternCorrelation(Measure):
    """The mean Pearson correlation between two of the patterns."""

    name = "pattern-correlation"
    models = ("recurrent",)
    axis_labels: ClassVar = {"pattern_correlation": "mean correlation"}

    def measure(self, result: Run, rng: Rng) -> Measurement:
        # A constant pattern has no correlation.
        patterns = result.data.values[np.ptp(result.data.values, axis=1) > 0]
        count = len(patterns)
        if count < 2:
            return Measurement({"pattern_correlation": None})
        centred = patterns - patterns.mean(axis=1, keepdims=True)
        unit_vectors = centred.T / np.linalg.norm(centred, axis=1)
        total = unit_vectors.sum(axis=1)
        # The square of the sum has the correlation of each ordered pair, and a 1 for each pattern.
        mean = (total @ total - count) / (count * (count - 1))
        return Measurement({"pattern_correlation": float(mean)})
