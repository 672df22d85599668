"""The base class of data sets: trials, labels, and selection of subsets."""

import dataclasses
import hashlib
import math
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator

from spikeplast.arrays import Array, Bools, Ints
from spikeplast.display import counted, html_facts, notebook_html
from spikeplast.errors import InputError, errors_in, listing, suggest
from . import summary

BINARY_CLASSES = ("0", "1")

# As pandas, NumPy and spreadsheets write whole numbers: 12.0, 12,00 or 1.2e+01.
_FLOAT_SPELLING = re.compile(r"-?\d{1,15}\.0+|-?\d{1,15},00?|-?\d(\.\d+)?[eE][-+]\d\d?")

_LONG_DECIMAL = re.compile(r"-?\d+\.\d{9,}(e-\d+)?")


def name_of(value: Any) -> str:
    """Normalise a label, trial or unit, so that 1, 1.0, True, np.True_ and "1" are the same."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value.replace("\0", "")).strip()
        if _FLOAT_SPELLING.fullmatch(text):
            return name_of(float(text.replace(",", ".")))
        if _LONG_DECIMAL.fullmatch(text) and (short := _as_float32(float(text))):
            return short
        return {"true": "1", "false": "0"}.get(text.lower(), text)
    if isinstance(value, int) or (isinstance(value, float) and np.isfinite(value)):
        return str(int(value)) if value == int(value) else _as_float32(value) or repr(value)
    raise InputError(f"{value!r} cannot name a class, trial or unit; use text or a finite number")


def _as_float32(value: float) -> str | None:
    """Return "0.1" for 0.10000000149011612, which is how a float32 spells it in 64 bits."""
    if not 1e-30 < abs(value) < 1e7 or len(repr(value)) < 12:
        return None
    narrow = np.float32(value)
    return repr(float(str(narrow))) if math.isclose(narrow, value, rel_tol=1e-14) else None


Name = Annotated[str, BeforeValidator(name_of)]


def is_whole(name: str) -> bool:
    """Whether a name is a whole number that fits 64 bits."""
    return len(name) < 19 and name.removeprefix("-").isdecimal()


def natural_order(name: str) -> tuple[bool, int, str, str]:
    """Sort whole numbers by value, ahead of other names, and "unit2" before "unit10"."""
    if is_whole(name):
        return False, int(name), "", name
    return True, 0, re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def trial_names(names: Sequence[str]) -> Array:
    """Return the names of trials as an array: of numbers, if that is how all are spelled."""
    if all(is_whole(name) and name == str(int(name)) for name in names):
        return np.array([int(name) for name in names], dtype=np.int64)
    return np.array(names)


def identify_trials(n_trials: int, labels: ArrayLike | None, trials: Array | None = None) -> Any:
    """Return the `trials`, `labels` and `classes` fields for labels as a user gave them."""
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
    classes = BINARY_CLASSES if found <= set(BINARY_CLASSES) else sorted(found, key=natural_order)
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
        """Return the subclass's own fields for these trials."""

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
        chosen = np.arange(len(self))[np.asarray(positions)]
        if np.array_equal(chosen, np.arange(len(self))):
            return self
        labels = None if self.labels is None else self.labels[chosen]
        groups = None if self.groups is None else self.groups[chosen]
        own: dict[str, Any] = {"labels": labels, "groups": groups, **self._patterns_at(chosen)}
        return dataclasses.replace(self, trials=self.trials[chosen], **own)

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

    def of_classes(self, classes: Sequence[Any]) -> Self:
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
        labels = np.array([names.index(c) if c in names else -1 for c in self.classes])[self.labels]
        relabelled = self.relabelled(labels, names)
        return relabelled if labels.min() >= 0 else relabelled.select(labels >= 0)

    def sample(self, n_trials: int) -> Ints:
        """Return the positions of the first trials of each class in turn, `n_trials` in all."""
        labels = np.zeros(len(self), np.int64) if self.labels is None else self.labels
        by_class = np.argsort(labels, kind="stable")
        rank = np.arange(len(self)) - np.searchsorted(labels[by_class], labels[by_class])
        return np.sort(by_class[np.argsort(rank, kind="stable")[:n_trials]])

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the inputs; empty if they have none."""
        return ()

    def aligned(self, input_names: Sequence[str]) -> Self:
        """Reorder the inputs to match those of the training."""
        return self

    def for_training(self) -> Self:
        """Return the data in the form used for training."""
        return self

    @property
    def n_bytes(self) -> int:
        """The memory that the arrays take."""
        return sum(value.nbytes for value in vars(self).values() if isinstance(value, np.ndarray))

    def checksum(self) -> str:
        """Return a SHA-256 of the content, whichever file it came from."""
        digest = hashlib.sha256()
        for value in (getattr(self, f.name) for f in dataclasses.fields(self) if f.compare):
            if isinstance(value, np.ndarray):
                digest.update(f"{value.dtype}{value.shape}".encode())
                digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            else:
                digest.update(repr(value).encode())
        if self.groups is not None:
            digest.update(repr(self.groups.tolist()).encode())
        return digest.hexdigest()


def take_rows(offsets: Ints, rows: Ints, *columns: Array) -> tuple[Array, ...]:
    """Select rows of ragged lists: return the new offsets, then each column."""
    spans = [slice(offsets[row], offsets[row + 1]) for row in rows]
    taken = [np.concatenate([column[:0], *(column[span] for span in spans)]) for column in columns]
    return offsets_from(offsets[rows + 1] - offsets[rows]), *taken


def offsets_from(counts: ArrayLike) -> Ints:
    """Return where each row of a ragged list starts, and where the last one ends."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])
