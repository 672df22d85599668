"""`Sweep`: a protocol's `[sweep]` table, and the points at which it runs the protocol.

A *point* is one combination of settings: those of a case (see `cases`), and one value of each swept
key. Each point is run `repeats` times. With a `[capacity]` table, each point is instead a *search*,
which chooses the `data.load` of its runs (see `capacity`).
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from spikeplast.errors import InputError, listing
from spikeplast.limits import Limits
from spikeplast.parameters import Count, Parameters, Table, flatten
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.layout import Layout
from spikeplast.pipeline.protocol import Protocol
from spikeplast.pipeline.settings import as_table
from .capacity import Capacity
from .cases import Case, dotted_settings, is_inside, pinned_settings, read_case, settings_under
from .table import Row
from .values import as_cell

LOAD = "data.load"
"""The key of the *load*: the number of patterns per input."""


class SweepOptions(Parameters):
    """The keys of `[sweep]` beside the swept ones."""

    repeats: Count = 1
    """The runs at each point, each on an instance of its own."""
    plot: tuple[str, ...] | None = None
    """The metrics that the report plots; by default solved, epochs and the errors."""
    x: str | None = None
    """The swept key along the report's x axes; by default the number with the most values."""


@dataclass(frozen=True)
class Point:
    """One combination of settings."""

    number: int
    """Counted from 1."""
    case: str | None
    """The name of its case."""
    settings: Table

    def columns(self) -> Row:
        """Return the cells that the point's rows have for its settings, by dotted key."""
        columns: Row = {} if self.case is None else {"case": self.case}
        for key, value in self.settings.items():
            columns |= flatten({key: as_cell(value)})
        return columns


def is_sweep(protocol: Protocol) -> bool:
    """Whether a protocol asks for many runs; `sweep = false` turns that off."""
    tables = protocol.tables
    return tables.get("sweep") is not False and ("sweep" in tables or "capacity" in tables)


