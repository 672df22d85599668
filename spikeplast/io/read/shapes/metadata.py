"""The arrays beside a raster or trains: they name its trials and units, and tell its axes."""

import dataclasses
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.data import Spikes
from spikeplast.data.base import trial_names
from spikeplast.data.unit_names import numbered
from spikeplast.errors import InputError, suggest
from spikeplast.io.read.request import ReadRequest
from spikeplast.io.text.headings import EVENT, LABEL, TRIAL, UNIT, Role, candidate_names, candidates
from .event_table import read_events
from .nested import as_vector, is_vector, refuse_unread, unread_in
from .row_names import TRIAL_NAMES, UNIT_NAMES, NameColumns, good_units, name_units
from .spike_table import from_rows
from .table import ArrayTable, NameColumn, spelled
from .trials import ContinuousRecording, FileContent, TrialEvents

Axes: TypeAlias = tuple[str, ...]
AXES = ("trial", "unit", "time")
_COLUMN_OF_MATRIX = re.compile(r"(.+)\((?::,\s*)?(\d+)\)")


def orders_for(n_axes: int, *, with_time: bool = True) -> list[Axes]:
    """Return every order of axes that an array could have, the usual one first."""
    if not with_time:
        return [order[:-1] for order in orders_for(n_axes + 1) if order[-1] == "time"]
    sets: dict[int, list[Axes]] = {1: [AXES[2:]], 2: [AXES[1:], AXES[::2]], 3: [AXES]}
    return [order for names in sets.get(n_axes, []) for order in itertools.permutations(names)]


def _vector_in(name: str, values: Array, request: ReadRequest) -> Array | None:
    """Return an array as a vector; labels may be repeated for each unit."""
    vector = as_vector(values)
    if vector is not None or not candidates([name], LABEL, request.options.label_column):
        return vector
    rows = [as_vector(np.asarray(row)) for row in (values.ravel() if is_vector(values) else values)]
    texts = {tuple(spelled(row)) if row is not None else () for row in rows}
    return rows[0] if len(texts) == 1 and len(rows) > 1 and values.dtype == object else None


