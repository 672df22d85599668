"""Stratified folds for cross-validation, and shuffled labels; both respect the trials' groups."""

import numpy as np

from spikeplast.arrays import Ints, Rng
from spikeplast.errors import InputError
from .base import Data


def most_folds(data: Data) -> int:
    """Return the most folds that labelled data can be split into."""
    if data.groups is not None:
        return len(np.unique(data.groups))
    return int(np.bincount(np.asarray(data.labels), minlength=len(data.classes)).min())


def assign_folds(data: Data, n_folds: int, rng: Rng) -> Ints:
    """Assign each class's trials to the folds in random order."""
    if data.labels is None:
        raise InputError(f"folds = {n_folds}: the data have no labels; add them or drop folds")
    if data.groups is not None:
        return _by_group(data, n_folds, rng)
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


def _tally(data: Data) -> tuple[Ints, Ints]:
    """Return each trial's group, and the trials as [group, class]."""
    names, groups = np.unique(np.asarray(data.groups), return_inverse=True)
    counts = np.zeros((len(names), len(data.classes)), np.int64)
    np.add.at(counts, (groups, np.asarray(data.labels)), 1)
    return groups, counts


def _by_group(data: Data, n_folds: int, rng: Rng) -> Ints:
    """Put each group, the largest first, in the fold that has the least of its classes."""
    groups, counts = _tally(data)
    if not 2 <= n_folds <= len(counts):
        raise InputError(
            f"folds = {n_folds}: use at least 2, and no more than the {len(counts)} groups"
        )
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    filled, fold_of = np.zeros((n_folds, len(data.classes))), np.empty(len(counts), np.int64)
    shuffled = rng.permutation(len(counts))
    sizes = (shares[shuffled] ** 2).sum(axis=1).round(12)
    for group in shuffled[np.argsort(-sizes, kind="stable")]:
        overlap = (filled * shares[group]).sum(axis=1).round(12)
        fold_of[group] = np.lexsort((filled.sum(axis=1).round(12), overlap))[0]
        filled[fold_of[group]] += shares[group]
    for label in np.flatnonzero(np.count_nonzero(filled, axis=0) == 1):
        own = np.unique(np.asarray(data.groups)[data.labels == label])
        where = f"group {str(own[0])!r}" if len(own) == 1 else f"{len(own)} groups of one fold"
        raise InputError(
            f"all trials of class {data.classes[label]!r} lie in {where}, so it cannot be both "
            "learned and held out; choose finer groups, or leave that class out with `classes`"
        )
    return fold_of[groups]


def shuffled_labels(data: Data, rng: Rng) -> Ints:
    """Permute the labels: within each group or, if each has a single class, between groups."""
    labels = np.asarray(data.labels)
    if data.groups is None:
        return rng.permutation(labels)
    groups, counts = _tally(data)
    if (np.count_nonzero(counts, axis=1) == 1).all():
        return rng.permutation(counts.argmax(axis=1))[groups]
    order, shuffled = rng.permutation(len(data)), np.empty_like(labels)
    by_group = order[np.argsort(groups[order], kind="stable")]
    shuffled[np.argsort(groups, kind="stable")] = labels[by_group]
    return shuffled
