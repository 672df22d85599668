"""Recognise columns and arrays by the names that people give them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spikeplast.errors import InputError, listing, suggest

TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "usec", "microseconds"), 1e-3),
    **dict.fromkeys(("min", "minutes"), 6e4),
}
"""The ms in each unit."""

_TICKS = ("sample", "samples", "step", "steps", "frame", "frames", "tick", "ticks")
_FILLERS = ("in", "id", "ids", "index", "idx", "no", "nr", "num", "number", "name")


class Role(NamedTuple):
    """What a column is for: the key that can name it, and its usual names, the plainest first."""

    key: str | None
    names: tuple[str, ...]
    is_time: bool = False


TRIAL = Role("trial_column", ("trial", "sweep"))
UNIT = Role("unit_column", ("unit", "neuron", "cell", "cluster", "spikecluster", "sender", "gid"))
TIME = Role("time_column", ("time", "spiketime", "timestamp", "spike", "t"), is_time=True)
LABEL = Role("label_column", ("label", "class", "condition", "category", "stimulus", "stim"))
_ONSETS = ("time", "eventtime", "onset", "onsettime", "start", "starttime", "tstart", "timestamp")
EVENT = Role("event_column", (*_ONSETS, "trialstart", "stimonset", "stimulusonset", "t"), True)
STOP = Role(None, ("stop", "stoptime", "end", "endtime", "tstop", "trialend"), is_time=True)
DURATION = Role(None, ("duration",), is_time=True)


def words_of(heading: str) -> list[str]:
    """Split `spikeTime_ms` or `Spike time (ms)` into lower-case words."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return re.findall(r"[^\W_]+", spaced.casefold())


def tick_of(heading: str) -> float | None:
    """Return the ms in the time unit that ends a heading, if one does."""
    words = words_of(heading)
    return TIME_UNITS.get(words[-1]) if words else None


def candidates(headings: Sequence[str], role: Role, given: str | None = None) -> list[int]:
    """Return the positions of the headings that fit a role best; `given` is the user's choice."""
    if given is not None:
        exact = [k for k, heading in enumerate(headings) if heading.strip() == given.strip()]
        wanted = words_of(given)
        return exact or [k for k, each in enumerate(headings) if words_of(each) == wanted != []]
    ranks = {k: rank for k, heading in enumerate(headings) if (rank := _rank(heading, role))}
    return [k for k, rank in ranks.items() if rank == min(ranks.values())]


def _rank(heading: str, role: Role) -> int | None:
    words = words_of(heading)
    ignored = (*_FILLERS, *TIME_UNITS, *_TICKS) if role.is_time else _FILLERS
    stem = "".join(word for word in words if word not in ignored)
    stem = stem if stem in role.names else stem.removesuffix("s")
    if stem not in role.names:
        return None
    if stem != role.names[0]:
        return 4
    if role.is_time:
        return {1.0: 1, None: 3}.get(tick_of(heading), 2)
    return 1 if len(words) == 1 else 2


class ColumnChoice(NamedTuple):
    """The columns that the user named, by key; `inherited` ones need not exist."""

    given: Mapping[str, str | None]
    inherited: bool = False

    def matches(self, headings: Sequence[str], role: Role) -> list[int]:
        """Return the positions of the headings that could play a role."""
        found = candidates(headings, role, self.given.get(role.key or ""))
        return found or (candidates(headings, role) if self.inherited else [])

    def find(self, headings: Sequence[str], role: Role) -> int | None:
        """Return the position of the one heading that plays a role, if any does."""
        found, given = self.matches(headings, role), self.given.get(role.key or "")
        if len(found) > 1:
            remedy = f"choose one with {role.key}, or rename" if role.key else "rename"
            raise InputError(
                f"{' and '.join(repr(headings[k]) for k in found)} could each be the "
                f"{role.names[0]}; {remedy} one"
            )
        if not found and given is not None and not self.inherited:
            raise InputError(f"{role.key} = {given!r}: not found; {suggest(given, headings)}")
        return found[0] if found else None

    def require(self, headings: Sequence[str], role: Role, noun: str = "column") -> int:
        """Return the position of the one heading that plays a role."""
        found = self.find(headings, role)
        if found is None:
            usual = "time_ms" if role.is_time else role.names[0]
            raise InputError(
                f"no {noun} {usual!r} among {listing(repr(each[:40]) for each in headings)}; "
                f"add it, or name the right one with {role.key}"
            )
        return found
