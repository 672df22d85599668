"""Random tasks: the base class of their `[data]` tables, and random spike trains.

A "source" makes the data of a run. Its "footprint" is the size of those data, estimated before
they are drawn. A spike pattern is a pair of arrays: the sorted times in ms, and the inputs.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from .arrays import Floats, Ints, Rng
from .contracts import Footprint, Model, Source, Task
from .data.base import Data, TrialFields, identify_trials, offsets_from
from .data.spikes import Spikes
from .data.unit_names import numbered
from .errors import InputError
from .parameters import Count, Folds, Level, Positive
from .units import Duration, Rate, Time, positive

_BYTES_PER_SPIKE = 12  # a float64 time and a uint32 input
# A pattern also has an offset, a label and a name. They are counted as this many spikes.
_EXTRA_SPIKES_PER_PATTERN = 10
# The data with which `spikeplast check` tries a protocol.
_MINIATURE_BYTES = 20_000_000
_MIN_MINIATURE_PATTERNS = 20
# A mistyped size may be infinite. This cap lets it become an integer, which the limits then refuse.
_MAX_COUNT = 2.0**62


class RandomSource(Source):
    """Random patterns, as many as `load` or `n_patterns` says."""

    load: Positive | None = None
    """Patterns per synapse; give this or `n_patterns`."""
    n_patterns: Count | None = None
    """The number of patterns."""

    @model_validator(mode="after")
    def _require_one_size(self) -> Self:
        if (self.load is None) == (self.n_patterns is None):
            raise ValueError("give either load (patterns per synapse) or n_patterns")
        return self

    def in_miniature(self, footprint: Footprint) -> Self:
        n_that_fit = footprint.n_patterns * _MINIATURE_BYTES // max(footprint.n_bytes, 1)
        n_patterns = max(n_that_fit, _MIN_MINIATURE_PATTERNS)
        if n_patterns >= footprint.n_patterns:
            return self
        return self.replace(load=None, n_patterns=n_patterns)

    def count(self, n_synapses: int) -> int:
        """Return the number of patterns for a neuron of this size."""
        if self.n_patterns is not None:
            return self.n_patterns
        assert self.load is not None
        return max(1, round(min(self.load * n_synapses, _MAX_COUNT)))


def size_of(model: Model, key: str = "n_inputs") -> int:
    """Return the model's parameter `key`, or else the number of inputs that its weights imply."""
    size = getattr(model, key) or model.count_inputs(None)
    if size is None:
        raise InputError(f"model.{key} is missing; random data need it, as in {key} = 100")
    return int(size)


def random_labels(n_patterns: int, output_level: float, rng: Rng) -> TrialFields:
    """Draw labels that are 1 with probability `output_level`."""
    return identify_trials(n_patterns, rng.random(n_patterns) < output_level)


class RandomSpikes(RandomSource):
    """Random spike trains with random labels."""

    name = "random"

    kind: Literal["poisson", "one-spike", "templates"] = "poisson"
    """Poisson trains, one spike per input, or jittered copies of a few Poisson templates."""
    duration: Duration = Time(500)
    """The length of a pattern."""
    rate: Annotated[Rate, AfterValidator(positive)] = Rate(1.4)
    """The rate of each input, except for `one-spike`."""
    output_level: Level = 0.5
    """The probability that a pattern should fire; templates alternate instead."""
    n_templates: Annotated[int, Field(ge=2, lt=2**31)] = 2
    """The number of templates."""
    jitter: Duration = Time(2)
    """The standard deviation by which each spike of a template is moved."""
    folds: Folds = 0

    def footprint(self, model: Model) -> Footprint:
        n_inputs = size_of(model)
        n_patterns = self.count(n_inputs)
        n_drawn = n_patterns
        if self.kind == "templates":
            n_drawn += self.n_templates
        n_spikes = n_drawn * (self._mean_spikes(n_inputs) + _EXTRA_SPIKES_PER_PATTERN)
        n_bytes = int(min(n_spikes * _BYTES_PER_SPIKE, _MAX_COUNT))
        return Footprint(n_patterns=n_patterns, n_inputs=n_inputs, n_bytes=n_bytes)

    def task(self, model: Model, rng: Rng) -> Task:
        return Task(self.generate(size_of(model), rng), folds=self.folds)

    def read_new(self, path: Path) -> Data:
        data = super().read_new(path)
        return data.windowed(Time(0), self.duration) if isinstance(data, Spikes) else data

    def generate(self, n_inputs: int, rng: Rng) -> Spikes:
        """Draw the patterns and their labels."""
        n_patterns = self.count(n_inputs)
        if self.kind == "templates":
            templates = [self._pattern(n_inputs, rng) for _ in range(self.n_templates)]
            chosen = np.arange(n_patterns) % self.n_templates
            patterns = [self._jittered(templates[index], rng) for index in chosen]
            labels = identify_trials(n_patterns, chosen % 2)
        else:
            patterns = [self._pattern(n_inputs, rng) for _ in range(n_patterns)]
            labels = random_labels(n_patterns, self.output_level, rng)
        return Spikes(
            offsets=offsets_from([len(times) for times, _ in patterns]),
            times=np.concatenate([times for times, _ in patterns]),
            inputs=np.concatenate([inputs for _, inputs in patterns]),
            units=numbered(n_inputs),
            t_start=0.0,
            t_stop=float(self.duration),
            **labels,
        )

    def _mean_spikes(self, n_inputs: int) -> float:
        """Return the expected number of spikes in a pattern."""
        if self.kind == "one-spike":
            return n_inputs
        return n_inputs * (self.rate * self.duration / 1000)

    def _pattern(self, n_inputs: int, rng: Rng) -> tuple[Floats, Ints]:
        if self.kind == "one-spike":
            inputs = rng.permutation(n_inputs)
        else:
            inputs = rng.integers(n_inputs, size=rng.poisson(self._mean_spikes(n_inputs)))
        return np.sort(rng.uniform(0, self.duration, len(inputs))), inputs.astype(np.uint32)

    def _jittered(self, template: tuple[Floats, Ints], rng: Rng) -> tuple[Floats, Ints]:
        """Move each spike at random, and drop those that leave the pattern."""
        times, inputs = template
        moved = rng.normal(times, self.jitter)
        order = np.argsort(moved)
        order = order[(moved[order] >= 0) & (moved[order] < self.duration)]
        return moved[order], inputs[order]
