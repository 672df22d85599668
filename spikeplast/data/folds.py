"""Stratified folds for cross-validation."""

import numpy as np

from spikeplast.arrays import Ints, Rng
from spikeplast.errors import InputError
from .base import Data


def assign_folds(data: Data, n_folds: int, rng: Rng) -> Ints:
    """Assign each class's trials to the folds in random order."""
    if data.labels is None:
        raise InputError(f"folds = {n_folds}: the data have no labels; add them or drop folds")
    counts = np.bincount(data.labels, minlength=len(data.classes))
    if not 2 <= n_folds <= counts.min():
        raise InputError(
            f"folds = {n_folds}: use at least 2, and no more than the {counts.min()} trials of "
            f"class {data.classes[counts.argmin()]!r}"
        )
    shuffled = rng.permutation(len(data))
    by_class = shuffled[np.argsort(data.labels[shuffled], kind="stable")]
    folds = np.empty(len(data), np.int64)
    folds[by_class] = np.arange(len(data)) % n_folds
    return folds
