"""`ReadRequest`: the user's options and limits, which every reader receives.

The request also collects what the readers find out: which keys they used, which trials have
errors, and the groups of the trials. A "key" is an option in `[data]` or an argument of `sp.load`.
A "time unit" is always a number: the milliseconds that a time of 1 in the file stands for.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError, note
from spikeplast.limits import Limits
from ..text.headings import ColumnChoice
from ..text.numbers import is_missing
from .groups import TrialGroups
from .options import ReadOptions

NO_LABEL = "(none)"
"""The label of a trial without one, until that trial is left out."""
SECOND = 1e3
"""In ms; NWB, ALF and pynapple count in seconds."""
_BYTES_PER_SPIKE_READ = 80  # an estimate, with the copies made while reading
# Where a key has no effect, the user gets a note. For these keys it is an error, since the data
# would differ from what the user asked for.
_ONLY_FOR = {
    "quality": "units that have a quality label, as from Kilosort or phy",
    "count_column": "tables with a row for each bin",
    "event_origin": "events that have a start time beside them",
    "join": "several files",
}
_ALWAYS_USED = ("groups", "window", "classes", "events", "allow_pickle", "drop_incomplete")


@dataclass(frozen=True)
class ReadRequest:
    """The options and limits for reading. Copies share the sets, the dict and `groups`."""

    options: ReadOptions = field(default_factory=ReadOptions)
    limits: Limits = field(default_factory=Limits)
    keys_are_inherited: bool = False
    """The keys were written for the training data, and this is a new file to test or predict on.

    A key that does not fit this file is then ignored.
    """
    has_events: bool = False
    """The labels come from the user's `events` or `label`, and not from this file."""
    n_labels: int | None = None
    """The number of those labels, if they have no times. The data must have that many trials."""
    join: str | None = None
    """How the file is joined with others, if it is one of several."""
    group_column: str | None = None
    """The column with the groups of the trials, if it is to be looked for in this file."""
    place: str = ""
    """The file that is being read, or "" for an object in memory."""
    used: set[str] = field(default_factory=set)
    """The keys that had an effect."""
    trial_errors: dict[str, str] = field(default_factory=dict)
    """An error message by the name of its trial. It is raised only if that trial is kept."""
    groups: TrialGroups = field(default_factory=TrialGroups)
    noted: set[str] = field(default_factory=set)
    """The notes that the user has been given."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The names or patterns in `variable`, which may be one or a list."""
        given = self.options.variable or ()
        return (given,) if isinstance(given, str) else given

    def at(self, place: object) -> Self:
        """Return the request for one of its files."""
        return replace(self, place=str(place))

    def changed(self, **options: object) -> Self:
        return replace(self, options=self.options.replace(**options))

    def mark_used(self, key: str) -> None:
        self.used.add(key)

    def use_axes(self) -> tuple[str, ...] | None:
        self.mark_used("axes")
        return self.options.axes

    def use_values(self) -> str | None:
        self.mark_used("values")
        return self.options.values

    def check_used(self, keys: Iterable[str]) -> None:
        """Tell the user which of these keys were given and had no effect."""
        for key in keys:
            if getattr(self.options, key, None) is None or key in self.used or key in _ALWAYS_USED:
                continue
            if self._must_have_effect(key):
                raise InputError(f"{key} is only for {_ONLY_FOR[key]}; leave it out")
            self.note_unused(key)

    def _must_have_effect(self, key: str) -> bool:
        if key != "quality":
            return key in _ONLY_FOR
        # Units without a quality label count as "unsorted", so asking for those keeps all of them.
        keeps_all = "unsorted" in [word.casefold() for word in self.options.quality or ()]
        # Release 0.1 accepted `quality` for any object in memory, and for any file to predict on.
        was_accepted = not self.place or self.keys_are_inherited
        return not keeps_all and not was_accepted

    def ignoring(self, key: str) -> Self:
        """Return the request without a key that does not apply here, and tell the user."""
        if not self.keys_are_inherited:
            self.note_unused(key)
        return self.changed(**{key: None})

    def note_unused(self, key: str) -> None:
        self.mark_used(key)
        self.note(f"{key} has no effect on these data; leave it out")

    def note(self, message: str) -> None:
        """Warn the user. With several files, each message is given only for the first."""
        if message not in self.noted:
            self.noted.add(message)
            note(self.with_place(message))

    def with_place(self, message: str) -> str:
        return f"{self.place}: {message}" if self.place else message

    def choice(self, *keys: str) -> ColumnChoice:
        """Return the user's names for these columns."""
        given = {key: getattr(self.options, key) for key in keys}
        return ColumnChoice(given, is_optional=self.keys_are_inherited, used=self.used)

    def spike_columns(self) -> ColumnChoice:
        label = () if self.has_events else ("label_column",)
        return self.choice("trial_column", "unit_column", "time_column", *label)

    def find_groups(self, headings: Sequence[str]) -> int | None:
        """Return the position of the column with the groups, if it is wanted and among these."""
        return self.groups.find_column(headings, self.group_column)

    def rename_trials(self, old_names: Array, new_names: Array) -> None:
        """Keep the recorded errors and groups with their trials when the trials are renamed."""
        for by_trial in (self.trial_errors, self.groups.by_trial):
            renamed = {
                str(new): by_trial[str(old)]
                for old, new in zip(old_names, new_names, strict=True)
                if str(old) in by_trial
            }
            by_trial.clear()
            by_trial.update(renamed)

    def time_unit(self, stated: float | None, what: str, key: str = "time_unit") -> float:
        """Return the time unit, in ms. The file's own (`stated`) and the user's must agree.

        `what` names the times in a message, and `key` is the option that gives their unit.
        """
        self.mark_used(key)
        given: float | None = getattr(self.options, key)
        if stated is None:
            if given is None:
                raise InputError(
                    f'{what} has no time unit, and none is guessed; set {key} to "s", "ms", or '
                    'the length of a step, as in "0.1 ms"'
                )
            return float(given)
        if given is not None and not self.keys_are_inherited and not math.isclose(given, stated):
            raise InputError(
                f'{what} is in units of {stated:g} ms, but {key} = "{given!r}"; leave {key} out, '
                "or correct the file"
            )
        return stated

    def check_spike_memory(self, n_spikes: float) -> None:
        self.limits.check_memory(_BYTES_PER_SPIKE_READ * n_spikes)

    def label(self, text: str) -> str:
        """Return a label as it is written in `classes`, so that "1.0" matches "1".

        A missing value, such as "NA", becomes "" unless `classes` lists it.
        """
        classes = self.options.classes or ()
        if text in classes:
            return text
        if "." in text and (number := _number(text)) is not None:
            return next((name for name in classes if _number(name) == number), text)
        return "" if is_missing(text) else text

    def labels(self, texts: Sequence[str], where: Callable[[int], str]) -> list[str] | None:
        """Return each trial's label, or None if no trial has one.

        A missing label is an error, unless its trial will be left out. `where` returns the start of
        the error message for the trial at a position.
        """
        label_of = {text: self.label(text) for text in set(texts)}
        labels = [label_of[text] for text in texts]
        if not any(labels):
            return None
        options = self.options
        if "" in labels and not (
            options.classes or options.drop_incomplete or self.keys_are_inherited
        ):
            raise InputError(
                f"{where(labels.index(''))}, or a missing value such as NA; fill it in, or leave "
                "such trials out with drop_incomplete = true"
            )
        return [label or NO_LABEL for label in labels]

    def trial_labels(self, texts: Sequence[str]) -> list[str] | None:
        """Like `labels`, for trials that messages name by their positions."""
        return self.labels(texts, "trial {} has an empty label".format)

    def is_wanted(self, label: str | None) -> bool:
        """Whether a trial with this label is among the classes asked for."""
        if label == NO_LABEL and self.options.drop_incomplete:
            return False
        return label is None or self.options.classes is None or label in self.options.classes


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def in_ms(times: Array, time_unit: float) -> Floats:
    """Convert times so that 0.0003 s is 0.3 ms exactly, as it would be if written in ms."""
    converted = np.asarray(times, dtype=np.float64)
    if time_unit == 1:
        return converted
    with np.errstate(over="ignore"):
        converted = converted * time_unit
        return converted.round(9, out=converted)
