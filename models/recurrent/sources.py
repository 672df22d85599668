"""Patterns to store: random ones, and pictures."""

import dataclasses
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from spikeplast.arrays import Bools, Rng
from spikeplast.contracts import Footprint, Source, Task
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
    """The length of the dictionary."""
    features_per_pattern: Count = 6
    """How many different features make up a pattern."""

    @model_validator(mode="after")
    def _enough_features(self) -> Self:
        if self.features_per_pattern > self.n_features:
            raise ValueError("features_per_pattern is more than n_features; lower it")
        return self

    def resolve(self, model: Any) -> Self:
        return self.fill(coding_level=0.5 if self.kind == "independent" else 0.1)

    def footprint(self, model: Any) -> Footprint:
        size = size_of(model, "n_neurons")
        n_rows = self.count(size) + (self.n_features if self.kind == "dictionary" else 0)
        return Footprint(self.count(size), size, n_rows * size)

    def task(self, model: Any, rng: Rng) -> Task:
        size, level = size_of(model, "n_neurons"), self.resolve(model).coding_level
        assert level is not None
        patterns = np.empty((self.count(size), size), bool)
        if self.kind == "sparse":
            patterns = _exactly(len(patterns), size, level, rng)
        elif self.kind == "dictionary":
            features = _exactly(self.n_features, size, level, rng)
            for pattern in patterns:
                chosen = rng.choice(features, self.features_per_pattern, replace=False)
                pattern[:] = chosen.any(axis=0)
        else:
            for pattern in patterns:
                pattern[:] = rng.random(size) < level
        return Task(Patterns.from_array(patterns))


def _exactly(n_rows: int, size: int, level: float, rng: Rng) -> Bools:
    row = np.arange(size) < max(1, round(level * size))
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
    """Keep only so many pictures, taken from the classes in turn."""
    folds: Folds = 0

    def task(self, model: Any, rng: Rng) -> Task:
        data = self._chosen(self.path)
        if self.n_patterns:
            data = data.select(data.sample(self.n_patterns))
        return Task(data, self._chosen(self.test_path) if self.test_path else None, self.folds)

    def read_new(self, path: Path) -> Patterns:
        images = read_images(path, None, self.label_column, limits=self._limits)
        halfway = (float(images.values.min()) + float(images.values.max())) / 2
        active = images.values > (halfway if self.threshold is None else self.threshold)
        return dataclasses.replace(images, values=active)

    def _chosen(self, path: Path) -> Patterns:
        images = self.read_new(path)
        return images if self.classes is None else images.of_classes(self.classes)
