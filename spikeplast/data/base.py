"""The base class of data sets: trials with labels, and ways to select some of them.

A "trial" is one pattern. Its "position" is its index in the data set, and its name is in `trials`.
A "class" is a name such as "left", and a trial's "label" is the index of its class.

Subclasses store a list of different length for each trial as a "ragged list": flat arrays, and
`offsets` such that row p is `offsets[p] : offsets[p + 1]`.
"""

import dataclasses
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from spikeplast.arrays import Array, Bools, Ints
from spikeplast.display import counted, html_facts, notebook_html
from spikeplast.errors import InputError, errors_in, listing, suggest
from . import summary
from .names import (
    Name as Name,
    is_whole as is_whole,
    name_of as name_of,
    natural_order as natural_order,
    trial_names as trial_names,
)

BINARY_CLASSES = ("0", "1")


class TrialFields(TypedDict):
    """The keyword arguments that every kind of `Data` needs."""

    trials: Array
    labels: Ints | None
    classes: tuple[str, ...]


def identify_trials(
    n_trials: int, labels: ArrayLike | None, trials: Array | None = None
) -> TrialFields:
    """Check a user's labels and number their classes. Trials without names count from 0."""
    if n_trials == 0:
        raise InputError("the data hold no trials; give at least one")
    trials = np.arange(n_trials) if trials is None else trials
    if labels is None:
        return {"trials": trials, "labels": None, "classes": ()}
    given = np.asarray(labels)
    if given.shape != (n_trials,):
        raise InputError(
            f"label has shape {given.shape}, but there are {n_trials} trials; give one label each"
        )
    names = [name_of(label) for label in given]
    if "" in names:
        raise InputError(f"trial {trials[names.index('')]} has an empty label; give it one")
    found = set(names)
    classes = sorted(found, key=natural_order)
    if found <= set(BINARY_CLASSES):
        # "1" keeps the index 1, even if no trial has the label "0".
        classes = list(BINARY_CLASSES)
    index = {name: position for position, name in enumerate(classes)}
    encoded = np.array([index[name] for name in names], dtype=np.int64)
    return {"trials": trials, "labels": encoded, "classes": tuple(classes)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Data(ABC):
    """Trials, each with a pattern and perhaps a label."""

    trials: Array
    """The name or number of each trial, as its file gives it."""
    labels: Ints | None
    """Each trial's index into `classes`."""
    classes: tuple[str, ...]
    groups: Array | None = dataclasses.field(default=None, compare=False)
    """The name of each trial's block, day or speaker; folds never split one."""

    @property
    @abstractmethod
    def n_inputs(self) -> int:
        """The number of inputs in a pattern."""

    @abstractmethod
    def _patterns_at(self, positions: Ints) -> dict[str, Any]:
        """Return the subclass's own fields for the trials at these positions, by field name."""

    def __len__(self) -> int:
        return len(self.trials)

    def __repr__(self) -> str:
        classes = f", classes {listing(self.classes)}" if self.classes else ""
        sizes = f"{counted(len(self), 'trial')}, {counted(self.n_inputs, 'input')}"
        return f"<{type(self).__name__}: {sizes}{classes}>"

    def _repr_html_(self) -> str:
        sizes = f"{counted(len(self), 'trial')} of {counted(self.n_inputs, 'input')}"
        return notebook_html(f"{type(self).__name__}: {sizes}", html_facts(self.summary()))

    def summary(self) -> dict[str, str]:
        """Return the trials of each class and, for spikes, the units, counts, times and rates."""
        return summary.of_classes(self.labels, self.classes)

    def select(self, positions: ArrayLike) -> Self:
        """Return the trials at these positions, or where a mask is true."""
        index = np.asarray(positions)
        if index.size == 0:
            index = index.astype(np.int64)  # NumPy makes an empty list an array of floats
        chosen = np.arange(len(self))[index]
        if np.array_equal(chosen, np.arange(len(self))):
            return self
        labels = None if self.labels is None else self.labels[chosen]
        groups = None if self.groups is None else self.groups[chosen]
        fields = {"trials": self.trials[chosen], "labels": labels, "groups": groups}
        return dataclasses.replace(self, **fields | self._patterns_at(chosen))

    def with_groups(self, groups: ArrayLike) -> Self:
        """Give each trial the name or number of its block, day or speaker."""
        given = np.asarray(groups)
        if given.shape != (len(self),):
            raise InputError(
                f"groups has shape {given.shape}, but there are {len(self)} trials; give one each"
            )
        with errors_in("groups"):
            names = [name_of(group) for group in given]
        if "" in names:
            raise InputError(f"trial {self.trials[names.index('')]} has no group; give it one")
        return dataclasses.replace(self, groups=np.array(names))

    def relabelled(self, labels: Ints, classes: tuple[str, ...] | None = None) -> Self:
        """Return the same patterns under other labels."""
        return dataclasses.replace(self, labels=labels, classes=classes or self.classes)

    def without(self, unwanted: Bools) -> Self:
        """Leave out some trials, and the classes that only they have."""
        if not unwanted.any():
            return self
        if unwanted.all():
            raise InputError("no trial is left; check the file")
        rest = self.select(~unwanted)
        labels = None if rest.labels is None else np.array(rest.classes)[rest.labels]
        return dataclasses.replace(rest, **identify_trials(len(rest), labels, rest.trials))

    def of_classes(self, classes: Sequence[object]) -> Self:
        """Keep the trials of these classes, and number the classes in this order."""
        names = tuple(name_of(name) for name in classes)
        if self.labels is None:
            raise InputError(
                "classes are given, but the data have no labels; add `label`, name it with "
                "label_column, or give a table of events"
            )
        if len(set(names)) != len(names) or len(names) < 2:
            raise InputError(f"classes = {list(names)}: name two or more different classes")
        present = [self.classes[label] for label in np.unique(self.labels)]
        for name in names:
            if name not in present:
                raise InputError(f"classes: no trial has label {name!r}; {suggest(name, present)}")
        # The classes that are left out get the label -1.
        new_label_of = np.array([names.index(old) if old in names else -1 for old in self.classes])
        labels = new_label_of[self.labels]
        relabelled = self.relabelled(labels, names)
        return relabelled if labels.min() >= 0 else relabelled.select(labels >= 0)

    def sample(self, n_trials: int) -> Ints:
        """Return `n_trials` positions: each class's first trial, then its second, and so on."""
        labels = np.zeros(len(self), np.int64) if self.labels is None else self.labels
        by_class = np.argsort(labels, kind="stable")
        sorted_labels = labels[by_class]
        rank_in_class = np.arange(len(self)) - np.searchsorted(sorted_labels, sorted_labels)
        return np.sort(by_class[np.argsort(rank_in_class, kind="stable")[:n_trials]])

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the inputs; empty if they have none."""
        return ()

    def aligned(self, input_names: Sequence[str]) -> Self:
        """Reorder the inputs to match `input_names`, the inputs of the training data."""
        return self

    def for_training(self) -> Self:
        """Return the data in the form used for training."""
        return self

    @property
    def n_bytes(self) -> int:
        """The size of the arrays in memory."""
        return sum(value.nbytes for value in vars(self).values() if isinstance(value, np.ndarray))

    def checksum(self) -> str:
        """Return a SHA-256 of the content, whichever file it came from."""
        digest = hashlib.sha256()
        # A field with `compare=False` is not part of the content. `groups` is added below.
        content = [getattr(self, field.name) for field in dataclasses.fields(self) if field.compare]
        for value in content:
            if isinstance(value, np.ndarray):
                digest.update(f"{value.dtype}{value.shape}".encode())
                digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            else:
                digest.update(repr(value).encode())
        if self.groups is not None:
            digest.update(repr(self.groups.tolist()).encode())
        return digest.hexdigest()


def take_rows(offsets: Ints, rows: Ints, *columns: Array) -> tuple[Array, ...]:
    """Select rows of ragged lists that share `offsets`. Return the new offsets, then each list."""
    slices = [slice(offsets[row], offsets[row + 1]) for row in rows]
    taken = []
    for column in columns:
        pieces = [column[each] for each in slices]
        taken.append(np.concatenate(pieces) if pieces else column[:0].copy())
    return offsets_from(offsets[rows + 1] - offsets[rows]), *taken


def offsets_from(counts: ArrayLike) -> Ints:
    """Return where each row of a ragged list starts, and where the last ends."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])
