"""Give each recorded unit (a neuron in a data file) the index of a model's input.

For training data, `number_units` and `sort_units` choose the indices. For new data, `match_units`
finds the indices that the same units had in the training.
"""

import re
from collections.abc import Sequence

import numpy as np

from spikeplast.arrays import Bools, Ints
from spikeplast.errors import InputError, listing, note
from .names import is_whole, natural_order

# Unit numbers are used as indices, so a missing number is a silent unit. If that would exceed both
# of these limits, the numbers are only names, such as 1001 and 2001.
_MAX_INPUTS_OF_ANY_NUMBERING = 100
_MAX_INPUTS_PER_UNIT = 4
_SPELLED_NUMBER = re.compile(
    r"(?:unit|neuron|cell|cluster)?[ _#-]*(?P<number>\d{1,18})", re.IGNORECASE
)


def numbered(n_units: int) -> tuple[str, ...]:
    """Return the names of units that have only numbers."""
    return tuple(map(str, range(n_units)))


def number_units(names: Sequence[str]) -> tuple[Ints, tuple[str, ...]]:
    """Return the input index of each name, and the names of all inputs, including silent ones."""
    if all(is_whole(name) and int(name) >= 0 for name in names):
        numbers = np.array([int(name) for name in names], dtype=np.int64)
        n_inputs = int(numbers.max(initial=0)) + 1
        if n_inputs <= max(_MAX_INPUTS_OF_ANY_NUMBERING, _MAX_INPUTS_PER_UNIT * len(names)):
            return numbers.astype(np.int32), numbered(n_inputs)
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
    """Return each unit's index among the `known` units of the training.

    An unknown unit gets -1, and is an error if it has `fired`. `former` holds the names that
    version 0.1 gave to `units`, since runs of that version still use them.
    """
    new_names, known_names = _comparable_names(units, known, former)
    if _match_only_by_order(new_names, known_names):
        note(
            "the units have names in one file and only numbers in the other, so they were "
            f"matched in order: {units[0]} is {known[0]}, and {units[-1]} is {known[-1]}"
        )
        new_names = known_names
    index_of = {name: index for index, name in enumerate(known_names)}
    indices = np.array([index_of.get(name, -1) for name in new_names], dtype=np.int64)
    unknown = [units[index] for index in np.flatnonzero(fired & (indices < 0))]
    if unknown:
        raise InputError(
            f"the training never saw unit {listing(unknown)}; its units are {listing(known)}. "
            "Remove or rename the others"
        )
    return indices


def _comparable_names(
    units: tuple[str, ...], known: tuple[str, ...], former: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the new and the known units, spelled in the same way where that is possible."""
    if former and set(units) != set(known):
        _, former_inputs = number_units(list(dict.fromkeys(former)))
        if known in (former, former_inputs):
            note(
                "the training used the unit names of version 0.1: "
                f"{units[-1]} was called {former[-1]}"
            )
            return former, known
    if set(units).isdisjoint(known):
        return _as_numbers(units), _as_numbers(known)
    return units, known


def _match_only_by_order(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether one list is 0, 1, 2, ... and the other has as many names that are not numbers."""
    if len(first) != len(second) or not set(first).isdisjoint(second):
        return False
    numbers = numbered(len(first))
    if numbers not in (first, second):
        return False
    names = second if first == numbers else first
    return not any(map(is_whole, names))


def _as_numbers(names: tuple[str, ...]) -> tuple[str, ...]:
    """Read "unit7" as "7", if all names are like that and stay distinct."""
    matches = [_SPELLED_NUMBER.fullmatch(name) for name in names]
    numbers = tuple(str(int(match["number"])) for match in matches if match)
    return numbers if len(set(numbers)) == len(names) else names
