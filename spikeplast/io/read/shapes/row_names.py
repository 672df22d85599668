"""Tell from a table's columns which trial and which unit each row belongs to."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spikeplast.arrays import Bools
from spikeplast.errors import InputError, listing
from spikeplast.io.text.headings import LABEL, QUALITY, TRIAL, UNIT, candidates, words_of
from ..request import ReadRequest
from .table import NameColumn, Table

_SESSIONS = {"session", "block", "day", "date", "run", "recording", "experiment", "file"}
_ANIMALS = {"subject", "animal", "mouse", "rat", "monkey", "patient"}
AROUND_TRIALS = _SESSIONS | _ANIMALS
"""Words for what contains trials, so that their numbers may start again in each."""
_CONDITIONS = {*LABEL.names, "cond", "task", "direction", "orientation", "contrast", "intensity"}
# A neuron lies in one of these, but its spikes may be largest now on one channel, now on another.
_PLACES = {"tetrode", "tt", "shank", "probe", "area", "region", "structure", "population", "pop"}
_PLACES |= {"hemisphere", "layer", "array", "site", "well", "location", "nucleus"}
CHANNELS = {"channel", "chan", "ch", "electrode", "elec"}
AROUND_UNITS = _PLACES | CHANNELS
"""Words for what contains units, so that their numbers may start again in each."""
UNIT_NAMES, TRIAL_NAMES = ("unit_name", "unit_names"), ("trial_name", "trial_names")


def words_in(heading: str) -> set[str]:
    """Return the words of a heading, without their plural endings."""
    return {
        word.removesuffix("s") if word not in LABEL.names else word for word in words_of(heading)
    }


def as_list(table: Table, columns: Sequence[int]) -> str:
    """Spell columns as a protocol's list."""
    return json.dumps([table.headings[k] for k in columns], ensure_ascii=False)


@dataclass(frozen=True)
class RowNames:
    """Each row's trial, unit and label; blank where a cell is empty or holds a missing value."""

    trial: NameColumn | None
    unit: NameColumn | None
    label: NameColumn | None
    is_split: bool = False
    """The units were told apart by a column that the user did not name."""


@dataclass(frozen=True)
class NameColumns:
    """The columns of a table that name its rows."""

    table: Table
    request: ReadRequest
    trial: list[int]
    unit: list[int]
    label: int | None

    @classmethod
    def of(cls, table: Table, request: ReadRequest) -> "NameColumns":
        """Find the columns by the user's keys, or else by their usual names."""
        choice, headings = request.spike_columns(), table.headings
        with table.errors_in_header():
            # With events, `trial_column` may be meant for their table alone.
            trial = (choice.optional() if request.has_events else choice).find_all(headings, TRIAL)
            unit = choice.find_all(headings, UNIT)
            has_labels = request.inherited or not request.has_events
            return cls(
                table, request, trial, unit, choice.find(headings, LABEL) if has_labels else None
            )

    @property
    def own(self) -> list[int]:
        """The columns of trial, unit and label."""
        return [*self.trial, *self.unit, *([] if self.label is None else [self.label])]

    @property
    def needed(self) -> list[int]:
        """Those, and the columns under which the numbers of trials or units may start again."""
        around_trials = self._named(AROUND_TRIALS | _CONDITIONS) if self.trial else []
        around_units = self._named(AROUND_UNITS | AROUND_TRIALS) if self.unit else []
        return list(dict.fromkeys([*self.own, *around_trials, *around_units]))

    def _named(self, words: set[str]) -> list[int]:
        headings = self.table.headings
        taken = [*self.trial, *self.unit] if self.request.for_groups else self.own
        fitting = [k for k in self.table.others(*taken) if words & words_in(headings[k])]
        return [k for k in fitting if not words_in(headings[k]) & {"time", "t", "timestamp"}]

    def names(self, read: Mapping[int, NameColumn]) -> RowNames:
        """Name the rows, from the `needed` columns."""
        columns = {k: column.without_missing() for k, column in read.items()}
        unit_columns = self._widened_units(columns) if self.unit else []
        unit = NameColumn.joined([columns[k] for k in unit_columns]) if self.unit else None
        trial = self._trials(columns, unit) if self.trial else None
        label = None
        if self.label is not None:
            codes, names = read[self.label]
            label = NameColumn.merged(codes, [self.request.label(name) for name in names])
        return RowNames(trial, unit, label, unit_columns != self.unit)

    def _widened_units(self, columns: Mapping[int, NameColumn]) -> list[int]:
        """Add the columns under which the numbers of the units start again."""
        chosen, headings = self.unit, self.table.headings
        for k in self._named(_PLACES) + self._named(CHANNELS) + self._named(AROUND_TRIALS):
            unit = NameColumn.joined([columns[each] for each in chosen])
            if k in chosen or (name := shared_name(unit, columns[k])) is None:
                continue
            words, wider = words_in(headings[k]), [*chosen[: -len(self.unit)], k, *self.unit]
            restarts = words & _PLACES or (words & CHANNELS and _all_start_alike(unit, columns[k]))
            found = f"{headings[chosen[-1]]} {name} appears under more than one {headings[k]}"
            if restarts and self.request.options.unit_column is None:
                self.request.note(
                    f"{found}, so the units go by both; if they are the same neurons, set "
                    f"unit_column = {as_list(self.table, chosen)}"
                )
                chosen = wider
            elif not words & {"block", "run"}:
                self.request.note(
                    f"{found}, and was read as one; if they differ, set "
                    f"unit_column = {as_list(self.table, wider)}"
                )
        return chosen

    def _trials(self, columns: Mapping[int, NameColumn], unit: NameColumn | None) -> NameColumn:
        chosen, headings = self.trial, self.table.headings
        trial = NameColumn.joined([columns[k] for k in chosen])
        for k in dict.fromkeys(self._named(AROUND_TRIALS) + self._named(_CONDITIONS)):
            if (name := shared_name(trial, columns[k])) is None:
                continue
            wider = [*chosen[: -len(self.trial)], k, *self.trial]
            found = f"{headings[chosen[-1]]} {name} appears under more than one {headings[k]}"
            # Where each unit has a session of its own, equal numbers join them on purpose.
            is_of_units = unit is not None and shared_name(unit, columns[k]) is None
            is_session = words_in(headings[k]) & AROUND_TRIALS and not is_of_units
            if is_session and self.request.options.trial_column is None:
                self.request.note(
                    f"{found}, so the trials go by both; if they are the same trial, set "
                    f"trial_column = {as_list(self.table, chosen)}"
                )
                chosen, trial = wider, NameColumn.joined([columns[each] for each in wider])
            else:
                self.request.note(
                    f"{found}, and was read as one; if they differ, set "
                    f"trial_column = {as_list(self.table, wider)}"
                )
        return trial


