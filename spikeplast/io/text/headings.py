"""Recognise columns and arrays by their names ("headings").

A `Role` is what a column is for, such as the trial or the spike time, with the names that people
usually give it. `candidates` finds the headings that fit a role, ignoring case, punctuation and
words such as "id". `ColumnChoice` does the same, but prefers the names that the user gave with keys
such as `time_column`.
"""

import fnmatch
import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from spikeplast.errors import InputError, listing, suggest

TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "usec", "microseconds"), 1e-3),
    **dict.fromkeys(("min", "minutes"), 6e4),
}
"""The ms in each unit."""

_STEP_WORDS = ("sample", "samples", "step", "steps", "frame", "frames", "tick", "ticks")
_IGNORED_WORDS = ("in", "id", "ids", "index", "idx", "no", "nr", "num", "number", "name")


class Role(NamedTuple):
    """What a column is for. Its names are in lower case, without spaces or a plural "s"."""

    key: str | None
    """The key of `[data]` with which the user can name the column."""
    names: tuple[str, ...]
    """The usual names. The first is preferred to the others."""
    is_time: bool = False
    """The heading may also have a time unit, as in "time_ms"."""
    rare: tuple[str, ...] = ()
    """Names that count only where none of the others is found, the likeliest first."""


class FieldPath(str):
    """The name of an array within a struct or group, such as `spikes.times`."""

    first_axis: str | None = None
    """For a field of a struct array: "trial" or "unit", if the struct's name tells."""


TRIAL = Role("trial_column", ("trial", "sweep"), rare=("spikestrial", "trl", "repetition", "rep"))
_UNITS = ("unit", "neuron", "cell", "cluster", "spikecluster", "sender", "gid")
UNIT = Role(
    "unit_column",
    _UNITS,
    rare=("spikescluster", "spikesunit", "spikeunit", "clu", "uid", "node", "i"),
)
_TIMES = ("spikestime", "spiketrain", "spktime", "timebin", "bintime", "bin", "spike", "ts", "st")
TIME = Role("time_column", ("time", "spiketime", "timestamp", "t"), is_time=True, rare=_TIMES)
LABEL = Role("label_column", ("label", "class", "condition", "category", "stimulus", "stim"))
_ONSETS = ("time", "eventtime", "onset", "onsettime", "start", "starttime", "tstart", "timestamp")
_STIMULI = ("stimontime", "stimtime", "stimulustime", "stimon", "trialonset", "trialstarttime")
EVENT = Role(
    "event_column",
    (*_ONSETS, "trialstart", "stimonset", "stimulusonset", "t"),
    is_time=True,
    rare=_STIMULI,
)
STOP = Role(None, ("stop", "stoptime", "end", "endtime", "tstop", "trialend"), is_time=True)
DURATION = Role(None, ("duration",), is_time=True)
QUALITY = Role(None, ("quality", "kslabel"))
GROUP = Role("groups", ("group",))


def words_of(heading: str) -> list[str]:
    """Split `spikeTime_ms` or `Spike time (ms)` into lower-case words."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return re.findall(r"[^\W_]+", spaced.casefold())


def without_numbers(name: str) -> str:
    """Replace a name's number, and what follows it, by "#": `sig001a` becomes `sig#`."""
    return re.sub(r"-?\d[^.]*" if isinstance(name, FieldPath) else r"-?\d.*", "#", name)


def are_numbered(names: Sequence[str]) -> bool:
    """Whether these are several names that differ only from their first number on."""
    stems = set(map(without_numbers, names))
    return len(names) > 1 and len(stems) == 1 and "#" in stems.pop()


def axis_named_in(name: str) -> str | None:
    """Return "trial" or "unit" if a name, such as `trials` or `Neuron01`, has such a word."""
    for word in reversed(words_of(re.sub(r"\d", " ", name))):
        if word.removesuffix("s") in TRIAL.names:
            return "trial"
        if word.removesuffix("s") in (*_UNITS, "sig", "channel", "ch"):
            return "unit"
    return None


def time_unit_in_name(heading: str) -> float | None:
    """Return the time unit at the end of a heading, in ms: 1000 for "time_s", None for "time"."""
    words = words_of(heading)
    return TIME_UNITS.get(words[-1]) if words else None


def candidates(headings: Sequence[str], role: Role, given: str | None = None) -> list[int]:
    """Return the positions of the headings that best fit the `given` name, or else the role."""
    found = _fitting(headings, role, given)
    # Try again without the first part of each path, so that `spikes.times` matches `times`.
    shorter = [h.partition(".")[2] if isinstance(h, FieldPath) else "" for h in headings]
    if found or not any(shorter):
        return found
    return candidates([FieldPath(name) for name in shorter], role, given)


