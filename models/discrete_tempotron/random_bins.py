"""The random task of the material tempotron: independent Bernoulli bins."""

from typing import Any, Self

import numpy as np

from spikeplast.arrays import Rng
from spikeplast.contracts import Footprint, Task
from spikeplast.data import Bins
from spikeplast.data.base import offsets_from
from spikeplast.parameters import Folds, Level, auto
from spikeplast.random_data import RandomSource, random_labels, size_of
from spikeplast.theory.tempotron import input_level

DEFAULT_BINS = 10

_ACTIVE_PER_DRAW = 200_000


class RandomBins(RandomSource):
    """Each input is active in each bin independently, and the labels are random."""

    name = "random"

    input_level: Level | None = auto(
        "The probability f that an input is active in a bin: 1 - (1 - f')^(1/K)."
    )
    output_level: Level | None = auto("The probability f' that a pattern should fire: the model's.")
    folds: Folds = 0

    def resolve(self, model: Any) -> Self:
        output_level = self.output_level or model.output_level
        level = input_level(model.n_bins or DEFAULT_BINS, output_level)
        return self.fill(input_level=level, output_level=output_level)

    def footprint(self, model: Any) -> Footprint:
        n_inputs = size_of(model)
        n_rows = self.count(n_inputs) * (model.n_bins or DEFAULT_BINS)
        n_bytes = n_rows * (8 + 4 * n_inputs * (self.input_level or 1))
        return Footprint(self.count(n_inputs), n_inputs, int(min(n_bytes, 2.0**62)))

    def task(self, model: Any, rng: Rng) -> Task:
        bins = self.generate(size_of(model), model.n_bins or DEFAULT_BINS, rng)
        return Task(bins, folds=self.folds)

    def generate(self, n_inputs: int, n_bins: int, rng: Rng) -> Bins:
        """Draw the patterns and their labels."""
        output_level = self.output_level or 0.5
        level = self.input_level or input_level(n_bins, output_level)
        n_patterns = self.count(n_inputs)
        n_rows = n_patterns * n_bins
        rows_per_draw = max(1, int(_ACTIVE_PER_DRAW / max(level * n_inputs, 1)))
        counts, inputs = [], []
        for first in range(0, n_rows, rows_per_draw):
            size = min(rows_per_draw, n_rows - first)
            rows, active = np.divmod(_successes(size * n_inputs, level, rng), n_inputs)
            counts.append(np.bincount(rows, minlength=size))
            inputs.append(active.astype(np.uint32))
        return Bins(
            shape=(n_inputs, n_bins),
            offsets=offsets_from(np.concatenate(counts)),
            inputs=np.concatenate(inputs),
            **random_labels(n_patterns, output_level, rng),
        )


def _successes(n_draws: int, level: float, rng: Rng) -> Any:
    """Return which of many Bernoulli draws succeed, from the geometric gaps between them."""
    found, last = [], -1
    while last < n_draws:
        waits = rng.standard_exponential(int((n_draws - last) * level) + 16) / -np.log1p(-level)
        found.append(last + np.cumsum(np.minimum(waits, n_draws).astype(np.int64) + 1))
        last = found[-1][-1]
    positions = np.concatenate(found)
    return positions[: np.searchsorted(positions, n_draws)]
