"""`ReadOptions`: the keys that say how to read a data file.

The validators at the top accept the short forms that people write, such as "s" for a time unit or
one word for a list. The docstrings of the fields are shown to users in the reference.
"""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from spikeplast.data import Name
from spikeplast.parameters import Parameters
from spikeplast.units import Duration, Rate, Time
from ..text.headings import TIME_UNITS


def _as_duration(value: object) -> object:
    """Convert a word such as "s", or a sampling rate, to the duration of a time of 1."""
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


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError('unknown encoding; write one such as "cp1251" or "shift_jis"') from None
    return name


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _numbers_as_text(value: object) -> object:
    """Accept `2` for "2": the columns of a table without a header are named by number."""
    if isinstance(value, list | tuple):
        return [_numbers_as_text(each) for each in value]
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


TimeUnit = Annotated[Duration, BeforeValidator(_as_duration)]
Column = Annotated[str, BeforeValidator(_numbers_as_text)]
Columns = Annotated[str | tuple[str, ...], BeforeValidator(_numbers_as_text)]


class ReadOptions(Parameters):
    """The keys of `[data]` that `spikeplast.load` takes too."""

    window: tuple[Time, Time] | None = None
    """The part of each trial to use, or the time around each event: from one up to the other."""
    classes: tuple[Name, ...] | None = None
    """The labels to keep. Of two, the neuron stays silent for the first."""
    time_unit: TimeUnit | None = None
    """What a time of 1, or a raster's bin, is: "s", "ms", a step as "0.1 ms", or "30 kHz"."""
    trial_column: Columns | None = None
    """The column or array with each spike's trial; or several, as in ["block", "trial"]."""
    unit_column: Columns | None = None
    """The column, array or annotation that names the units; or several, or [] for one unit."""
    time_column: Column | None = None
    """The column or array with the spike times, or with the times of a raster's bins."""
    count_column: Column | None = None
    """In a table with a row for each bin, the column with its number of spikes; "" for none."""
    label_column: Column | None = None
    """The column, array or annotation with the labels; with `events`, a column of that table."""
    groups: Column | None = None
    """The column with the blocks, days or speakers that folds keep apart; or "file"."""
    events: Path | None = None
    """A table with a row for each trial: its label and, to cut a recording, its time."""
    event_column: Column | None = None
    """The column of `events`, or of an NWB trials table, with the times that become 0."""
    event_time_unit: TimeUnit | None = None
    """The unit of the times in `events`, if their header has none."""
    event_origin: Literal["recording", "trial"] | None = None
    """Whether `event_column` counts from the start of the recording, or of its own trial."""
    intervals: str | None = None
    """The NWB intervals table, the neo Event or Epoch, or the sheet that holds the trials."""
    drop_incomplete: bool = False
    """Leave out the trials that lack a label, an event or another value, in place of refusing."""
    unobserved: Literal["trials", "units", "silent"] | None = None
    """What to leave out where a unit was not observed; by default, whichever loses least."""
    quality: Annotated[tuple[str, ...], BeforeValidator(_as_list)] | None = None
    """The clusters to keep, as in ["good"]; by default all but "noise"."""
    join: Literal["units", "trials", "pseudopopulation"] | None = None
    """Whether several files hold further units, further trials, or units recorded apart."""
    variable: Columns | None = None
    """The array, struct or sheet to read; for one array or column a unit, a list or "sig*"."""
    values: Literal["times", "counts"] | None = None
    """What the numbers of an array are, where they could be either."""
    count_from: Literal[0, 1] | None = None
    """The number of the first trial or unit, where numbers point into a list of labels or names."""
    axes: tuple[Literal["trial", "unit", "time", "label"], ...] | None = None
    """The order of an array's axes; for a text file, ["trial", "time"] makes each line a trial."""
    t_start: Time | None = None
    """The time of a raster's first bin, if it is not 0."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of a text file that is neither Unicode nor Western, as in "cp1251"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers leave it open."""
    neo_io: str | None = None
    """The neo class to read the file with, as in "Spike2IO", if its extension does not tell."""
    allow_pickle: bool = False
    """Open pickles. They can run any code, so allow this only for files that you made."""
