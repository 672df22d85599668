"""`Metadata`: the arrays of a file other than the one with the spikes.

Its vectors give the labels, the groups, and the names of the trials and units. Their lengths also
tell which axis of the spike array is which: with 40 labels, an axis of length 40 is the trials.
An order of axes (`Axes`) is a tuple such as ("trial", "unit", "time").
Most methods take and return arrays by their names ("keys"). A `Role`, such as UNIT, holds the usual
names for one purpose. `request.keys_are_inherited` means that the options were for another file.
"""

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from spikeplast.arrays import Array
from spikeplast.data.base import trial_names
from spikeplast.errors import InputError, suggest
from spikeplast.io.read.request import ReadRequest
from spikeplast.io.text.headings import (
    EVENT,
    GROUP,
    LABEL,
    TRIAL,
    UNIT,
    Role,
    candidate_names,
    candidates,
)
from .event_table import read_events
from .nested import as_vector, is_vector, refuse_unread, unread_in
from .row_names import TRIAL_NAMES, UNIT_NAMES, name_units
from .table import ArrayTable, NameColumn, as_text
from .trials import TrialEvents

Axes: TypeAlias = tuple[str, ...]
AXES = ("trial", "unit", "time")
_COLUMN_OF_MATRIX = re.compile(r"(?P<matrix>.+)\((?::,\s*)?(?P<column>\d+)\)")


def orders_for(n_axes: int, *, with_time: bool = True) -> list[Axes]:
    """Return every order of axes that an array could have, the usual one first."""
    if not with_time:
        return [order[:-1] for order in orders_for(n_axes + 1) if order[-1] == "time"]
    axis_sets: dict[int, list[Axes]] = {
        1: [("time",)],
        2: [("unit", "time"), ("trial", "time")],
        3: [AXES],
    }
    return [order for names in axis_sets.get(n_axes, []) for order in itertools.permutations(names)]


def _vector_in(name: str, values: Array, label_name: str | None) -> Array | None:
    """Return an array as a vector, or None. The labels may be repeated in a cell for each unit."""
    vector = as_vector(values)
    if vector is not None or not candidates([name], LABEL, label_name):
        return vector
    rows = [as_vector(np.asarray(row)) for row in (values.ravel() if is_vector(values) else values)]
    texts = {tuple(as_text(row)) if row is not None else () for row in rows}
    return rows[0] if len(texts) == 1 and len(rows) > 1 and values.dtype == object else None


