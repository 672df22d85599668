"""Find the trial, the unit and the label of each row of a table.

`NameColumns` finds the columns, and `RowNames` holds what they say. One column is not always
enough: trial numbers may start again in each session, and unit numbers on each tetrode. The name is
then made from several columns, as in "2/7". Columns are given by their positions. In a
`NameColumn`, row r has the text `names[codes[r]]`.
The functions at the end name the units of a table with a row for each, and select them by quality.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spikeplast.arrays import Bools
from spikeplast.errors import InputError, listing
from spikeplast.io.text.headings import LABEL, QUALITY, TRIAL, UNIT, candidates, words_of
from ..request import ReadRequest
from .table import DataTable, NameColumn

_SESSIONS = {"session", "block", "day", "date", "run", "recording", "experiment", "file"}
_ANIMALS = {"subject", "animal", "mouse", "rat", "monkey", "patient"}
SESSION_WORDS = _SESSIONS | _ANIMALS
"""Words in the heading of a column under which the trial numbers may start again."""
_CONDITIONS = {*LABEL.names, "cond", "task", "direction", "orientation", "contrast", "intensity"}
# A neuron has only one of these places. Channels differ: one neuron may be seen on several.
_PLACES = {"tetrode", "tt", "shank", "probe", "area", "region", "structure", "population", "pop"}
_PLACES |= {"hemisphere", "layer", "array", "site", "well", "location", "nucleus"}
CHANNELS = {"channel", "chan", "ch", "electrode", "elec"}
LOCATION_WORDS = _PLACES | CHANNELS
"""Words in the heading of a column under which the unit numbers may start again."""
UNIT_NAMES = ("unit_name", "unit_names")
TRIAL_NAMES = ("trial_name", "trial_names")


def words_in(heading: str) -> set[str]:
    """Return the words of a heading, without their plural endings."""
    # "class" and "stimulus" are no plurals.
    return {word if word in LABEL.names else word.removesuffix("s") for word in words_of(heading)}


def as_list(table: DataTable, columns: Sequence[int]) -> str:
    """Write the headings of these columns as a TOML list, for a message."""
    return json.dumps([table.headings[k] for k in columns], ensure_ascii=False)


@dataclass(frozen=True)
class RowNames:
    """Each row's trial, unit, label and group; blank where a cell is empty or missing."""

    trial: NameColumn | None
    unit: NameColumn | None
    label: NameColumn | None
    group: NameColumn | None
    is_split: bool = False
    """The units were told apart by a column that the user did not name."""


@dataclass(frozen=True)
class NameColumns:
    """The columns of a table that name its rows."""

    table: DataTable
    request: ReadRequest
    trial: list[int]
    unit: list[int]
    label: int | None
    group: int | None

    @classmethod
    def of(cls, table: DataTable, request: ReadRequest) -> "NameColumns":
        """Find the columns by the user's keys, or else by their usual names."""
        choice = request.spike_columns()
        headings = table.headings
        with table.errors_in_header():
            # With events, `trial_column` may be meant for their table alone.
            trial = (choice.optional() if request.has_events else choice).find_all(headings, TRIAL)
            unit = choice.find_all(headings, UNIT)
            has_labels = request.keys_are_inherited or not request.has_events
            return cls(
                table=table,
                request=request,
                trial=trial,
                unit=unit,
                label=choice.find(headings, LABEL) if has_labels else None,
                group=request.find_groups(headings),
            )

    @property
    def own(self) -> list[int]:
        if self.label is None:
            return [*self.trial, *self.unit]
        return [*self.trial, *self.unit, self.label]

    @property
    def needed(self) -> list[int]:
        """`own`, and the columns under which the numbers of trials or units may start again."""
        for_trials = self._named(SESSION_WORDS | _CONDITIONS) if self.trial else []
        for_units = self._named(LOCATION_WORDS | SESSION_WORDS) if self.unit else []
        return list(dict.fromkeys([*self.own, *for_trials, *for_units]))

    @property
    def to_read(self) -> list[int]:
        needed = self.needed
        if self.group is None or self.group in needed:
            return needed
        return [*needed, self.group]

    def _named(self, words: set[str]) -> list[int]:
        headings = self.table.headings
        fitting = [k for k in self.table.others(*self.own) if words & words_in(headings[k])]
        return [k for k in fitting if not words_in(headings[k]) & {"time", "t", "timestamp"}]

    def names(self, read: Mapping[int, NameColumn]) -> RowNames:
        """Name the rows, from the columns `to_read`."""
        columns = {k: column.without_missing() for k, column in read.items()}
        unit_columns = self._unit_columns(columns) if self.unit else []
        unit = NameColumn.joined([columns[k] for k in unit_columns]) if self.unit else None
        trial = self._trials(columns, unit) if self.trial else None
        label = None
        if self.label is not None:
            codes, names = read[self.label]
            label = NameColumn.merged(codes, [self.request.label(name) for name in names])
        return RowNames(
            trial=trial,
            unit=unit,
            label=label,
            group=None if self.group is None else columns.get(self.group),
            is_split=unit_columns != self.unit,
        )

    def _unit_columns(self, columns: Mapping[int, NameColumn]) -> list[int]:
        """Return the columns of the units, with any under which their numbers start again."""
        chosen = self.unit
        headings = self.table.headings
        for k in self._named(_PLACES) + self._named(CHANNELS) + self._named(SESSION_WORDS):
            unit = NameColumn.joined([columns[each] for each in chosen])
            name = None if k in chosen else shared_name(unit, columns[k])
            if name is None:
                continue
            words = words_in(headings[k])
            extended = [*chosen[: -len(self.unit)], k, *self.unit]
            restarts = words & _PLACES or (words & CHANNELS and _all_start_alike(unit, columns[k]))
            found = f"{headings[chosen[-1]]} {name} appears under more than one {headings[k]}"
            if restarts and self.request.options.unit_column is None:
                self.request.note(
                    f"{found}, so the units are named by both; if they are the same neurons, set "
                    f"unit_column = {as_list(self.table, chosen)}"
                )
                chosen = extended
            elif not words & {"block", "run"}:
                self.request.note(
                    f"{found}, and was read as one; if they differ, set "
                    f"unit_column = {as_list(self.table, extended)}"
                )
        return chosen

    def _trials(self, columns: Mapping[int, NameColumn], unit: NameColumn | None) -> NameColumn:
        """Name the trials, adding the columns under which their numbers start again."""
        chosen = self.trial
        headings = self.table.headings
        trial = NameColumn.joined([columns[k] for k in chosen])
        for k in dict.fromkeys(self._named(SESSION_WORDS) + self._named(_CONDITIONS)):
            name = shared_name(trial, columns[k])
            if name is None:
                continue
            extended = [*chosen[: -len(self.trial)], k, *self.trial]
            found = f"{headings[chosen[-1]]} {name} appears under more than one {headings[k]}"
            # Where each unit has a session of its own, equal numbers join them on purpose.
            is_property_of_units = unit is not None and shared_name(unit, columns[k]) is None
            is_session = words_in(headings[k]) & SESSION_WORDS and not is_property_of_units
            if is_session and self.request.options.trial_column is None:
                self.request.note(
                    f"{found}, so the trials are named by both; if they are the same trial, set "
                    f"trial_column = {as_list(self.table, chosen)}"
                )
                chosen = extended
                trial = NameColumn.joined([columns[each] for each in extended])
            else:
                self.request.note(
                    f"{found}, and was read as one; if they differ, set "
                    f"trial_column = {as_list(self.table, extended)}"
                )
        return trial


