"""Read the cases of a sweep.

A *case* is one `[[sweep.case]]` table: settings that go together, with the grid that is run for
them. A sweep without such tables has one case with no settings. The *grid* has an *axis* for each
swept key: the list of its values. All keys are dotted, as in "model.groups.exc.n". A case may have
axes of its own, as in `"sweep.rule.r" = [0.1, 0.4]`, which replace those of the shared grid.

A *pinned* key is one that `--set` or a table under `[sizes]` gave. It has that value in every run,
whatever the grid and the cases say.
"""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from spikeplast.contracts import Component
from spikeplast.errors import InputError, suggest
from spikeplast.parameters import Parameters, Table, is_filled_list
from spikeplast.parameters.tree import children, join_key, value_at
from spikeplast.pipeline.protocol import Protocol
from .values import as_written

_KEYS_WITHOUT_DOT = ("model", "data", "rule", "measure", "seed", "data_seed", "backend")
_SWEPT_TABLES = ("model", "data", "rule", "measure", "capacity")


@dataclass(frozen=True)
class Case:
    """Settings that go together, and the grid that is run with them."""

    name: str | None
    settings: Table
    axes: dict[str, list[object]]


def read_case(table: Table, grid: Table, pinned: Table, option_names: Sequence[str]) -> Case:
    """Combine one `[[sweep.case]]` with the grid of `[sweep]` and the pinned keys.

    `option_names` are the other keys that `[sweep]` may have; error messages suggest them.
    """
    stated = dotted_settings(table)
    name = stated.pop("name", None)
    if not isinstance(name, str | None):
        raise InputError(f"sweep.case: name = {name!r} must be text, in quotes")

    axes = {}
    for key, values in (grid | settings_under("sweep", stated)).items():
        _check_key(key, option_names)
        axes[key] = _read_axis(key, values)

    settings = {key: value for key, value in stated.items() if not key.startswith("sweep.")}
    for key, value in settings.items():
        _check_key(key, option_names=["name"])
        _check_value(key, value)
        if key in axes:
            raise InputError(f"sweep: {key} is set by a case and by the grid; keep one of them")

    for key, value in pinned.items():
        if key in axes:
            axes[key] = [value]
        elif key in settings or any(is_inside(key, other) for other in (*settings, *axes)):
            # The case or the grid would overwrite the key, or replace a table that holds it.
            # `Sweep` applies the key after that table.
            settings[key] = value
    return Case(name=name, settings=settings, axes=axes)


def is_inside(key: str, table_key: str) -> bool:
    """Whether a key lies in a table, at any depth, as "model.groups.exc.n" does in "model"."""
    return key.startswith(f"{table_key}.")


def settings_under(table_key: str, settings: Table) -> Table:
    """Return the settings inside one table, with keys that start below it."""
    return {
        key.removeprefix(f"{table_key}."): value
        for key, value in settings.items()
        if is_inside(key, table_key)
    }


def dotted_settings(table: Table, table_key: str = "") -> Table:
    """Turn nested tables into dotted keys. A table with a `type` stays whole: it replaces one."""
    settings: Table = {}
    for name, value in table.items():
        key = join_key(table_key, name)
        if isinstance(value, dict) and value and not isinstance(value.get("type"), str):
            settings |= dotted_settings(value, key)
        else:
            settings[key] = value
    return settings


def pinned_settings(protocol: Protocol) -> Table:
    """Return the pinned keys with their values."""
    pinned: Table = {}
    # These are the keys that a size or `--set` gave, in the order in which they were given.
    for key in protocol.overridden:
        if is_inside(key, "sweep"):
            # A later `--set sweep.KEY=[...]` sweeps the key again.
            pinned.pop(key.removeprefix("sweep."), None)
        elif key != "sweep":
            # The key is gone if a later setting has replaced its table.
            with contextlib.suppress(KeyError):
                pinned[key] = _value_in(protocol.tables, key)
    return pinned


def _value_in(tables: Table, key: str) -> object:
    """Like `value_at`, but a measure may be named by its type as well as by its position."""
    if not is_inside(key, "measure"):
        return value_at(tables, key)
    _, wanted, inner_key = key.split(".", 2)
    for position, measure in (children(tables["measure"]) or {}).items():
        name = measure.name if isinstance(measure, Component) else value_at(measure, "type")
        if wanted in (position, name):
            return value_at(measure, inner_key)
    raise KeyError(key)


def _check_key(key: str, option_names: Sequence[str]) -> None:
    section, _, inner_key = key.partition(".")
    if inner_key:
        if section in _SWEPT_TABLES:
            return
        choices = [f"{table}.{inner_key}" for table in _SWEPT_TABLES]
    else:
        if key in _KEYS_WITHOUT_DOT:
            return
        choices = [*option_names, *_KEYS_WITHOUT_DOT]
    raise InputError(
        f'sweep: {key} cannot be swept; write a key with its table, as in "data.load", or '
        f"{suggest(key, choices)}"
    )


def _check_value(key: str, value: object) -> None:
    # The object replaces the whole table, but a stored table without `type` only sets its keys. A
    # key that the object leaves as None would keep the base protocol's value, giving another run.
    if isinstance(value, Parameters) and not isinstance(value, Component):
        raise InputError(
            f"sweep: {key} cannot be replaced by a {type(value).__name__} object, which has no "
            f"type; sweep its keys instead, as {key}.KEY"
        )


def _read_axis(key: str, given: object) -> list[object]:
    if not (isinstance(given, Iterable) and is_filled_list(given)):
        raise InputError(
            f"sweep: {key} = {given!r} must be a list of one or more values, in square brackets"
        )
    seen = set()
    for value in given:
        _check_value(key, value)
        text = repr(as_written(value))
        if text in seen:
            raise InputError(f"sweep: {key} lists {text} twice; for more runs, set sweep.repeats")
        seen.add(text)
    return list(given)
