"""The `[tune]` table: values to try for some hyperparameters.

Each training chooses among them by a cross-validation within its own training trials, so the
held-out trials play no part in the choice.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import Field

from spikeplast.contracts import Component, Model, Rule, Task
from spikeplast.data import Data
from spikeplast.data.folds import assign_folds, max_folds
from spikeplast.errors import InputError, errors_in
from spikeplast.parameters import Parameters, Table, flatten, is_filled_list
from spikeplast.parameters.tree import value_at, with_value
from spikeplast.seeds import stream

Part = TypeVar("Part", bound=Component)

_MOST_COMBINATIONS = 10_000


class TuneOptions(Parameters):
    """The keys of `[tune]` beside the tuned ones."""

    folds: Annotated[int, Field(ge=2)] = 3
    """The folds into which each training splits its own trials, if they allow so many."""


@dataclass(frozen=True)
class Tuning:
    """The values to try for some keys of the model and the rule."""

    grid: Mapping[str, list[object]]
    """By dotted key, such as "rule.decay"."""
    folds: int

    @classmethod
    def read(cls, table: object) -> Self:
        """Check the table's form."""
        if not isinstance(table, Mapping):
            raise InputError("tune must be one table; write [tune] with its keys below")
        grid = flatten(dict(table))
        options = {key: grid.pop(key) for key in TuneOptions.model_fields if key in grid}
        for key, values in grid.items():
            section, _, name = key.partition(".")
            if section not in ("model", "rule") or name in ("", "type"):
                raise InputError(
                    f'tune: {key} cannot be tuned; name a parameter, as in "rule.decay" or '
                    '"model.tau_m", or use [sweep]'
                )
            if not is_filled_list(values):
                raise InputError(
                    f"tune: {key} = {values!r} must be a list of values, in square brackets"
                )
        n_combinations = math.prod(map(len, grid.values())) if grid else 0
        if not 1 <= n_combinations <= _MOST_COMBINATIONS:
            raise InputError(
                f"tune has {n_combinations:,} combinations; give 1 to "
                f'{_MOST_COMBINATIONS:,}, as in "rule.decay" = [0.01, 0.1]'
            )
        return cls(
            grid={key: list(values) for key, values in grid.items()},
            folds=TuneOptions.parse(options, "tune").folds,
        )

    def combinations(self, model: Model, rule: Rule) -> Iterator[tuple[Model, Rule]]:
        """Yield the model and the rule for each combination, with the last key changing fastest."""
        for values in itertools.product(*self.grid.values()):
            settings = dict(zip(self.grid, values, strict=True))
            with errors_in("tune"):
                changed_model = _with_settings(model, "model", settings)
                changed_rule = _with_settings(rule, "rule", settings)
            yield changed_model, changed_rule

    def inner_task(self, data: Data, name: str, seed: int) -> Task:
        """Split the trials of one training into the folds by which it tunes."""
        if data.labels is None:
            raise InputError("[tune] counts errors, but the data have no labels; use [sweep]")
        n_folds = max(min(self.folds, max_folds(data)), 2)
        try:
            folds = assign_folds(data, n_folds, stream(seed, "tune", name))
        except InputError:
            what = "trials" if data.groups is None else "groups"
            raise InputError(
                f"[tune] splits the training trials ({name}) again, which needs two {what} of each "
                "class among them; raise data.folds, or leave [tune] out"
            ) from None
        return Task(data, folds=n_folds, fold_of_trial=folds)

    def check_task(self, task: Task, seed: int) -> None:
        """Raise `InputError`, before any training, if one of them cannot split its trials."""
        folds = np.asarray(task.fold_of_trial)
        # The splits are made only for the errors that they raise.
        for fold in range(task.folds):
            self.inner_task(task.data.select(folds != fold), f"fold {fold + 1}", seed)
        self.inner_task(task.data, "all", seed)

    def values_in(self, model: Model, rule: Rule | None) -> Table:
        """Return the values that the tuned keys have in this model and rule."""
        tables = {"model": model.to_table(), "rule": rule.to_table() if rule else {}}
        return {key: _value_or(tables, key, None) for key in self.grid}

    def to_table(self, model: Model, rule: Rule) -> Table:
        """Return the `[tune]` table, with each value written as its parameter writes it."""
        parts: dict[str, Component] = {"model": model, "rule": rule}
        first_combination = {key: values[0] for key, values in self.grid.items()}
        table: Table = {"folds": self.folds}
        for key, values in self.grid.items():
            section = key.partition(".")[0]
            table[key] = []
            for value in values:
                part = _with_settings(parts[section], section, first_combination | {key: value})
                table[key].append(_value_or({section: part.to_table()}, key, "auto"))
        return table


def _value_or(tables: Table, key: str, default: object) -> object:
    try:
        return value_at(tables, key)
    except KeyError:
        return default


def _with_settings(part: Part, section: str, settings: Table) -> Part:
    """Return the model or the rule with those of the dotted settings that are in its section."""
    table: object = dict(part)
    for key, value in settings.items():
        key_section, _, inner_key = key.partition(".")
        if key_section == section:
            table = with_value(table, inner_key, value, section)
    assert isinstance(table, dict)
    return part.parse(table, section)
