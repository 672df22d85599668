"""The options for reading a data file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from spikeplast.arrays import Array, Floats
from spikeplast.data import Name
from spikeplast.errors import InputError
from spikeplast.limits import Limits
from spikeplast.parameters import Parameters
from spikeplast.units import Duration, Rate, Time
from ..text.headings import TIME_UNITS, ColumnChoice

NO_LABEL = "(none)"
_BYTES_PER_SPIKE_READ = 80


def _tick(value: Any) -> Any:
    """Convert a time unit or a sampling rate to the length of one tick."""
    if not isinstance(value, str):
        return value
    word = value.strip().casefold()
    if word in TIME_UNITS:
        return Time(TIME_UNITS[word])
    if word.endswith("hz"):
        rate = Rate.parse(value)
        return Time(1e3 / rate if rate > 1e-9 else 0)
    if word.isalpha():
        raise ValueError('write "s", "ms", "us", a step such as "0.1 ms", or a rate as "30 kHz"')
    return value


def _codec(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError('unknown encoding; write one such as "cp1251" or "shift_jis"') from None
    return name


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Tick = Annotated[Duration, BeforeValidator(_tick)]


class ReadOptions(Parameters):
    """The keys of `[data]` that `spikeplast.load` takes too."""

    window: tuple[Time, Time] | None = None
    """The part of each trial to use, or the time around each event: from one up to the other."""
    classes: tuple[Name, ...] | None = None
    """The labels to keep. Of two, the neuron stays silent for the first."""
    time_unit: Tick | None = None
    """What a time of 1, or a raster's bin, is: "s", "ms", a step as "0.1 ms", or "30 kHz"."""
    trial_column: str | None = None
    """The column or array with each spike's trial, if it has no usual name."""
    unit_column: str | None = None
    """The column or array with each spike's unit, or the annotation that names a neo train."""
    time_column: str | None = None
    """The column or array with the spike times."""
    label_column: str | None = None
    """The column, array or annotation with the labels; with `events`, a column of that table."""
    events: Path | None = None
    """A table with a row for each trial: its label and, to cut a recording, its time."""
    event_column: str | None = None
    """The column of `events`, or of an NWB trials table, with the times that become 0."""
    event_time_unit: Tick | None = None
    """The unit of the times in `events`, if their header has none."""
    intervals: str | None = None
    """The NWB intervals table, or the neo Event or Epoch, that holds the trials."""
    quality: Annotated[tuple[str, ...], BeforeValidator(_listed)] | None = None
    """The clusters to keep, as in ["good"]; by default all but "noise"."""
    variable: str | None = None
    """The array to read from a .mat or .npz file that has several."""
    axes: tuple[Literal["trial", "unit", "time"], ...] | None = None
    """The order of a raster's axes; for a text file, ["trial", "time"] makes each line a trial."""
    t_start: Time | None = None
    """The time of a raster's first bin, if it is not 0."""
    encoding: Annotated[str, AfterValidator(_codec)] | None = None
    """The code page of a text file that is neither Unicode nor Western, as in "cp1251"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers leave it open."""
    neo_io: str | None = None
    """The neo class to read the file with, as in "Spike2IO", if its extension does not tell."""
    allow_pickle: bool = False
    """Open pickles. They can run any code, so allow this only for files that you made."""


@dataclass(frozen=True)
class ReadRequest:
    """The options and limits for reading one file."""

    options: ReadOptions = field(default_factory=ReadOptions)
    limits: Limits = field(default_factory=Limits)
    inherited: bool = False
    """The options were written for another file, so what this file says comes first."""
    has_events: bool = False
    """The labels will come from a table of their own."""

    def changed(self, **options: Any) -> Self:
        """Return the request with other options."""
        return replace(self, options=self.options.replace(**options))

    def choice(self, *keys: str) -> ColumnChoice:
        """Return the user's names for these columns."""
        return ColumnChoice({key: getattr(self.options, key) for key in keys}, self.inherited)

    def spike_columns(self) -> ColumnChoice:
        """Return the user's names for the columns of the spike table."""
        label = () if self.has_events else ("label_column",)
        return self.choice("trial_column", "unit_column", "time_column", *label)

    def tick(self, stated: float | None, what: str, key: str = "time_unit") -> float:
        """Return the ms in one unit of a file's times, from what the file and the user state."""
        given: Time | None = getattr(self.options, key)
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

    def with_missing_labels(self, labels: Sequence[str]) -> list[str] | None:
        """Allow missing labels if all are missing, or if `classes` will drop those trials."""
        if not any(labels):
            return None
        tolerated = self.options.classes is not None or self.inherited
        return [label or NO_LABEL if tolerated else label for label in labels]


def in_ms(times: Array, tick: float) -> Floats:
    """Convert times so that 0.0003 s is 0.3 ms exactly, as it would be if written in ms."""
    converted = np.asarray(times, dtype=np.float64)
    if tick == 1:
        return converted
    with np.errstate(over="ignore"):
        converted = converted * tick
        return converted.round(9, out=converted)