@dataclass(frozen=True)
class Sweep:
    """A protocol without its `[sweep]` table, and the points at which to run it."""

    base: Protocol
    options: SweepOptions
    cases: tuple[Case, ...]

    @classmethod
    def read(cls, protocol: Protocol) -> Self:
        """Check the table's form and the number of runs. This is quick for any number of points."""
        grid = flatten(as_table(protocol.tables.get("sweep", {}), "sweep"))
        case_tables = grid.pop("case", None) or [{}]
        if not _is_list_of_tables(case_tables) or any(is_inside(key, "case") for key in grid):
            raise InputError("sweep.case must be a list of tables; write [[sweep.case]]")
        options = {key: grid.pop(key) for key in SweepOptions.model_fields if key in grid}
        if isinstance(options.get("plot"), str):
            options["plot"] = [options["plot"]]

        pinned = pinned_settings(protocol)
        option_names = [*SweepOptions.model_fields, "case"]
        cases = tuple(read_case(table, grid, pinned, option_names) for table in case_tables)
        other_tables = {key: value for key, value in protocol.tables.items() if key != "sweep"}
        sweep = cls(
            base=dataclasses.replace(protocol, tables=other_tables),
            options=SweepOptions.parse(options, "sweep"),
            cases=cases,
        )
        sweep._check_keys()
        sweep._check_size()
        return sweep

    @property
    def has_search(self) -> bool:
        """Whether each point is a capacity search."""
        return "capacity" in self.base.tables

    @property
    def first_search(self) -> Capacity:
        """The options of the search at the first point."""
        return self.capacity(next(self.points()).settings)

    @property
    def best_key(self) -> str | None:
        """The swept key over which capacity is optimised, as `capacity.best` names it."""
        return self.first_search.best if self.has_search else None

    @property
    def layout(self) -> Layout:
        """The `[figure]` table."""
        return Layout.parse(self.base.tables.get("figure", {}), "figure")

    @property
    def n_points(self) -> int:
        """The number of points."""
        return sum(math.prod(map(len, case.axes.values())) for case in self.cases)

    @property
    def keys(self) -> list[str]:
        """Every key that a case or the grid sets."""
        keys = (key for case in self.cases for key in (*case.settings, *case.axes))
        return list(dict.fromkeys(keys))

    @property
    def grid_keys(self) -> list[str]:
        """The keys that take a list of values, for all cases or for one."""
        return [key for case in self.cases for key in case.axes]

    @property
    def n_runs(self) -> int:
        """The number of runs in all."""
        if self.has_search:
            return sum(map(self._count_search_runs, self.cases))
        return self.options.repeats * self.n_points

    def _count_search_runs(self, case: Case) -> int:
        """Count without going through the points, of which there may be too many."""
        first = case.settings | {key: values[0] for key, values in case.axes.items()}
        other_axes = dict(case.axes)
        budgets = other_axes.pop("capacity.runs", None)
        if budgets is None:
            n_runs = self.capacity(first).runs
        else:
            n_runs = sum(self.capacity(first | {"capacity.runs": n}).runs for n in budgets)
        return n_runs * math.prod(map(len, other_axes.values()))

    def points(self) -> Iterator[Point]:
        """Yield the points, case by case, with the last key of the grid changing fastest."""
        numbers = itertools.count(1)
        for case in self.cases:
            for values in itertools.product(*case.axes.values()):
                settings = case.settings | dotted_settings(
                    dict(zip(case.axes, values, strict=True))
                )
                # This is the order of the columns: keys without a dot come first.
                keys = sorted(settings, key=lambda key: "." in key)
                ordered = {key: settings[key] for key in keys}
                yield Point(number=next(numbers), case=case.name, settings=ordered)

    def capacity(self, settings: Table) -> Capacity:
        """Return the options of the search at the point that has these settings."""
        table = as_table(self.base.tables["capacity"], "capacity")
        return Capacity.parse(table | settings_under("capacity", settings), "capacity")

    def highest_load(self, point: Point) -> float | None:
        """Return the highest load that the point's search may try, or None without a search."""
        return self.capacity(point.settings).high if self.has_search else None

    def load_of(self, row: Row) -> float | None:
        """Return the load that a search chose for a row, or None without a search."""
        return float(row[LOAD]) if self.has_search else None

    def protocol_at(self, point: Point, load: float | None = None) -> Protocol:
        """Return the protocol of a single run at a point, before its seeds are derived."""
        tables = {key: value for key, value in self.base.tables.items() if key != "capacity"}
        protocol = dataclasses.replace(self.base, tables=tables, origin="")
        settings = {k: v for k, v in point.settings.items() if not is_inside(k, "capacity")}
        if load is not None:
            settings[LOAD] = load
        # A table is set before the keys inside it, or it would undo them.
        for key in sorted(settings, key=lambda key: key.count(".")):
            protocol = protocol.with_settings({key: settings[key]}, self._folder_of(key))
            # What `--set` gave inside a replaced table is gone, so forget where its paths start.
            overridden = {k: v for k, v in protocol.overridden.items() if not is_inside(k, key)}
            protocol = dataclasses.replace(protocol, overridden=overridden)
        return protocol

    def experiment_at(self, point: Point, load: float | None = None) -> Experiment:
        """Return `protocol_at` as checked objects."""
        return self.protocol_at(point, load).experiment()

    def _folder_of(self, key: str) -> Path | None:
        """Return where the relative paths of a swept key start, if `[sizes]` or `--set` gave it."""
        overridden = self.base.overridden
        # The values of "model.groups.exc.drive" may come from a list of tables "model.groups.exc".
        axis_key = key
        while axis_key:
            if f"sweep.{axis_key}" in overridden:
                return overridden[f"sweep.{axis_key}"]
            axis_key = axis_key.rpartition(".")[0]
        return overridden.get(key)

    def _check_keys(self) -> None:
        keys = self.keys
        repeats = self.options.repeats
        if self.has_search:
            if LOAD in keys or "data.n_patterns" in keys:
                raise InputError(
                    "data.load and data.n_patterns cannot be swept together with [capacity], "
                    "which chooses the loads"
                )
            if repeats > 1:
                raise InputError(
                    f"sweep.repeats = {repeats} cannot be used together with [capacity]; leave it "
                    "out, and set capacity.runs"
                )
            if "data" not in self.base.tables and not {"data", "data.type"} & set(keys):
                raise InputError(
                    "[capacity] varies data.load, but [data] is missing; add it, with "
                    'type = "random"'
                )
        elif any(is_inside(key, "capacity") for key in keys):
            raise InputError("the sweep sets keys of [capacity], which is missing; add it")
        if "seed" in keys and (self.has_search or repeats > 1):
            raise InputError("seed cannot be swept together with repeats or [capacity]")

    def _check_size(self) -> None:
        table = self.base.tables.get("limits", {})
        limit = Limits.parse(table if isinstance(table, dict) else {}, "limits").runs
        n_runs = self.n_runs
        if n_runs > limit:
            raise InputError(
                f"the sweep has {n_runs:,} runs, more than limits.runs = {limit}; make it "
                "smaller, or raise that limit"
            )


@contextmanager
def errors_at(point: Point) -> Iterator[None]:
    """Add the point's settings to the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        where = listing(f"{key} = {value!r}" for key, value in point.columns().items())
        if not where:
            raise
        raise InputError(f"{error}\n  in the sweep at {where}") from None


def _is_list_of_tables(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, dict) for item in value)