class Metadata:
    """The vectors of a file, by name."""

    def __init__(self, arrays: Mapping[str, Array], request: ReadRequest) -> None:
        self.arrays, self.request = arrays, request
        vectors = {name: _vector_in(name, values, request) for name, values in arrays.items()}
        self.vectors = {
            name: values
            for name, values in vectors.items()
            if values is not None and not unread_in(values)
        }
        for given in (request.options.label_column, request.options.event_column):
            self._add_column_of_matrix(given or "")

    def _add_column_of_matrix(self, name: str) -> None:
        """Offer `trialinfo(2)`, which counts from 1 as MATLAB does."""
        if match := _COLUMN_OF_MATRIX.fullmatch(name):
            for key in candidate_names(list(self.arrays), LABEL, match[1]):
                matrix = self.arrays[key]
                if matrix.ndim == 2 and 0 < int(match[2]) <= matrix.shape[1]:
                    column = as_vector(matrix[:, int(match[2]) - 1])
                    self.vectors |= {} if column is None else {name: column}

    def table(self, n_rows: int) -> ArrayTable:
        """Return the vectors of one length."""
        columns = ((name, each) for name, each in self.vectors.items() if len(each) == n_rows)
        return ArrayTable(columns, noun="array")

    def named(self, role: Role, names: Sequence[str] | None = None) -> list[str]:
        """Return the vectors that have one of these names, or else any that fits the role."""
        if names is None:
            return [key for key in self.vectors if candidates([key], role)]
        keys = list(self.vectors)
        return [key for name in names for key in candidate_names(keys, role, name)]

    def label_keys(self) -> list[str]:
        """Return the vectors that may be the labels; refuse labels that cannot be read."""
        request, given = self.request, self.request.options.label_column
        if request.has_events and not request.inherited:
            return []
        if found := self.named(LABEL, [given] if given else None):
            return found
        keys = list(self.arrays)
        for key in candidate_names(keys, LABEL, given):
            values = self.arrays[key]
            refuse_unread({key: values})
            raise InputError(
                f"{key} has shape {values.shape}; give one row of values, or name a column of it, "
                f'as in label_column = "{key}(1)"'
            )
        if given is not None and not request.inherited:
            raise InputError(f"label_column = {given!r}: not found; {suggest(given, keys)}")
        return self.named(LABEL)

    def labels(self, n_trials: int) -> list[str] | None:
        """Return the labels, from a vector of that length."""
        keys = [key for key in self.label_keys() if len(self.vectors[key]) == n_trials]
        found = self.request.choice("label_column").optional().find(keys, LABEL)
        if found is None:
            return None
        texts = NameColumn.of(self.vectors[keys[found]]).spelled()
        return self.request.labels(texts, f"{keys[found]}: trial {{}} has an empty label".format)

    def own_events(self) -> TrialEvents | None:
        """Return the trials that vectors of times and labels mark in a continuous recording."""
        n_rows = self._n_events()
        return None if n_rows is None else read_events(self.table(n_rows), self.request, timed=True)

    def table_of_events(self) -> ArrayTable:
        """Return the vectors of a file that was given as `events`; a lone one holds labels."""
        if list(self.vectors) == [""]:
            is_time = self.request.options.event_time_unit is not None
            return ArrayTable([("time" if is_time else "label", self.vectors[""])], noun="array")
        options = self.request.options
        given = [name for name in (options.event_column, options.label_column) if name]
        keys = self.named(LABEL, given) or self.named(LABEL) or self.named(EVENT)
        if not self.vectors:
            raise InputError("holds no vector; give one of times and one of labels")
        return self.table(
            len(self.vectors[keys[0]]) if keys else max(map(len, self.vectors.values()))
        )

    def _n_events(self) -> int | None:
        given = self.request.options.event_column
        if given is not None and (found := self.named(EVENT, [given])):
            return len(self.vectors[found[0]])
        if given is not None and not self.request.inherited and not self.request.has_events:
            raise InputError(f"event_column = {given!r}: not found; {suggest(given, self.vectors)}")
        lengths = self._lengths(self.named(EVENT)) & self._lengths(self.label_keys())
        return max(lengths, default=None)

    def _lengths(self, keys: Sequence[str]) -> set[int]:
        return {len(self.vectors[key]) for key in keys}

    def _is_distinct(self, key: str) -> bool:
        return len(NameColumn.of(self.vectors[key]).names) == len(self.vectors[key])

    def _unit_keys(self) -> list[str]:
        given = self.request.choice("unit_column").named(UNIT)
        return self.named(UNIT, given or UNIT_NAMES) or self.named(UNIT, UNIT_NAMES)

    def _labels_of_units(self, key: str) -> bool:
        """Whether a vector `label` may name the units, as in FieldTrip."""
        is_text = NameColumn.of(self.vectors[key]).numbers() is None
        is_label = candidates([key], LABEL, "label") and not self.request.options.label_column
        return bool(is_label and is_text and self._is_distinct(key))

    def forget_unit_labels(self, n_units: int) -> None:
        """Take away a vector `label` that has named the units."""
        for key in self.named(LABEL):
            if len(self.vectors[key]) == n_units and self._labels_of_units(key):
                del self.vectors[key]
                self.arrays = {name: each for name, each in self.arrays.items() if name != key}

    def fits(self, axes: Axes, shape: tuple[int, ...]) -> bool:
        """Whether the vectors have the lengths that this order of axes asks for."""
        size = dict(zip(axes, shape, strict=True))
        n_trials, n_units = size.get("trial"), size.get("unit", 1)
        if len(set(axes) - {"time"}) == 1 and self.names_both(n_trials or n_units):
            return True
        if self._unit_keys() and n_units not in self._lengths(self._unit_keys()):
            return False
        stated = self._lengths(self.named(TRIAL, TRIAL_NAMES)) | {self.request.n_labels} - {None}
        if stated - {n_trials or 1}:
            return False
        own_units = [key for key in self.named(UNIT) if self._is_distinct(key)]
        of_units = n_units > 1 and n_units in self._lengths(own_units)
        if (
            n_trials
            and n_trials > 1
            and "unit" not in axes
            and n_trials in self._lengths(own_units)
        ):
            return False
        labels = [
            key
            for key in self.label_keys()
            if len(self.vectors[key]) != n_units or not (of_units or self._labels_of_units(key))
        ]
        lengths = self._lengths(labels)
        return not lengths or (n_trials or self._n_events() or 1) in lengths

    def axes(self, name: str, shape: tuple[int, ...], orders: Sequence[Axes]) -> Axes:
        """Return the first of these orders if it fits, or else the only other that does."""
        fitting = [order for order in orders if self.fits(order, shape)]
        if fitting[:1] == [orders[0]]:
            return orders[0]
        # Time runs along the last axis, or else along the longest.
        last = [order for order in fitting if order[-1] == "time" or "time" not in order]
        longest = [o for o in fitting if "time" in o and shape[o.index("time")] == max(shape)]
        best = last[:1] if len(last) == 1 and (len(shape) < 3 or last == longest) else fitting
        if len(best) == 1:
            if best[0] != ("trial", "time")[: len(shape)]:
                self.request.note(f"{name} was read with axes = {json.dumps(best[0])}")
            return best[0]
        lengths = {key: len(self.vectors[key]) for key in self.label_keys() + self._unit_keys()}
        lengths |= {"the events": self.request.n_labels} if self.request.n_labels else {}
        beside = ", ".join(f"{key} {length} values" for key, length in lengths.items())
        if fitting:
            choices = " or ".join(f"axes = {json.dumps(order)}" for order in longest or fitting)
            raise InputError(f"{name} has shape {shape}, and {beside}; set {choices}")
        raise InputError(
            f"{name} has shape {shape}, and {beside}, which does not fit the axes "
            f"{json.dumps(orders[0])}; give a label for each trial and a name for each unit, or "
            "set axes to the order of the array's axes"
        )

    def names_both(self, n_rows: int) -> bool:
        """Whether each of that many rows states its unit, and its trial or label."""
        table, choice = self.table(n_rows), self.request.spike_columns().optional()
        units, trials, labels = (choice.matches(table.headings, r) for r in (UNIT, TRIAL, LABEL))
        if not units or not (trials or (labels and not self.request.has_events)):
            return False
        return bool(trials) or len(table.names(*units).names) < n_rows

    def gather(
        self,
        axes: Axes,
        shape: tuple[int, ...],
        cells: Ints,
        times: Floats,
        span: tuple[float, float] | None = None,
    ) -> FileContent:
        """Name the spikes' trials and units; `cells` gives each one's place in `shape`, flat."""
        if len(shape) == 1 and self.names_both(shape[0]):
            return self._of_rows(self.table(shape[0]), cells, times, span)
        index = dict(zip(axes, np.unravel_index(cells, shape or (1,)), strict=False))
        size = dict(zip(axes, shape, strict=True))
        n_units, nothing = size.get("unit", 1), np.zeros(len(times), np.int32)
        recording = self.recording(
            index.get("unit", nothing), times, n_units, span, size.get("trial")
        )
        has_one_label = not self.request.has_events and self._n_events() is None
        if "trial" not in size and not (has_one_label and n_units > 1 and self.labels(1)):
            return recording.of_units(self._good(n_units))
        kept = self._good(n_units)
        taken = slice(None) if kept.all() else kept[recording.inputs]
        trials = index.get("trial", nothing)[taken]
        return self.in_trials(recording.of_units(kept), trials, size.get("trial", 1))

    def _good(self, n_units: int) -> Array:
        return good_units(self.table(n_units), n_units, self.request, drops_noise=False)

    def unit_names(self, n_units: int, n_trials: int | None = None) -> list[str] | None:
        """Return the names that a vector of that length gives the units."""
        table = self.table(n_units)
        # A vector that fits the trials too names the units only if its own name says so.
        is_plain = n_units in (n_trials, 1)
        names = (
            name_units(table, self.request, (*UNIT_NAMES, None))
            if is_plain
            else name_units(table, self.request)
        )
        labels = [k for k in self.named(LABEL) if k in table.headings and self._labels_of_units(k)]
        if names is None and labels and n_units != n_trials:
            if (
                n_trials is None
                and n_units > 1
                and not self.request.has_events
                and not candidates(list(self.arrays), TRIAL)
            ):
                self.request.note(
                    f"{labels[0]} was read as the names of units; if it labels trials, set "
                    'axes = ["trial"]'
                )
            return NameColumn.of(self.vectors[labels[0]]).spelled()
        return names

    def recording(
        self,
        inputs: Ints,
        times: Floats,
        n_units: int,
        span: tuple[float, float] | None,
        n_trials: int | None = None,
    ) -> ContinuousRecording:
        """Name the units of spikes that are not in trials."""
        names = self.unit_names(n_units, n_trials)
        former = numbered(n_units) if names and not self.named(UNIT, UNIT_NAMES) else ()
        return ContinuousRecording(
            inputs, times, names or numbered(n_units), span, self.own_events, former_units=former
        )

    def in_trials(self, spikes: ContinuousRecording, trials: Ints, n_trials: int) -> Spikes:
        """Name and label the trials of spikes whose units have their names."""
        found = Spikes.from_events(
            trials,
            spikes.inputs,
            spikes.times,
            self.labels(n_trials),
            trials=self.trial_names(n_trials),
            units=spikes.units,
            span=spikes.span,
        )
        return dataclasses.replace(found, former_units=spikes.former_units)

    def trial_names(self, n_trials: int) -> Array:
        """Return the names that a vector of that length gives the trials, or their positions."""
        table = self.table(n_trials)
        chosen = [
            table.headings.index(k) for k in self.named(TRIAL, TRIAL_NAMES) if k in table.headings
        ]
        chosen = chosen[:1] or self.request.choice("trial_column").optional().find_all(
            table.headings, TRIAL
        )
        names = table.names(*chosen).spelled() if chosen else []
        return trial_names(names) if len(set(names) - {""}) == n_trials else np.arange(n_trials)

    def _of_rows(
        self, table: ArrayTable, rows: Ints, times: Floats, span: tuple[float, float] | None
    ) -> FileContent:
        columns = NameColumns.of(table, self.request)
        if not columns.trial:
            # The rows of each unit are its trials, in order.
            counters: defaultdict[str, Iterator[int]] = defaultdict(itertools.count)
            counted = [next(counters[unit]) for unit in table.names(*columns.unit).spelled()]
            table = ArrayTable(
                [*zip(table.headings, table.arrays, strict=True), ("trial", np.array(counted))]
            )
            columns = NameColumns.of(table, self.request)
        return from_rows(
            columns, columns.names(table.read([], columns.needed)[1]), rows, times, span
        )


def without_time(axes: Axes, shape: tuple[int, ...]) -> tuple[Axes, tuple[int, ...]]:
    """Return the other axes, and their lengths."""
    kept = [k for k, axis in enumerate(axes) if axis != "time"]
    return tuple(axes[k] for k in kept), tuple(shape[k] for k in kept)
