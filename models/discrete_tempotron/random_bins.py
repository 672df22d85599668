"""Random patterns for the discrete tempotron, as in Baldassi, Braunstein and Zecchina (2013).

A pattern has K time bins. In each bin, each input is active with probability f. The pattern should
fire with probability f'. A row is one bin of one pattern.
"""

from typing import Self

import numpy as np

from spikeplast.arrays import Ints, Rng
from spikeplast.contracts import Footprint, Model, Task
from spikeplast.data import Bins
from spikeplast.data.base import offsets_from
from spikeplast.parameters import Folds, Level, auto
from spikeplast.random_data import RandomSource, random_labels, size_of
from spikeplast.theory.tempotron import input_level

DEFAULT_BINS = 10

_ACTIVE_PER_DRAW = 200_000
"""Rows are drawn in pieces with about this many active inputs, which limits the memory."""


class RandomBins(RandomSource):
    """Each input is active in each bin independently, and the labels are random."""

    name = "random"

    input_level: Level | None = auto(
        "The probability f that an input is active in a bin: 1 - (1 - f')^(1/K)."
    )
    output_level: Level | None = auto("The probability f' that a pattern should fire: the model's.")
    folds: Folds = 0

    def resolve(self, model: Model) -> Self:
        output_level = self.output_level or getattr(model, "output_level", 0.5)
        level = input_level(_n_bins(model), output_level)
        return self.fill(input_level=level, output_level=output_level)

    def footprint(self, model: Model) -> Footprint:
        n_inputs = size_of(model)
        n_patterns = self.count(n_inputs)
        # A row has an offset of 8 bytes, and 4 bytes for each active input.
        n_bytes = n_patterns * _n_bins(model) * (8 + 4 * n_inputs * (self.input_level or 1))
        return Footprint(
            n_patterns=n_patterns, n_inputs=n_inputs, n_bytes=int(min(n_bytes, 2.0**62))
        )

    def task(self, model: Model, rng: Rng) -> Task:
        bins = self.generate(size_of(model), _n_bins(model), rng)
        return Task(bins, folds=self.folds)

    def generate(self, n_inputs: int, n_bins: int, rng: Rng) -> Bins:
        """Draw the patterns and their labels."""
        output_level = self.output_level or 0.5
        level = self.input_level or input_level(n_bins, output_level)
        n_patterns = self.count(n_inputs)
        n_rows = n_patterns * n_bins
        rows_per_draw = max(1, int(_ACTIVE_PER_DRAW / max(level * n_inputs, 1)))
        counts = []  # The number of active inputs in each row.
        inputs = []
        for first in range(0, n_rows, rows_per_draw):
            size = min(rows_per_draw, n_rows - first)
            positions = _successes(size * n_inputs, level, rng)  # In [row, input], flattened.
            rows, active = np.divmod(positions, n_inputs)
            counts.append(np.bincount(rows, minlength=size))
            inputs.append(active.astype(np.uint32))
        return Bins(
            shape=(n_inputs, n_bins),
            offsets=offsets_from(np.concatenate(counts)),
            inputs=np.concatenate(inputs),
            **random_labels(n_patterns, output_level, rng),
        )


def _n_bins(model: Model) -> int:
    """Return the model's K. The model imports this module, so its class cannot be named here."""
    return getattr(model, "n_bins", None) or DEFAULT_BINS


def _successes(n_draws: int, probability: float, rng: Rng) -> Ints:
    """Return the positions of the successes among many Bernoulli draws.

    The gap between two successes is geometric. Drawing the gaps takes one random number for each
    success, instead of one for each draw.
    """
    found = []
    last = -1
    while last < n_draws:
        # The expected number and a few more. If they fall short, the loop draws again.
        n_gaps = int((n_draws - last) * probability) + 16
        waits = rng.standard_exponential(n_gaps) / -np.log1p(-probability)
        gaps = np.minimum(waits, n_draws).astype(np.int64) + 1
        found.append(last + np.cumsum(gaps))
        last = found[-1][-1]
    positions: Ints = np.concatenate(found)
    return positions[: np.searchsorted(positions, n_draws)]
