"""Check every point of a sweep before any is run."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, suggest
from ..experiment import Experiment
from ..fingerprint import Fingerprint, names_files
from ..parameters import plain_value
from ..plan import Plan, plan_of
from .grid import LOAD, Point, Sweep, as_written, located

_MOST_POINTS_LOADED = 24


@dataclass
class Survey:
    """What the points have in common, and the largest of them."""

    first: Experiment
    largest: Experiment
    memory_bytes: int = 0
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    columns: dict[str, None] = field(default_factory=dict)
    """The names of the settings in `sweep.csv`, in order."""
    paths: dict[tuple[str, str], Any] = field(default_factory=dict)
    """Absolute paths, by the name of their parameter and the way that they were written."""


def _experiments(sweep: Sweep) -> Iterator[tuple[Point, float | None, Experiment]]:
    """Yield each point's experiment; for a search, at its highest load."""
    for point in sweep.points():
        with located(point):
            load = sweep.capacity(point.settings).high if sweep.searches else None
            try:
                experiment = sweep.protocol_at(point, load).experiment()
            except InputError as error:
                if load is None or not str(error).startswith(f"{LOAD}: unknown key"):
                    raise
                raise InputError(
                    '[capacity] searches data.load, which these data lack; use type = "random"'
                ) from None
        yield point, load, experiment


def survey(sweep: Sweep) -> Survey:
    """Check the keys and the size of each point, reading no data."""
    found = None
    for point, load, experiment in _experiments(sweep):
        found = found or Survey(experiment, experiment)
        with located(point):
            size = experiment.footprint()
            found.fingerprint.add_experiment(experiment)
        if size is not None and (memory := experiment.model.memory(size)) > found.memory_bytes:
            found.largest, found.memory_bytes = experiment, memory
        found.fingerprint.add(sweep.options.repeats, point.case, sorted(point.columns()))
        if sweep.searches:
            found.fingerprint.add(sweep.capacity(point.settings).replace(best=None))
        found.columns |= dict.fromkeys(point.columns())
        if found.fingerprint.files:
            _note_paths(sweep.protocol_at(point, load).tables, experiment, found.paths)
    assert found is not None
    for name, key in (("sweep.x", sweep.options.x), ("capacity.best", sweep.best)):
        if key is not None and key not in found.columns:
            raise InputError(f"{name} = {key!r} is no swept key; {suggest(key, found.columns)}")
    return found


def _note_paths(tables: Any, experiment: Experiment, paths: dict[tuple[str, str], Any]) -> None:
    written = [tables.get(key) for key in ("model", "data", "rule")] + [*tables.get("measure", [])]
    parts = (experiment.model, experiment.source, experiment.rule, *experiment.measures)
    for table, part in zip(written, parts, strict=True):
        for key, value in part or ():
            if names_files(value) and isinstance(table, dict) and key in table:
                paths[key, repr(as_written(table[key]))] = plain_value(value)


def plan_of_sweep(sweep: Sweep) -> Plan:
    """Survey all points, and load the data of the largest and of a few that differ."""
    plans = [plan_of(survey(sweep).largest)]
    seen: set[str] = set()
    models: dict[str, None] = {}
    rules: dict[str, None] = {}
    for point, _, experiment in _experiments(sweep):
        models[experiment.model.name] = None
        rules[experiment.rule.name if experiment.rule else "none"] = None
        if len(plans) < _MOST_POINTS_LOADED and (
            new := {*map(repr, point.columns().items())} - seen
        ):
            seen |= new
            with located(point):
                plans.append(plan_of(experiment))
    largest = max(plans, key=lambda plan: plan.memory_bytes)
    return dataclasses.replace(
        largest, model=listing(models), rule=listing(rules), n_runs=sweep.n_runs
    )


def stamps_of(files: list[Path]) -> list[tuple[int, int]]:
    """Return what tells cheaply that one of these files has changed."""
    return [(s.st_size, s.st_mtime_ns) for s in (file.stat() for file in files if file.exists())]


def written_out(sweep: Sweep, found: Survey) -> dict[str, Any]:
    """Return the protocol that repeats a sweep, with the defaults that all its points share."""
    keys, tables = sweep.keys, as_written(sweep.base.tables)
    filled = found.first.to_tables()
    if any(key.startswith("model") for key in keys):
        del filled["backend"]
    for section in ("model", "data", "rule"):
        if section in keys or f"{section}.type" in keys:
            filled.pop(section, None)
        elif section in filled:
            swept = {*keys, LOAD} if sweep.searches else {*found.columns}
            shared = {k: v for k, v in filled[section].items() if f"{section}.{k}" not in swept}
            tables[section] = shared | tables.get(section, {})
    if any(key.startswith("measure") for key in keys):
        filled.pop("measure", None)
    else:
        tables.pop("measure", None)
    filled = {key: value for key, value in filled.items() if key not in keys}
    common = {
        key: values
        for key, values in sweep.cases[0].axes.items()
        if all(as_written(case.axes.get(key)) == as_written(values) for case in sweep.cases)
        and all(list(case.axes) == list(sweep.cases[0].axes) for case in sweep.cases)
    }
    if list(common) != list(sweep.cases[0].axes)[: len(common)]:
        common = {}
    cases = [
        ({} if case.name is None else {"name": case.name})
        | case.settings
        | {f"sweep.{key}": values for key, values in case.axes.items() if key not in common}
        for case in sweep.cases
    ]
    table = sweep.options.to_table() | common | ({"case": cases} if any(cases) else {})
    return dict(_anchored(filled | tables | {"sweep": as_written(table)}, "", found.paths))


def _anchored(value: Any, key: str, paths: dict[tuple[str, str], Any]) -> Any:
    if (key, repr(value)) in paths:
        return paths[key, repr(value)]
    if isinstance(value, dict):
        return {k: _anchored(v, k.rpartition(".")[2], paths) for k, v in value.items()}
    return [_anchored(item, key, paths) for item in value] if isinstance(value, list) else value