def candidate_names(headings: Sequence[str], role: Role, given: str | None = None) -> list[str]:
    return [headings[k] for k in candidates(headings, role, given)]


def _fitting(headings: Sequence[str], role: Role, given: str | None) -> list[int]:
    if given is not None:
        exact = [k for k, heading in enumerate(headings) if heading.strip() == given.strip()]
        wanted = words_of(given)
        if exact or not wanted:
            return exact
        return [k for k, heading in enumerate(headings) if words_of(heading) == wanted]
    ranks = {}
    for k, heading in enumerate(headings):
        rank = _rank(heading, role)
        if rank is not None:
            ranks[k] = rank
    best = min(ranks.values(), default=0)
    return [k for k, rank in ranks.items() if rank == best]


@functools.lru_cache(maxsize=1 << 16)
def _rank(heading: str, role: Role) -> int | None:
    """Rank a heading: 1 to 3 for the first name, 4 for the others, from 5 if rare, else None."""
    words = words_of(heading)
    ignored = (*_IGNORED_WORDS, *TIME_UNITS, *_STEP_WORDS) if role.is_time else _IGNORED_WORDS
    stem = "".join(word for word in words if word not in ignored)
    if stem not in role.names + role.rare:
        stem = stem.removesuffix("s")
    if not stem and role is TIME and set(words) & {"sample", "samples"}:
        return 5 + len(role.rare)
    if stem in role.rare:
        return 5 + role.rare.index(stem)
    if stem not in role.names:
        return None
    if stem != role.names[0]:
        return 4
    if role.is_time:
        # Prefer "time_ms" to "time_s", and that to "time".
        time_unit = time_unit_in_name(heading)
        if time_unit is None:
            return 3
        return 1 if time_unit == 1 else 2
    return 1 if len(words) == 1 else 2


@dataclass(frozen=True)
class ColumnChoice:
    """The columns that the user named, by key; if `is_optional`, they need not exist."""

    given: Mapping[str, str | tuple[str, ...] | None] = field(default_factory=dict)
    is_optional: bool = False
    used: set[str] = field(default_factory=set)
    """Each key whose column is found is added to this set."""

    def optional(self) -> "ColumnChoice":
        return replace(self, is_optional=True)

    def named(self, role: Role) -> tuple[str, ...] | None:
        given = self.given.get(role.key or "")
        return (given,) if isinstance(given, str) else given

    def matches(self, headings: Sequence[str], role: Role) -> list[int]:
        """Return the positions of the headings that could have a role."""
        given = self.named(role)
        if given is None:
            return candidates(headings, role)
        found = [k for name in given for k in candidates(headings, role, name)]
        if given and not found and self.is_optional:
            return candidates(headings, role)
        return found

    def find_all(self, headings: Sequence[str], role: Role) -> list[int]:
        """Return the positions of the columns that together have a role; there may be none."""
        given = self.named(role)
        matches = [candidates(headings, role, name) for name in given or ()]
        if given is not None and all(matches):
            self.used.add(str(role.key))
        elif given is not None and not self.is_optional:
            missing = given[matches.index([])]
            raise InputError(f"{role.key} = {missing!r}: not found; {suggest(missing, headings)}")
        else:
            matches = [candidates(headings, role)]
        for found in matches:
            if len(found) > 1:
                remedy = f"choose one with {role.key}, or rename" if role.key else "rename"
                raise InputError(
                    f"{' and '.join(repr(headings[k]) for k in found)} could each be the "
                    f"{role.names[0]}; {remedy} one"
                )
        return [found[0] for found in matches if found]

    def find(self, headings: Sequence[str], role: Role) -> int | None:
        """Return the position of the one heading that has a role, if any does."""
        return next(iter(self.find_all(headings, role)), None)

    def require(self, headings: Sequence[str], role: Role, noun: str = "column") -> int:
        """Return the position of the one heading that has a role."""
        found = self.find(headings, role)
        if found is None:
            usual = "time_ms" if role.is_time else role.names[0]
            raise InputError(
                f"no {noun} {usual!r} among {listing(repr(each[:40]) for each in headings)}; "
                f"add it, or name the right one with {role.key}"
            )
        return found


def matching(names: Sequence[str], patterns: Sequence[str]) -> list[list[str]]:
    """Return the names that each pattern matches, in whole or by the end of their paths."""
    found = []
    for pattern in patterns:
        names_found = []
        if not re.search("[*?]", pattern):
            names_found = candidate_names(names, TIME, given=pattern)
        if not names_found:
            wildcard = pattern.replace("[", "[[]")  # only * and ? are special
            names_found = [
                name
                for name in names
                if fnmatch.fnmatchcase(name, wildcard) or fnmatch.fnmatchcase(name, f"*.{wildcard}")
            ]
        found.append(names_found)
    return found
