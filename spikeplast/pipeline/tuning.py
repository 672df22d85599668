"""The `[tune]` table: settings among which each training chooses, by folds of its own trials."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field

from spikeplast.contracts import Component, Model, Rule, Task
from spikeplast.data import Data, Spikes
from spikeplast.data.folds import assign_folds, most_folds
from spikeplast.errors import InputError, errors_in
from spikeplast.parameters import Parameters, Table, flatten, is_filled_list
from spikeplast.seeds import stream

Part = TypeVar("Part", bound=Component)

_MOST_CANDIDATES = 10_000


class TuneOptions(Parameters):
    """The keys of `[tune]` beside the tuned ones."""

    folds: Annotated[int, Field(ge=2)] = 3
    """The folds into which each training splits its own trials, if they allow so many."""


@dataclass(frozen=True)
class Tuning:
    """The values to try for some keys of the model and the rule."""

    grid: Mapping[str, list[Any]]
    folds: int

    @classmethod
    def read(cls, table: Any) -> Self:
        """Check the table's form."""
        if not isinstance(table, Mapping):
            raise InputError("tune must be one table; write [tune] with its keys below")
        grid = flatten(dict(table))
        own = {key: grid.pop(key) for key in TuneOptions.model_fields if key in grid}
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
        n_candidates = math.prod(map(len, grid.values()))
        if not grid or n_candidates > _MOST_CANDIDATES:
            raise InputError(
                f"tune has {n_candidates * bool(grid):,} combinations; give 1 to "
                f'{_MOST_CANDIDATES:,}, as in "rule.decay" = [0.01, 0.1]'
            )
        return cls({k: list(v) for k, v in grid.items()}, TuneOptions.parse(own, "tune").folds)

    def candidates(self, model: Model, rule: Rule) -> Iterator[tuple[Model, Rule]]:
        """Yield each combination, with the last key changing fastest."""
        for values in itertools.product(*self.grid.values()):
            settings = dict(zip(self.grid, values, strict=True))
            with errors_in("tune"):
                changed = _changed(model, "model", settings), _changed(rule, "rule", settings)
            yield changed

    def inner_task(self, data: Data, name: str, seed: int) -> Task:
        """Split the trials of one training into the folds by which it tunes."""
        if data.labels is None:
            raise InputError("[tune] counts errors, but the data have no labels; use [sweep]")
        n_folds = max(min(self.folds, most_folds(data)), 2)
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
        for fold in range(task.folds):
            self.inner_task(task.data.select(folds != fold), f"fold {fold + 1}", seed)
        self.inner_task(task.data, "all", seed)

    def values_in(self, model: Model, rule: Rule | None) -> Table:
        """Return the tuned keys as a protocol would state them."""
        tables = {"model": model.to_table(), "rule": rule.to_table() if rule else {}}
        return {key: tables[key.partition(".")[0]].get(key.partition(".")[2]) for key in self.grid}

    def to_table(self, model: Model, rule: Rule) -> Table:
        """Return the table for a protocol with this model and rule."""
        parts: dict[str, Component] = {"model": model, "rule": rule}
        table: Table = {"folds": self.folds}
        for key, values in self.grid.items():
            section, _, name = key.partition(".")
            others = {other: each[0] for other, each in self.grid.items()}
            checked = (_changed(parts[section], section, others | {key: v}) for v in values)
            table[key] = [each.to_table().get(name, "auto") for each in checked]
        return table


def common_task(first: Task, second: Task) -> Task:
    """Return the task that serves two candidates: if their trials differ in length, the longer."""
    if isinstance(first.data, Spikes) and isinstance(second.data, Spikes):
        if first.data.units == second.data.units:
            return second if second.data.t_stop > first.data.t_stop else first
    elif first.data.checksum() == second.data.checksum():
        return first
    raise InputError(
        "tune: these settings change how the model converts the data; compare them with [sweep]"
    )


def _changed(part: Part, section: str, settings: Table) -> Part:
    own = {k.partition(".")[2]: v for k, v in settings.items() if k.startswith(f"{section}.")}
    return part.parse(dict(part) | own, section)