def shared_name(column: NameColumn, group: NameColumn) -> str | None:
    """Return a name that appears in more than one group."""
    stated = ~(column.is_blank() | group.is_blank())
    codes, groups = column.codes[stated], group.codes[stated]
    one_group = np.zeros(len(column.names), groups.dtype)
    one_group[codes] = groups
    other = one_group[codes] != groups
    return column.names[codes[other.argmax()]] if other.any() else None


def _all_start_alike(unit: NameColumn, channel: NameColumn) -> bool:
    """Whether most channels have the same unit, as when each numbers its own from 0 or 1."""
    pairs = np.unique(unit.codes.astype(np.int64) * len(channel.names) + channel.codes)
    units = (pairs // len(channel.names))[np.array(unit.names)[pairs // len(channel.names)] != ""]
    return bool(2 * np.bincount(units).max() > len(channel.names))


def name_units(
    table: Table,
    request: ReadRequest,
    usual: Sequence[str | None] = (*UNIT_NAMES, None, "name", "names", "id"),
) -> list[str] | None:
    """Name the units of a table that has a row for each; no two are given the same name.

    Without `unit_column`, the first of the `usual` columns does; None is any name for a unit.
    """
    headings, choice = table.headings, request.choice("unit_column")
    given = choice.named(UNIT) or ()
    if given and (not choice.is_optional or candidates(headings, UNIT, given[0])):
        chosen = choice.find_all(headings, UNIT)
    else:
        named = [k for name in usual for k in candidates(headings, UNIT, name)]
        chosen = [k for k in named if "" not in table.names(k).names][:1]
    if not chosen:
        return None
    names = table.names(*chosen).spelled()
    if len(set(names)) == len(names):
        return names
    twice = next(name for name in names if names.count(name) > 1)
    others = [k for k in table.others(*chosen) if words_in(headings[k]) & AROUND_UNITS]
    tries = [[k, *chosen] for k in others] + [[*others, *chosen]]
    for columns in tries:
        wider = table.names(*columns).spelled()
        if len(set(wider)) == len(wider) and "" not in wider:
            request.note(f"two units are called {twice!r}, so they go by {as_list(table, columns)}")
            return wider
    request.note(
        f"two units are called {twice!r}, so each has its row added to its name; to name them "
        "by other columns, set unit_column"
    )
    return [f"{name}/{row}" for row, name in enumerate(names)]


def good_units(table: Table, n_units: int, request: ReadRequest, *, drops_noise: bool) -> Bools:
    """Return which units of a table to keep, by its column `quality`."""
    columns = candidates(table.headings, QUALITY)
    if not columns or not (drops_noise or request.options.quality):
        return np.ones(n_units, bool)
    return of_quality(table.names(columns[0]).spelled(), request)


def of_quality(qualities: Sequence[str], request: ReadRequest) -> Bools:
    """Return which units to keep: those of the quality asked for, or else all but noise."""
    asked = request.take("quality")
    found = [quality.casefold() or "unsorted" for quality in qualities]
    wanted = set(found) - {"noise"} if asked is None else {word.casefold() for word in asked}
    if found and wanted.isdisjoint(found):
        raise InputError(
            f"no unit has the quality {listing(asked or ['to be used'])}; set quality to some of: "
            f"{listing(sorted(set(found)))}"
        )
    return np.array([quality in wanted for quality in found], bool)
