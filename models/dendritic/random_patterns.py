"""The storage task: random binary patterns with random labels."""

from typing import Any

import numpy as np

from spikeplast.arrays import Rng
from spikeplast.contracts import Footprint, Task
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

    def footprint(self, model: Any) -> Footprint:
        n_inputs = size_of(model)
        return Footprint(self.count(n_inputs), n_inputs, self.count(n_inputs) * n_inputs)

    def task(self, model: Any, rng: Rng) -> Task:
        values = np.empty(self.footprint(model)[:2], np.uint8)
        for pattern in values:
            pattern[:] = rng.random(len(pattern)) < self.input_level
        return Task(Patterns(values=values, **random_labels(len(values), self.output_level, rng)))
