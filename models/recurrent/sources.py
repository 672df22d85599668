"""The `[data]` tables of the recurrent model: random binary patterns, and binarised pictures.

Both give patterns as [pattern, neuron], with a true value for an active neuron. The *coding level*
is the share of active neurons. The model converts the values to its own neurons' states.
"""

import dataclasses
from pathlib import Path
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from spikeplast.arrays import Bools, Rng
from spikeplast.contracts import Footprint, Model, Source, Task
from spikeplast.data import Name, Patterns
from spikeplast.io.read.image_files import LabelColumn
from spikeplast.io.read.images import read_images
from spikeplast.parameters import Count, Folds, Level, auto
from spikeplast.random_data import RandomSource, size_of


class RandomMemories(RandomSource):
    """Random binary patterns; `load` is patterns per neuron."""

    name = "random"
    axis_labels: ClassVar = {
        "coding_level": "share of active neurons $b$",
        "n_features": "dictionary length $L$",
    }

    kind: Literal["independent", "sparse", "dictionary"] = "independent"
    """Independent bits, an exact number of active neurons, or the union of a few features."""
    coding_level: Level | None = auto(
        "The share of active neurons: 0.5, or 0.1 in a sparse pattern or a dictionary's feature."
    )
    n_features: Count = 100
    """The number of features in the dictionary; each is a sparse pattern."""
    features_per_pattern: Count = 6
    """How many different features make up a pattern."""

    @model_validator(mode="after")
    def _enough_features(self) -> Self:
        if self.features_per_pattern > self.n_features:
            raise ValueError("features_per_pattern is more than n_features; lower it")
        return self

    def resolve(self, model: Model) -> Self:
        return self.fill(coding_level=0.5 if self.kind == "independent" else 0.1)

    def footprint(self, model: Model) -> Footprint:
        size = size_of(model, "n_neurons")
        n_patterns = self.count(size)
        n_bytes = n_patterns * size
        if self.kind == "dictionary":
            n_bytes += self.n_features * size
        return Footprint(n_patterns=n_patterns, n_inputs=size, n_bytes=n_bytes)

    def task(self, model: Model, rng: Rng) -> Task:
        size = size_of(model, "n_neurons")
        level = self.resolve(model).coding_level
        assert level is not None
        patterns = np.empty((self.count(size), size), bool)
        if self.kind == "sparse":
            patterns = _sparse_rows(len(patterns), size, level, rng)
        elif self.kind == "dictionary":
            features = _sparse_rows(self.n_features, size, level, rng)
            for pattern in patterns:
                chosen = rng.choice(features, self.features_per_pattern, replace=False)
                pattern[:] = chosen.any(axis=0)
        else:
            # One row at a time, since a float takes eight times the memory of the result.
            for pattern in patterns:
                pattern[:] = rng.random(size) < level
        return Task(Patterns.from_array(patterns))


def _sparse_rows(n_rows: int, size: int, level: float, rng: Rng) -> Bools:
    """Return random rows that all have the same number of active neurons."""
    n_active = max(1, round(level * size))
    row = np.arange(size) < n_active
    return rng.permuted(np.tile(row, (n_rows, 1)), axis=1)


class Pictures(Source):
    """Grey pictures, with one neuron for each pixel."""

    name = "images"

    path: Path
    """A folder with a data set's usual files, or one IDX, .csv, .npz or CIFAR-10 .bin file."""
    test_path: Path | None = None
    """A file of pictures to test on."""
    label_column: LabelColumn | None = None
    """Where a CSV file has its labels, if neither its header nor its values tell."""
    threshold: float | None = None
    """A pixel above this is active; if left out, halfway between a file's extremes."""
    classes: tuple[Name, ...] | None = None
    """The labels to keep; all of them if left out."""
    n_patterns: Count | None = None
    """Keep only this many pictures, taken from the classes in turn."""
    folds: Folds = 0

    def task(self, model: Model, rng: Rng) -> Task:
        data = self._read_classes(self.path)
        if self.n_patterns:
            data = data.select(data.sample(self.n_patterns))
        test = self._read_classes(self.test_path) if self.test_path else None
        return Task(data=data, test=test, folds=self.folds)

    def read_new(self, path: Path) -> Patterns:
        images = read_images(path, label_column=self.label_column, limits=self._limits)
        threshold = self.threshold
        if threshold is None:
            threshold = (float(images.values.min()) + float(images.values.max())) / 2
        return dataclasses.replace(images, values=images.values > threshold)

    def _read_classes(self, path: Path) -> Patterns:
        """Read a file, and keep the pictures of the chosen classes."""
        images = self.read_new(path)
        return images if self.classes is None else images.of_classes(self.classes)
