"""The `[sweep]` table: its cases and grid, and the points that they span."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spikeplast.errors import InputError, listing, suggest
from spikeplast.limits import Limits
from spikeplast.parameters import Count, Parameters, Table, flatten, is_filled_list, plain_value
from spikeplast.pipeline.layout import Layout
from spikeplast.pipeline.protocol import Protocol
from .capacity import Capacity

LOAD = "data.load"
_WHOLE = ("model", "data", "rule", "measure", "seed", "data_seed", "backend")
_SECTIONS = ("model", "data", "rule", "measure", "capacity")


class SweepOptions(Parameters):
    """The keys of `[sweep]` beside the swept ones."""

    repeats: Count = 1
    """The runs at each point, each on an instance of its own."""
    plot: tuple[str, ...] | None = None
    """The metrics that the report plots; by default solved, epochs and the errors."""
    x: str | None = None
    """The swept key along the report's x axes; by default the number with the most values."""


@dataclass(frozen=True)
class Case:
    """Settings that go together, and the grid that is run with them."""

    name: str | None
    settings: Table
    axes: dict[str, list[Any]]


@dataclass(frozen=True)
class Point:
    """One combination of settings."""

    number: int
    case: str | None
    settings: Table

    def columns(self) -> Table:
        """Return the settings as plain values under dotted keys."""
        columns: Table = {} if self.case is None else {"case": self.case}
        for key, value in self.settings.items():
            columns |= flatten({key: as_written(value)})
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
        """Check the table's form and the number of runs, however many there are, at once."""
        table = protocol.tables.get("sweep", {})
        if not isinstance(table, dict):
            raise InputError("sweep must be one table; write [sweep] with its keys below")
        table = flatten(table)
        listed = table.pop("case", None) or [{}]
        is_list = isinstance(listed, list | tuple) and all(isinstance(c, dict) for c in listed)
        if not is_list or any(key.startswith("case.") for key in table):
            raise InputError("sweep.case must be a list of tables; write [[sweep.case]]")
        own = {key: table.pop(key) for key in SweepOptions.model_fields if key in table}
        if isinstance(own.get("plot"), str):
            own["plot"] = [own["plot"]]
        pinned = _pinned(protocol)
        cases = tuple(_case(case, table, pinned) for case in listed)
        rest = {key: value for key, value in protocol.tables.items() if key != "sweep"}
        sweep = cls(
            dataclasses.replace(protocol, tables=rest), SweepOptions.parse(own, "sweep"), cases
        )
        sweep._check_keys()
        sweep._check_size()
        return sweep

    @property
    def searches(self) -> bool:
        """Whether each point is a capacity search."""
        return "capacity" in self.base.tables

    @property
    def first_search(self) -> Capacity:
        """The options of the search at the first point."""
        return self.capacity(next(self.points()).settings)

    @property
    def best(self) -> str | None:
        """The key over which capacity is optimised."""
        return self.first_search.best if self.searches else None

    @property
    def layout(self) -> Layout:
        """The `[figure]` table, which the points' checks have seen."""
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
        total = 0
        for case in self.cases:
            axes = {key: values for key, values in case.axes.items() if key != "capacity.runs"}
            each = self.options.repeats
            if self.searches:
                first = case.settings | {key: values[0] for key, values in case.axes.items()}
                budgets = [{"capacity.runs": n} for n in case.axes.get("capacity.runs", [])]
                each = sum(self.capacity(first | budget).runs for budget in budgets or [{}])
            total += each * math.prod(map(len, axes.values()))
        return total

    def points(self) -> Iterator[Point]:
        """Yield the points, case by case, with the last key of the grid changing fastest."""
        numbers = itertools.count(1)
        for case in self.cases:
            for values in itertools.product(*case.axes.values()):
                settings = dict(case.settings)
                for key, value in zip(case.axes, values, strict=True):
                    settings |= _settings_in({key: value})
                # Whole tables go first, or they would undo the settings inside them.
                ordered = dict(sorted(settings.items(), key=lambda item: "." in item[0]))
                yield Point(next(numbers), case.name, ordered)

    def capacity(self, settings: Table) -> Capacity:
        """Return the options of the search at a point."""
        table = self.base.tables["capacity"]
        if not isinstance(table, dict):
            raise InputError("capacity must be one table; write [capacity] with its keys below")
        return Capacity.parse(table | _under("capacity", settings), "capacity")

    def protocol_at(self, point: Point, load: float | None = None) -> Protocol:
        """Return the single run's protocol at a point, before its seeds are derived."""
        tables = {key: value for key, value in self.base.tables.items() if key != "capacity"}
        protocol = dataclasses.replace(self.base, tables=tables, origin="")
        settings = {k: v for k, v in point.settings.items() if not k.startswith("capacity.")}
        for key, value in (settings | ({} if load is None else {LOAD: load})).items():
            folder = self.base.folders.get(f"sweep.{key}", self.base.folders.get(key))
            protocol = protocol.with_settings({key: value}, folder)
            if "." not in key:
                folders = {k: v for k, v in protocol.folders.items() if not k.startswith(f"{key}.")}
                protocol = dataclasses.replace(protocol, folders=folders)
        return protocol

    def _check_keys(self) -> None:
        keys = self.keys
        if not self.searches and any(key.startswith("capacity.") for key in keys):
            raise InputError("the sweep sets keys of [capacity], which is missing; add it")
        if self.searches and {LOAD, "data.n_patterns"} & set(keys):
            raise InputError("[capacity] chooses the loads; sweep neither data.load nor n_patterns")
        if self.searches and self.options.repeats > 1:
            raise InputError(
                f"sweep.repeats = {self.options.repeats}: a capacity search chooses its own "
                "repeats; leave it out, and set capacity.runs"
            )
        if "seed" in keys and (self.searches or self.options.repeats > 1):
            raise InputError("sweep: a swept seed gives one run a value; sweep no seed")

    def _check_size(self) -> None:
        table = self.base.tables.get("limits", {})
        limit = Limits.parse(table if isinstance(table, dict) else {}, "limits").runs
        if (n_runs := self.n_runs) > limit:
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
        raise InputError(f"{error}\n  in the sweep at {where}" if where else str(error)) from None


