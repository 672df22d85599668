"""Check every point of a sweep before any is run."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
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
