"""Keep large arrays out of a protocol's text: they go into `.npy` files beside it.

The protocol says `{ array_file = "arrays/NAME.npy" }` in the array's place, with a `unit` if the
array has one. Reading the protocol puts the array back, so the run is the same in every way.
"""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from spikeplast.arrays import Array
from spikeplast.errors import InputError, errors_in
from spikeplast.io.read.npz import read_arrays
from spikeplast.io.write.run_folder import write_protocol_arrays
from spikeplast.parameters.array_values import (
    FILE_KEY,
    UNIT_KEY,
    ArrayFile,
    digest_of,
    is_array,
    unit_of,
)
from spikeplast.parameters.tree import join_key, map_leaves
from .experiment import Experiment, Stated

Tree = TypeVar("Tree")

_FOLDER = "arrays"
_MOST_NUMBERS_IN_TEXT = 1000


class ArrayFiles:
    """Collects the large arrays of a protocol that is being written."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        """What to write, by its path relative to the protocol."""

    def take_from(self, tree: Tree) -> Tree:
        """Return parameters or tables with an `ArrayFile` for each large array, for `to_table`."""
        return map_leaves(tree, self._take, validate=False)

    def take_from_experiment(self, experiment: Experiment) -> Experiment:
        """Do the same for all parts of an experiment."""
        stated = experiment.stated
        if stated is not None:
            stated = Stated(self.take_from(stated.model), self.take_from(stated.rule))
        return dataclasses.replace(
            experiment,
            model=self.take_from(experiment.model),
            rule=self.take_from(experiment.rule),
            source=self.take_from(experiment.source),
            measures=tuple(map(self.take_from, experiment.measures)),
            stated=stated,
        )

    def _take(self, key: str, value: object) -> object:
        if not is_array(value) or value.size <= _MOST_NUMBERS_IN_TEXT:
            return value
        # The name comes from the content, since a key may hold any text of the user's.
        name = f"{_FOLDER}/{digest_of(value)[:16]}.npy"
        self.arrays[name] = np.asarray(value)
        return ArrayFile(name, unit_of(value))

    def write(self, folder: Path) -> None:
        """Write the files, for a protocol in this folder."""
        write_protocol_arrays(folder, self.arrays)


def with_arrays_read(value: object, folder: Path, key: str = "") -> object:
    """Return a protocol's tables, or one of its values, with each `array_file` read."""
    if isinstance(value, Mapping):
        if FILE_KEY in value and set(value) <= {FILE_KEY, UNIT_KEY}:
            with errors_in(key):
                return _read(folder / str(value[FILE_KEY]), value.get(UNIT_KEY))
        return {
            name: with_arrays_read(item, folder, join_key(key, name))
            for name, item in value.items()
        }
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        return [with_arrays_read(item, folder, key) for item in value]
    return value


def _read(path: Path, unit: object) -> object:
    with errors_in(path):
        if path.suffix != ".npy":
            raise InputError(f"{FILE_KEY} must name a .npy file; save the array with numpy.save")
        (array,) = read_arrays(path).values()
    if unit is None:
        return array
    import quantities

    # `quantities` evaluates the text of a unit, so only a plain name may reach it.
    if not isinstance(getattr(quantities, str(unit), None), quantities.UnitQuantity):
        raise InputError(f'{UNIT_KEY} = {unit!r} is unknown; write a unit such as "ms"')
    return quantities.Quantity(array, getattr(quantities, str(unit)))