def as_written(value: Any) -> Any:
    """Return a setting, which may have come from Python, as a protocol file would state it."""
    if isinstance(value, Parameters):
        return value.to_table()
    if isinstance(value, Mapping):
        return {key: as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_written(item) for item in value]
    if isinstance(value, np.generic) or type(value) is np.ndarray:
        return value.tolist()
    plain = "auto" if value is None else plain_value(value)
    return plain if isinstance(plain, bool | int | float | str) else str(plain)


def _under(section: str, settings: Table) -> Table:
    prefix = f"{section}."
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}


def _settings_in(table: Table) -> Table:
    """Return dotted settings; only a table that has a `type` stays whole, to replace another."""
    settings: Table = {}
    for key, value in table.items():
        whole = isinstance(value, dict) and "type" in value
        settings |= {key: value} if whole else flatten({key: value})
    return settings


def _case(table: Table, grid: Table, pinned: Table) -> Case:
    settings = _settings_in(table)
    name = settings.pop("name", None)
    if not isinstance(name, str | None):
        raise InputError(f"sweep.case: name = {name!r} must be text, in quotes")
    axes = {key: _values(key, values) for key, values in (grid | _under("sweep", settings)).items()}
    settings = {key: value for key, value in settings.items() if not key.startswith("sweep.")}
    for key in settings:
        _check_key(key, ["name"])
        if key in axes:
            raise InputError(f"sweep: {key} is set by a case and by the grid; keep one of them")
    for key, value in pinned.items():
        if key in axes:
            axes[key] = [value]
        elif key in settings or key.partition(".")[0] in (*settings, *axes):
            settings[key] = value
    return Case(name, settings, axes)


def _check_key(key: str, others: list[str]) -> None:
    section, _, rest = key.partition(".")
    if section not in (_SECTIONS if rest else _WHOLE):
        choices = [f"{each}.{rest}" for each in _SECTIONS] if rest else [*others, *_WHOLE]
        raise InputError(
            f'sweep: {key} cannot be swept; write a key with its table, as in "data.load", or '
            f"{suggest(key, choices)}"
        )


def _values(key: str, given: Any) -> list[Any]:
    _check_key(key, [*SweepOptions.model_fields, "case"])
    if not is_filled_list(given):
        raise InputError(
            f"sweep: {key} = {given!r} must be a list of one or more values, in square brackets"
        )
    seen = set()
    for value in given:
        text = repr(as_written(value))
        if text in seen:
            raise InputError(f"sweep: {key} lists {text} twice; for more runs, set sweep.repeats")
        seen.add(text)
    return list(given)


def _pinned(protocol: Protocol) -> Table:
    """Return what a size or `--set` gave: it holds for every run, unless it was swept later."""
    pinned: Table = {}
    for key in protocol.folders:
        section, _, rest = key.partition(".")
        value = protocol.tables.get(section)
        if section == "sweep":
            pinned.pop(rest, None)
            continue
        if section == "measure" and rest:
            which, _, rest = rest.partition(".")
            named = enumerate(as_written(value))
            value = next((t for k, t in named if which in (str(k), t.get("type"))), {})
        if not rest:
            pinned[key] = value
        elif isinstance(value, dict | Parameters) and rest in dict(value):
            pinned[key] = dict(value)[rest]
    return pinned
