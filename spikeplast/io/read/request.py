"""One reading of a user's data: its options and limits, and what came up on the way."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.errors import InputError, note
from spikeplast.limits import Limits
from ..text.headings import ColumnChoice
from ..text.numbers import is_missing
from .options import ReadOptions

NO_LABEL = "(none)"
SECOND = 1e3
"""In ms; NWB, ALF and pynapple count in seconds."""
_BYTES_PER_SPIKE_READ = 80
# Ignoring one of these keys would change the data, so it is an error. Other keys get a note.
_ONLY_FOR = {
    "quality": "units that have a verdict, as from Kilosort or phy",
    "variable": "files with several arrays or sheets",
    "t_start": "rasters",
    "axes": "arrays, and text without a header",
    "count_column": "tables with a row for each bin",
    "event_origin": "events that have a start time beside them",
    "join": "several files",
}
_ALWAYS_USED = ("groups", "window", "classes", "events", "allow_pickle", "drop_incomplete")


@dataclass(frozen=True)
class ReadRequest:
    """The options and limits for reading. Copies share `used`, `faults` and `noted`."""

    options: ReadOptions = field(default_factory=ReadOptions)
    limits: Limits = field(default_factory=Limits)
    inherited: bool = False
    """The options were written for another file, so what this file says comes first."""
    has_events: bool = False
    """The labels will come from a table of their own."""
    n_labels: int | None = None
    """The rows of that table, if it has no times, so that the data must be in trials."""
    join: str | None = None
    """How the file is joined with others, if it is one of several."""
    for_groups: bool = False
    """The file is read a second time, with the column of the groups in the place of the labels."""
    place: str = ""
    """The file that is being read."""
    used: set[str] = field(default_factory=set)
    """The keys that had an effect."""
    faults: dict[str, str] = field(default_factory=dict)
    """What each trial lacks, by its name. This is an error only if the trial is kept."""
    noted: set[str] = field(default_factory=set)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names or patterns in `variable`, which may be one or a list."""
        given = self.options.variable or ()
        return (given,) if isinstance(given, str) else given

    def at(self, place: object) -> Self:
        """Return the request for one of its files."""
        return replace(self, place=str(place))

    def changed(self, **options: Any) -> Self:
        """Return the request with other options."""
        return replace(self, options=self.options.replace(**options))

    def take(self, key: str) -> Any:
        """Return an option, and remember that it had its effect."""
        self.used.add(key)
        return getattr(self.options, key)

    def check_used(self, keys: Iterable[str]) -> None:
        """Point out which of these keys were given and had no effect."""
        for key in keys:
            if getattr(self.options, key, None) is None or key in (*self.used, *_ALWAYS_USED):
                continue
            if key in _ONLY_FOR:
                raise InputError(f"{key} is only for {_ONLY_FOR[key]}; leave it out")
            self.note(f"{key} has no effect on these data; leave it out")

    def note(self, message: str) -> None:
        """Tell the user of a choice; of several files, only for the first that it concerns."""
        if message not in self.noted and not self.for_groups:
            self.noted.add(message)
            note(self.placed(message))

    def placed(self, message: str) -> str:
        """Put the file before a message."""
        return f"{self.place}: {message}" if self.place else message

    def choice(self, *keys: str) -> ColumnChoice:
        """Return the user's names for these columns."""
        given = {key: getattr(self.options, key) for key in keys}
        return ColumnChoice(given, self.inherited, self.used)

    def spike_columns(self) -> ColumnChoice:
        """Return the user's names for the columns of the spike table."""
        label = () if self.has_events else ("label_column",)
        return self.choice("trial_column", "unit_column", "time_column", *label)

    def tick(self, stated: float | None, what: str, key: str = "time_unit") -> float:
        """Return the ms in one unit of a file's times, from what the file and the user state."""
        given = self.take(key)
        if stated is None:
            if given is None:
                raise InputError(
                    f'{what} has no time unit, and none is guessed; set {key} to "s", "ms", or '
                    'the length of a step, as in "0.1 ms"'
                )
            return float(given)
        if given is not None and not self.inherited and not math.isclose(given, stated):
            raise InputError(
                f'{what} is in units of {stated:g} ms, but {key} = "{given!r}"; leave {key} out, '
                "or correct the file"
            )
        return stated

    def reserve(self, n_spikes: float) -> None:
        """Check, before reading, that this many spikes fit within the memory limit."""
        self.limits.check_memory(_BYTES_PER_SPIKE_READ * n_spikes)

    def label(self, text: str) -> str:
        """Return a label as `classes` spells it, and "" for a missing value that it leaves out."""
        classes = self.options.classes or ()
        if text in classes:
            return text
        if "." in text and (number := _number(text)) is not None:
            return next((name for name in classes if _number(name) == number), text)
        return "" if is_missing(text) else text

    def labels(self, texts: Sequence[str], where: Callable[[int], str]) -> list[str] | None:
        """Return each trial's label. Some may be missing if those trials will be left out."""
        spelled = {text: self.label(text) for text in set(texts)}
        labels = [spelled[text] for text in texts]
        if not any(labels):
            return None
        options = self.options
        if "" in labels and not (options.classes or options.drop_incomplete or self.inherited):
            raise InputError(
                f"{where(labels.index(''))}, or a missing value such as NA; fill it in, or leave "
                "such trials out with drop_incomplete = true"
            )
        return [label or NO_LABEL for label in labels]

    def trial_labels(self, texts: Sequence[str]) -> list[str] | None:
        """Return `labels` for trials that go by their positions."""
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


def in_ms(times: Array, tick: float) -> Floats:
    """Convert times so that 0.0003 s is 0.3 ms exactly, as it would be if written in ms."""
    converted = np.asarray(times, dtype=np.float64)
    if tick == 1:
        return converted
    with np.errstate(over="ignore"):
        converted = converted * tick
        return converted.round(9, out=converted)
