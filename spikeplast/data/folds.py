"""Split trials into folds for cross-validation, and shuffle their labels for a control.

The folds are stratified: each gets about the same share of each class. A "group" is a set of trials
that belong together, such as one day of recording. A group is never split between folds.
"""

import numpy as np

from spikeplast.arrays import Ints, Rng
from spikeplast.errors import InputError
from .base import Data


def max_folds(data: Data) -> int:
    """Return the largest number of folds that labelled data can be split into."""
    if data.groups is not None:
        return len(np.unique(data.groups))
    return int(np.bincount(np.asarray(data.labels), minlength=len(data.classes)).min())


def assign_folds(data: Data, n_folds: int, rng: Rng) -> Ints:
    """Return the fold of each trial. The trials of a class go to the folds in random order."""
    if data.labels is None:
        raise InputError(f"folds = {n_folds}: the data have no labels; add them or drop folds")
    if data.groups is not None:
        return _assign_groups(data, n_folds, rng)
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


def _count_by_group(data: Data) -> tuple[Ints, Ints]:
    """Return the index of each trial's group, and the number of trials as [group, class]."""
    names, groups = np.unique(np.asarray(data.groups), return_inverse=True)
    counts = np.zeros((len(names), len(data.classes)), np.int64)
    np.add.at(counts, (groups, np.asarray(data.labels)), 1)
    return groups, counts


def _assign_groups(data: Data, n_folds: int, rng: Rng) -> Ints:
    """Put each group, the largest first, in the fold that has the least of its classes."""
    groups, counts = _count_by_group(data)
    if not 2 <= n_folds <= len(counts):
        raise InputError(
            f"folds = {n_folds}: use at least 2, and no more than the {len(counts)} groups"
        )
    # The share of all trials of a class, as [group, class] and as [fold, class].
    group_shares = counts / np.maximum(counts.sum(axis=0), 1)
    fold_shares = np.zeros((n_folds, len(data.classes)))
    fold_of_group = np.empty(len(counts), np.int64)
    shuffled = rng.permutation(len(counts))
    # Sums are rounded, so that rounding errors do not decide a tie.
    sizes = (group_shares[shuffled] ** 2).sum(axis=1).round(12)
    for group in shuffled[np.argsort(-sizes, kind="stable")]:
        overlaps = (fold_shares * group_shares[group]).sum(axis=1).round(12)
        fold_sizes = fold_shares.sum(axis=1).round(12)
        # The fold with the least overlap; of several, the smallest.
        fold = np.lexsort((fold_sizes, overlaps))[0]
        fold_of_group[group] = fold
        fold_shares[fold] += group_shares[group]
    labels_in_one_fold = np.flatnonzero(np.count_nonzero(fold_shares, axis=0) == 1)
    if len(labels_in_one_fold):
        raise _class_in_one_fold(data, labels_in_one_fold[0])
    return fold_of_group[groups]


def _class_in_one_fold(data: Data, label: int) -> InputError:
    groups = np.unique(np.asarray(data.groups)[data.labels == label])
    where = f"group {str(groups[0])!r}" if len(groups) == 1 else f"{len(groups)} groups of one fold"
    return InputError(
        f"all trials of class {data.classes[label]!r} lie in {where}, so it cannot be both "
        "learned and held out; choose smaller groups, or leave that class out with `classes`"
    )


def shuffled_labels(data: Data, rng: Rng) -> Ints:
    """Shuffle the labels within each group or, if each group has one class, between groups."""
    labels = np.asarray(data.labels)
    if data.groups is None:
        return rng.permutation(labels)
    groups, counts = _count_by_group(data)
    if (np.count_nonzero(counts, axis=1) == 1).all():
        label_of_group = counts.argmax(axis=1)
        return rng.permutation(label_of_group)[groups]
    # Both list the trials group by group: in their own order, and in random order.
    destinations = np.argsort(groups, kind="stable")
    order = rng.permutation(len(data))
    sources = order[np.argsort(groups[order], kind="stable")]
    shuffled = np.empty_like(labels)
    shuffled[destinations] = labels[sources]
    return shuffled
