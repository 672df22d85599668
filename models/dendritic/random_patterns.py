"""The `[data]` table `random` of the dendritic model: binary patterns with random labels."""

import numpy as np

from spikeplast.arrays import Rng
from spikeplast.contracts import Footprint, Model, Task
from spikeplast.data import Patterns
from spikeplast.parameters import Level
from spikeplast.random_data import RandomSource, random_labels, size_of


class RandomPatterns(RandomSource):
    """Independent inputs of 0 or 1, with random labels."""

    name = "random"

    input_level: Level = 0.5
    """The probability that an input is active."""
    output_level: Level = 0.5
    """The probability that a pattern should fire."""

    def footprint(self, model: Model) -> Footprint:
        n_inputs = size_of(model)
        n_patterns = self.count(n_inputs)
        return Footprint(n_patterns=n_patterns, n_inputs=n_inputs, n_bytes=n_patterns * n_inputs)

    def task(self, model: Model, rng: Rng) -> Task:
        size = self.footprint(model)
        values = np.empty((size.n_patterns, size.n_inputs), np.uint8)
        # One row at a time, since a float takes eight times the memory of the result.
        for pattern in values:
            pattern[:] = rng.random(len(pattern)) < self.input_level
        labelled_trials = random_labels(size.n_patterns, self.output_level, rng)
        return Task(Patterns(values=values, **labelled_trials))
