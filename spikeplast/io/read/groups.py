"""Collect each trial's group while the data are read.

The key `groups` names a column with the block, day or speaker of each trial. Cross-validation never
splits a group between folds. Every reader that looks for labels also looks for this column, and
adds what it finds to one `TrialGroups`. At the end, `load` gives the groups to the kept trials.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from spikeplast.data import Data
from spikeplast.errors import InputError, suggest
from ..text.headings import GROUP, ColumnChoice
from ..text.numbers import is_missing


@dataclass
class TrialGroups:
    """The groups that have been found so far."""

    by_trial: dict[str, str] = field(default_factory=dict)
    """The name of the group, by the name of the trial."""
    headings_seen: set[str] = field(default_factory=set)
    """All columns that were searched, to suggest one if the user's name matches none."""
    column_exists: bool = False  # it was found, even if all its cells are empty

    def find_column(self, headings: Sequence[str], name: str | None) -> int | None:
        """Return the position of the column `name`, or None if it is not among these."""
        if name is None:
            return None
        self.headings_seen.update(headings)
        choice = ColumnChoice({"groups": name})
        if not choice.matches(headings, GROUP):
            return None
        self.column_exists = True
        return choice.find(headings, GROUP)

    def add(self, trials: Iterable[object], groups: Iterable[str]) -> None:
        """Record a group for each trial. Skip missing values, and trials that have a group."""
        for trial, group in zip(trials, groups, strict=True):
            if not is_missing(group):
                self.by_trial.setdefault(str(trial), group)

    def of(self, trials: Iterable[object]) -> list[str]:
        return [self.by_trial.get(str(trial), "") for trial in trials]

    def merge(self, other: "TrialGroups") -> None:
        """Add the groups of another file that holds the same trials."""
        for trial, group in other.by_trial.items():
            earlier = self.by_trial.setdefault(trial, group)
            if earlier != group:
                raise InputError(
                    f"trial {trial} has the group {group!r}, and {earlier!r} in an earlier file; "
                    'give it one, or set join = "trials" if these are different trials'
                )
        self.column_exists |= other.column_exists

    def attach_to(self, data: Data, column: str) -> Data:
        """Return the data with groups. Every trial must have one."""
        if not self.by_trial and not self.column_exists:
            if not self.headings_seen or column in self.headings_seen:
                raise InputError(
                    f"groups = {column!r}: found no value for each trial; put the groups beside "
                    "the labels"
                )
            raise InputError(
                f"groups = {column!r}: not found; "
                f"{suggest(column, filter(None, self.headings_seen))}"
            )
        return data.with_groups(self.of(data.trials))
