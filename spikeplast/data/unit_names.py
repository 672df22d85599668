"""Map unit names to input indices, for training data and for new data."""

import re
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Bools, Ints
from spikeplast.errors import InputError, listing, note
from .base import is_whole, natural_order

# Gaps among unit numbers are silent units, unless there are so many that the numbers are codes.
_ALWAYS_POSITIONS = 100
_MOST_PLACES_PER_UNIT = 4
_SPELLED_NUMBER = re.compile(r"(?:unit|neuron|cell|cluster)?[ _#-]*(\d{1,18})", re.IGNORECASE)


def numbered(n_units: int) -> tuple[str, ...]:
    """Return the names of units that have only numbers."""
    return tuple(map(str, range(n_units)))


def number_units(names: Sequence[str]) -> tuple[Ints, tuple[str, ...]]:
    """Return the input index of each name, and all units, the silent numbered ones included."""
    if all(is_whole(name) and int(name) >= 0 for name in names):
        numbers = np.array([int(name) for name in names], dtype=np.int64)
        n_places = int(numbers.max(initial=0)) + 1
        if n_places <= max(_ALWAYS_POSITIONS, _MOST_PLACES_PER_UNIT * len(names)):
            return numbers.astype(np.int32), numbered(n_places)
        names = [str(number) for number in numbers]
    return sort_units(names)


def sort_units(names: Sequence[str]) -> tuple[Ints, tuple[str, ...]]:
    """Return the input index of each name, and the distinct names in natural order."""
    units = tuple(sorted(set(names), key=natural_order))
    position = {name: index for index, name in enumerate(units)}
    return np.array([position[name] for name in names], dtype=np.int32), units


def match_units(
    units: tuple[str, ...], fired: Bools, known: tuple[str, ...], former: tuple[str, ...] = ()
) -> Ints:
    """Return each unit's index among the `known` ones; only silent ones may be unknown.

    `former` holds the names that version 0.1 gave these units, which its runs still use.
    """
    ours, theirs = units, known
    is_former = known in (former, number_units(list(dict.fromkeys(former)))[1])
    if former and is_former and set(units) != set(known):
        note(f"the training has the units under plainer names: {units[-1]} is its {former[-1]}")
        ours = former
    elif set(units).isdisjoint(known):
        ours, theirs = _as_numbers(units), _as_numbers(known)
    if set(ours).isdisjoint(theirs) and len(units) == len(known):
        counted = numbered(len(known))
        other = theirs if ours == counted else ours
        if counted in (ours, theirs) and not any(map(is_whole, other)):
            note(
                "the units have names in one file and only numbers in the other, so they were "
                f"matched in order: {units[0]} is {known[0]}, and {units[-1]} is {known[-1]}"
            )
            ours = theirs
    position = {name: index for index, name in enumerate(theirs)}
    places = np.array([position.get(name, -1) for name in ours], dtype=np.int64)
    unknown = [units[index] for index in np.flatnonzero(fired & (places < 0))]
    if unknown:
        raise InputError(
            f"the training never saw unit {listing(unknown)}; its units are {listing(known)}. "
            "Remove or rename the others"
        )
    return places


def _as_numbers(names: tuple[str, ...]) -> tuple[str, ...]:
    """Read "unit7" as "7", if all names are like that and stay distinct."""
    numbers = tuple(str(int(m[1])) for name in names if (m := _SPELLED_NUMBER.fullmatch(name)))
    return numbers if len(set(numbers)) == len(names) else names
