"""The `[data]` types for rules with a teacher.

*Targets* are the times at which the output neurons should fire. They are a `Spikes` object with the
same trials as the input, and its units are the neurons. `SpikeFile` reads them from a table, and
`RandomTargets` draws them. `RandomCounts` gives each trial a wanted number of spikes as its label.
"""

import dataclasses
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from spikeplast.arrays import Rng
from spikeplast.contracts import Footprint, Model, Task
from spikeplast.data import Data, Spikes
from spikeplast.data.spikes import require_spikes
from spikeplast.data.unit_names import numbered
from spikeplast.errors import InputError, errors_in
from spikeplast.io.read.load import FileSource
from spikeplast.limits import Limits
from spikeplast.parameters import Positive
from spikeplast.random_data import RandomSource, RandomSpikes, size_of
from spikeplast.units import Duration, Rate, Time, positive

InputRate = Annotated[Rate, AfterValidator(positive)]


class SpikeFile(FileSource):
    """Spikes from a file, perhaps with the output spikes that are wanted."""

    name = "file"

    targets: Path | None = None
    """A table of wanted output spikes: `trial`, `unit` (the neuron, from 0) and `time_ms`."""

    def files(self) -> list[Path]:
        if self.targets is None:
            return super().files()
        return [*super().files(), self.targets]

    def read(self, limits: Limits | None = None) -> Data:
        return self._with_targets(super().read(limits), self.targets, limits)

    def read_new(self, path: Path, limits: Limits | None = None, **changes: object) -> Data:
        # The run's own targets fit only the run's own file.
        is_same_file = (path.absolute(),) == self.paths
        targets = changes.pop("targets", self.targets if is_same_file else None)
        data = super().read_new(path, limits, **changes)
        if not targets:
            return data
        return self._with_targets(data, Path(str(targets)), limits)

    def _with_targets(self, data: Data, path: Path | None, limits: Limits | None) -> Data:
        if path is None:
            return data
        spikes = require_spikes(data, "lif")
        with errors_in("data.targets"):
            # With `read_new`, these two settings apply only if the file does not state its own.
            source = FileSource(path=path, time_unit=self.time_unit, encoding=self.encoding)
            targets = source.read_new(path, limits or self._limits)
            if not isinstance(targets, Spikes):
                raise InputError(f"{path} holds no spike times; give trial, unit and time_ms")
            if self.classes or self.drop_incomplete:
                # These settings drop trials from the data, so drop their targets too.
                left_out = ~np.isin(targets.trials.astype(str), data.trials.astype(str))
                targets = targets.without(left_out)
            return spikes.with_targets(targets)


class _PoissonPatterns(RandomSource):
    """The input spikes of `RandomCounts` and `RandomTargets`."""

    duration: Duration = Time(500)
    """The length of a pattern."""
    rate: InputRate = Rate(5)
    """The rate of each input."""

    def _patterns(self, model: Model) -> RandomSpikes:
        n_patterns = self.count(size_of(model))
        return RandomSpikes(n_patterns=n_patterns, duration=self.duration, rate=self.rate)

    def footprint(self, model: Model) -> Footprint:
        return self._patterns(model).footprint(model)

    def read_new(self, path: Path) -> Data:
        data = super().read_new(path)
        return data.windowed(Time(0), self.duration) if isinstance(data, Spikes) else data


class RandomCounts(_PoissonPatterns):
    """Poisson patterns, each labelled with a random number of output spikes."""

    name = "random-counts"

    max_count: Annotated[int, Field(ge=1, le=10_000)] = 5
    """The labels run from 0 to this."""

    def task(self, model: Model, rng: Rng) -> Task:
        spikes = self._patterns(model).generate(size_of(model), rng)
        counts = rng.integers(self.max_count + 1, size=len(spikes))
        return Task(spikes.relabelled(counts, numbered(self.max_count + 1)))


class RandomTargets(_PoissonPatterns):
    """Poisson patterns, each with random times at which every neuron is to fire."""

    name = "random-targets"

    load: Positive | None = None
    """Wanted output spikes per synapse; give this or `n_patterns`."""
    n_targets: Annotated[int, Field(ge=1, le=10_000)] = 5
    """The wanted spikes of a neuron in each pattern."""
    spacing: Duration = Time(20)
    """The least time between two targets, and before the first: a neuron starts at rest."""

    def count(self, n_synapses: int) -> int:
        if self.n_patterns is not None:
            return self.n_patterns
        # Here `load` counts targets, and each pattern has several.
        return max(1, round(super().count(n_synapses) / self.n_targets))

    def task(self, model: Model, rng: Rng) -> Task:
        free_time = self.duration - self.n_targets * self.spacing
        if free_time <= 0:
            raise InputError(
                f"data: {self.n_targets} targets, {self.spacing!r} apart, do not fit into "
                f"{self.duration!r}; lower n_targets or spacing"
            )
        spikes = self._patterns(model).generate(size_of(model), rng)
        n_neurons = model.count_neurons()  # type: ignore[attr-defined]
        shape = (len(spikes), n_neurons, self.n_targets)
        # Draw the times within the free time, and then insert the spacing before each.
        times = np.sort(rng.uniform(0, free_time, shape))
        times += self.spacing * np.arange(1, self.n_targets + 1)
        trials, neurons, _ = np.indices(shape)
        targets = Spikes.from_events(trials.ravel(), neurons.ravel(), times.ravel())
        unlabelled = dataclasses.replace(spikes, labels=None, classes=())
        return Task(unlabelled.with_targets(targets))
