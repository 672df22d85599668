"""Find the absolute paths for the relative ones in a sweep's protocol.

Only a checked experiment tells which values are paths, and where they start. So the paths are noted
while the points are checked, and are put into the protocol when it is stored.
"""

from collections.abc import Iterator
from pathlib import Path

from spikeplast.contracts import Component
from spikeplast.parameters import Table, names_files
from spikeplast.parameters.tree import map_leaves, walk
from spikeplast.pipeline.experiment import Experiment
from .values import as_written


def components_by_key(experiment: Experiment) -> Iterator[tuple[str, Component]]:
    """Yield the model, the data source, the rule and the measures, each with its dotted key."""
    yield "model", experiment.model
    if experiment.source is not None:
        yield "data", experiment.source
    if experiment.rule is not None:
        yield "rule", experiment.rule
    for position, measure in enumerate(experiment.measures):
        yield f"measure.{position}", measure


class AbsolutePaths:
    """Maps a path, or a list of paths, from the way it is written to its absolute form."""

    def __init__(self) -> None:
        self._absolute: dict[tuple[str, str], str | list[str]] = {}
        """By the key, and the `repr` of the written value."""

    def add(self, tables: Table, experiment: Experiment) -> None:
        """Note the paths of an experiment that was made from these tables."""
        absolute: dict[str, str | list[str]] = {}
        for table_key, component in components_by_key(experiment):
            for field_key, value in walk(component, table_key):
                key = _in_lower_case(field_key)
                if isinstance(value, Path):
                    absolute[key] = str(value.absolute())
                elif isinstance(value, list | tuple) and names_files(value):
                    absolute[key] = [str(path.absolute()) for path in value]
        for written_key, written in walk(tables):
            key = _in_lower_case(written_key)
            if key in absolute:
                self._absolute[_lookup_key(key), repr(as_written(written))] = absolute[key]

    def applied_to(self, written: object, key: str) -> object:
        """Return the plain value or table that stands at a key, with its paths absolute."""
        return map_leaves(written, self._replace, key)

    def _replace(self, key: str, written: object) -> object:
        if not self._absolute or not isinstance(written, str | list):
            return written
        return self._absolute.get((_lookup_key(key), repr(written)), written)


def _in_lower_case(key: str) -> str:
    """A protocol may write the name of a component's own field in any letter case."""
    names = key.split(".")
    position = 2 if names[0] == "measure" else 1
    if position < len(names):
        names[position] = names[position].lower()
    return ".".join(names)


def _lookup_key(key: str) -> str:
    """A sweep may name a measure by its position or by its type, so leave that name out."""
    names = _in_lower_case(key).split(".")
    if names[0] == "measure":
        del names[1:2]
    return ".".join(names)