def shared_name(column: NameColumn, other: NameColumn) -> str | None:
    """Return a name in `column` whose rows differ in the column `other`, if there is one."""
    stated = ~(column.is_blank() | other.is_blank())
    codes = column.codes[stated]
    other_codes = other.codes[stated]
    # Keep one value of `other` for each name, and look for a row with another.
    kept = np.zeros(len(column.names), other_codes.dtype)
    kept[codes] = other_codes
    differs = kept[codes] != other_codes
    return column.names[codes[differs.argmax()]] if differs.any() else None


def _all_start_alike(unit: NameColumn, channel: NameColumn) -> bool:
    """Whether most channels have the same unit, as when each numbers its own from 0 or 1."""
    pairs = np.unique(unit.codes.astype(np.int64) * len(channel.names) + channel.codes)
    units = pairs // len(channel.names)
    units = units[np.array(unit.names)[units] != ""]
    return bool(2 * np.bincount(units).max() > len(channel.names))


def name_units(
    table: DataTable,
    request: ReadRequest,
    usual: Sequence[str | None] = (*UNIT_NAMES, None, "name", "names", "id"),
) -> list[str] | None:
    """Name the units of a table that has a row for each; no two are given the same name.

    Without `unit_column`, the first of the `usual` columns that exists gives the names.
    None in `usual` stands for any usual heading of units, such as "neuron" or "cluster".
    """
    headings = table.headings
    choice = request.choice("unit_column")
    given = choice.named(UNIT) or ()
    if given and (not choice.is_optional or candidates(headings, UNIT, given[0])):
        chosen = choice.find_all(headings, UNIT)
    else:
        named = [k for name in usual for k in candidates(headings, UNIT, name)]
        chosen = [k for k in named if "" not in table.names(k).names][:1]
    if not chosen:
        return None
    names = table.names(*chosen).as_text()
    if len(set(names)) == len(names):
        return names
    twice = next(name for name in names if names.count(name) > 1)
    others = [k for k in table.others(*chosen) if words_in(headings[k]) & LOCATION_WORDS]
    tries = [[k, *chosen] for k in others] + [[*others, *chosen]]
    for columns in tries:
        extended = table.names(*columns).as_text()
        if len(set(extended)) == len(extended) and "" not in extended:
            request.note(
                f"two units are called {twice!r}, so they are named by {as_list(table, columns)}"
            )
            return extended
    request.note(
        f"two units are called {twice!r}, so each has its row added to its name; to name them "
        "by other columns, set unit_column"
    )
    return [f"{name}/{row}" for row, name in enumerate(names)]


def good_units(table: DataTable, n_units: int, request: ReadRequest, *, drops_noise: bool) -> Bools:
    """Return which units to keep by `quality`; without that key, noise goes if `drops_noise`."""
    columns = candidates(table.headings, QUALITY)
    if not columns or not (drops_noise or request.options.quality):
        return np.ones(n_units, bool)
    return of_quality(table.names(columns[0]).as_text(), request)


def of_quality(qualities: Sequence[str], request: ReadRequest) -> Bools:
    """Return which units to keep: those of the quality asked for, or else all but noise."""
    request.mark_used("quality")
    asked = request.options.quality
    found = [quality.casefold() or "unsorted" for quality in qualities]
    wanted = set(found) - {"noise"} if asked is None else {word.casefold() for word in asked}
    if found and wanted.isdisjoint(found):
        raise InputError(
            f"no unit has the quality {listing(asked or ['to be used'])}; set quality to some of: "
            f"{listing(sorted(set(found)))}"
        )
    return np.array([quality in wanted for quality in found], bool)