class Metadata:
    """All `arrays` by name, and those of them that are `vectors`."""

    def __init__(self, arrays: Mapping[str, Array], request: ReadRequest) -> None:
        self.arrays = arrays
        self.request = request
        label_name = request.options.label_column
        vectors = {name: _vector_in(name, values, label_name) for name, values in arrays.items()}
        self.vectors = {
            name: values
            for name, values in vectors.items()
            if values is not None and not unread_in(values)
        }
        for given in (request.options.label_column, request.options.event_column):
            self.vectors |= self._column_of_matrix(given)

    def _column_of_matrix(self, name: str | None) -> dict[str, Array]:
        """Return {name: column} for a name such as `trialinfo(2)`, which counts from 1."""
        found = {}
        if match := _COLUMN_OF_MATRIX.fullmatch(name or ""):
            number = int(match["column"])
            for key in candidate_names(list(self.arrays), LABEL, match["matrix"]):
                matrix = self.arrays[key]
                if matrix.ndim == 2 and 0 < number <= matrix.shape[1]:
                    column = as_vector(matrix[:, number - 1])
                    if column is not None:
                        found[match[0]] = column
        return found

    def group_vectors(self) -> dict[str, Array]:
        """Return the vectors that match the key `groups`, whatever their length."""
        name = self.request.group_column
        if name is None:
            return {}
        self.request.groups.headings_seen.update(self.arrays)
        found = self._column_of_matrix(name)
        for key in candidate_names(list(self.arrays), GROUP, name):
            refuse_unread({key: self.arrays[key]})
            vector = _vector_in(key, self.arrays[key], name)
            if vector is None:
                raise InputError(
                    f"{key} has shape {self.arrays[key].shape}; give one row of values, or name a "
                    f'column of it, as in groups = "{key}(1)"'
                )
            found[key] = vector
        return found

    def record_groups(self, trials: Array) -> None:
        """Record the groups of these trials, from a vector with a value for each."""
        vectors = self.group_vectors()
        keys = [key for key, values in vectors.items() if len(values) == len(trials)]
        if vectors and not keys:
            key, values = next(iter(vectors.items()))
            raise InputError(
                f"groups: {key} has {len(values)} values, but there are {len(trials)} trials; "
                "give one for each"
            )
        column = self.request.find_groups(keys)
        if column is not None:
            self.request.groups.add(trials, NameColumn.of(vectors[keys[column]]).as_text())

    def table(self, n_rows: int) -> ArrayTable:
        """Return the vectors of one length."""
        columns = ((name, each) for name, each in self.vectors.items() if len(each) == n_rows)
        return ArrayTable(columns, noun="array")

    def _event_table(self, n_rows: int) -> ArrayTable:
        vectors = self.vectors | self.group_vectors()
        columns = ((name, each) for name, each in vectors.items() if len(each) == n_rows)
        return ArrayTable(columns, noun="array")

    def named(self, role: Role, names: Sequence[str] | None = None) -> list[str]:
        """Return the keys of the vectors with these `names` or, if None, that fit the role."""
        if names is None:
            return [key for key in self.vectors if candidates([key], role)]
        keys = list(self.vectors)
        return [key for name in names for key in candidate_names(keys, role, name)]

    def label_keys(self) -> list[str]:
        """Return the vectors that may be the labels; refuse labels that cannot be read."""
        request = self.request
        given = request.options.label_column
        if request.has_events and not request.keys_are_inherited:
            return []
        if found := self.named(LABEL, [given] if given else None):
            return found
        keys = list(self.arrays)
        if unusable := candidate_names(keys, LABEL, given):
            key = unusable[0]
            refuse_unread({key: self.arrays[key]})
            raise InputError(
                f"{key} has shape {self.arrays[key].shape}; give one row of values, or name a "
                f'column of it, as in label_column = "{key}(1)"'
            )
        if given is not None and not request.keys_are_inherited:
            raise InputError(f"label_column = {given!r}: not found; {suggest(given, keys)}")
        return self.named(LABEL)

    def labels(self, n_trials: int) -> list[str] | None:
        keys = [key for key in self.label_keys() if len(self.vectors[key]) == n_trials]
        found = self.request.choice("label_column").optional().find(keys, LABEL)
        if found is None:
            return None
        texts = NameColumn.of(self.vectors[keys[found]]).as_text()
        return self.request.labels(texts, f"{keys[found]}: trial {{}} has an empty label".format)

    def own_events(self) -> TrialEvents | None:
        """Return the trials that vectors of times and labels mark in a continuous recording."""
        n_rows = self.n_events()
        if n_rows is None:
            # The whole recording becomes trial 0, which may have a group.
            if any(len(values) == 1 for values in self.group_vectors().values()):
                self.record_groups(np.arange(1))
            return None
        return read_events(self._event_table(n_rows), self.request, timed=True)

    def table_of_events(self) -> ArrayTable:
        """Return the vectors of a file that was given as `events`; a single one holds labels."""
        if list(self.vectors) == [""]:
            is_time = self.request.options.event_time_unit is not None
            return ArrayTable([("time" if is_time else "label", self.vectors[""])], noun="array")
        options = self.request.options
        given = [name for name in (options.event_column, options.label_column) if name]
        keys = self.named(LABEL, given) or self.named(LABEL) or self.named(EVENT)
        if not self.vectors:
            raise InputError("holds no vector; give one of times and one of labels")
        if keys:
            return self._event_table(len(self.vectors[keys[0]]))
        return self._event_table(max(map(len, self.vectors.values())))

    def n_events(self) -> int | None:
        """Return the length of the vectors that mark the trials, if there are any."""
        given = self.request.options.event_column
        if given is not None:
            if found := self.named(EVENT, [given]):
                return len(self.vectors[found[0]])
            # Without trials, the labels can only belong to events.
            may_be_absent = self.request.keys_are_inherited or self.request.has_events
            if not may_be_absent and self.label_keys():
                hint = suggest(given, self.vectors)
                raise InputError(f"event_column = {given!r}: not found; {hint}")
        lengths = self._lengths(self.named(EVENT)) & self._lengths(self.label_keys())
        return max(lengths, default=None)

    def _lengths(self, keys: Sequence[str]) -> set[int]:
        return {len(self.vectors[key]) for key in keys}

    def _is_distinct(self, key: str) -> bool:
        return len(NameColumn.of(self.vectors[key]).names) == len(self.vectors[key])

    def _unit_keys(self) -> list[str]:
        """Return the vectors that name the units: `unit_column`, or else `unit_name`."""
        given = self.request.choice("unit_column").named(UNIT)
        return self.named(UNIT, given or UNIT_NAMES) or self.named(UNIT, UNIT_NAMES)

    def _may_name_units(self, key: str) -> bool:
        """Whether a vector `label` may name the units, as in FieldTrip."""
        is_text = NameColumn.of(self.vectors[key]).numbers() is None
        is_label = candidates([key], LABEL, "label") and not self.request.options.label_column
        return bool(is_label and is_text and self._is_distinct(key))

    def remove_unit_labels(self, n_units: int) -> None:
        """Take away a vector `label` that has named the units."""
        for key in self.named(LABEL):
            if len(self.vectors[key]) == n_units and self._may_name_units(key):
                del self.vectors[key]
                self.arrays = {name: each for name, each in self.arrays.items() if name != key}

    def fits(self, axes: Axes, shape: tuple[int, ...]) -> bool:
        """Whether the vectors have the lengths that this order of axes asks for."""
        size = dict(zip(axes, shape, strict=True))
        n_trials = size.get("trial")
        n_units = size.get("unit", 1)
        if len(set(axes) - {"time"}) == 1 and self.names_unit_and_trial(n_trials or n_units):
            return True
        if self._unit_keys() and n_units not in self._lengths(self._unit_keys()):
            return False
        stated_counts = self._lengths(self.named(TRIAL, TRIAL_NAMES))
        if self.request.n_labels is not None:
            stated_counts.add(self.request.n_labels)
        if stated_counts - {n_trials or 1}:
            return False
        # A vector such as `unit` without repeats lists the units, so its length is their number.
        unit_counts = self._lengths([key for key in self.named(UNIT) if self._is_distinct(key)])
        if n_trials and n_trials > 1 and "unit" not in axes and n_trials in unit_counts:
            return False
        units_are_listed = n_units > 1 and n_units in unit_counts
        label_counts = set()
        for key in self.label_keys():
            length = len(self.vectors[key])
            is_for_units = length == n_units and (units_are_listed or self._may_name_units(key))
            if not is_for_units:
                label_counts.add(length)
        return not label_counts or (n_trials or self.n_events() or 1) in label_counts

    def axes(self, name: str, shape: tuple[int, ...], orders: Sequence[Axes]) -> Axes:
        """Return the first of these orders if it fits, or else the only other that does."""
        fitting = [order for order in orders if self.fits(order, shape)]
        if orders[0] in fitting:
            return orders[0]
        # Time runs along the last axis, or else along the longest.
        last = [order for order in fitting if order[-1] == "time" or "time" not in order]
        longest = [o for o in fitting if "time" in o and shape[o.index("time")] == max(shape)]
        best = fitting
        if len(last) == 1 and (len(shape) < 3 or last == longest):
            best = last
        if len(best) == 1:
            is_usual = best[0] in (("trial",), ("trial", "time"))
            if not is_usual:
                self.request.note(f"{name} was read with axes = {json.dumps(best[0])}")
            return best[0]
        lengths = {key: len(self.vectors[key]) for key in self.label_keys() + self._unit_keys()}
        if self.request.n_labels:
            lengths["the events"] = self.request.n_labels
        counts = ", ".join(f"{key} {length} values" for key, length in lengths.items())
        if fitting:
            choices = " or ".join(f"axes = {json.dumps(order)}" for order in longest or fitting)
            raise InputError(f"{name} has shape {shape}, and {counts}; set {choices}")
        raise InputError(
            f"{name} has shape {shape}, and {counts}, which does not fit the axes "
            f"{json.dumps(orders[0])}; give a label for each trial and a name for each unit, or "
            "set axes to the order of the array's axes"
        )

    def names_unit_and_trial(self, n_rows: int) -> bool:
        """Whether each of that many rows states its unit, and its trial or label."""
        table = self.table(n_rows)
        choice = self.request.spike_columns().optional()
        units, trials, labels = (choice.matches(table.headings, r) for r in (UNIT, TRIAL, LABEL))
        if not units or not (trials or (labels and not self.request.has_events)):
            return False
        return bool(trials) or len(table.names(*units).names) < n_rows

    def unit_names(self, n_units: int, n_trials: int | None = None) -> list[str] | None:
        """Return the names that a vector of that length gives the units."""
        table = self.table(n_units)
        # A vector that fits the trials too names the units only if its own name says so.
        if n_units in (n_trials, 1):
            names = name_units(table, self.request, usual=(*UNIT_NAMES, None))
        else:
            names = name_units(table, self.request)
        labels = [k for k in self.named(LABEL) if k in table.headings and self._may_name_units(k)]
        if names is None and labels and n_units != n_trials:
            could_be_trials = n_trials is None and n_units > 1 and not self.request.has_events
            if could_be_trials and not candidates(list(self.arrays), TRIAL):
                self.request.note(
                    f"{labels[0]} was read as the names of units; if it labels trials, set "
                    'axes = ["trial"]'
                )
            return NameColumn.of(self.vectors[labels[0]]).as_text()
        return names

    def trial_names(self, n_trials: int) -> Array:
        """Return the names that a vector of that length gives the trials, or their positions."""
        table = self.table(n_trials)
        keys = [key for key in self.named(TRIAL, TRIAL_NAMES) if key in table.headings]
        if keys:
            chosen = [table.headings.index(keys[0])]
        else:
            chosen = self.request.choice("trial_column").optional().find_all(table.headings, TRIAL)
        names = table.names(*chosen).as_text() if chosen else []
        return trial_names(names) if len(set(names) - {""}) == n_trials else np.arange(n_trials)


def without_time(axes: Axes, shape: tuple[int, ...]) -> tuple[Axes, tuple[int, ...]]:
    kept = [k for k, axis in enumerate(axes) if axis != "time"]
    return tuple(axes[k] for k in kept), tuple(shape[k] for k in kept)
