"""Check every point of a sweep before any is run."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from spikeplast.errors import InputError, listing, suggest
from spikeplast.parameters import names_files, plain_value
from spikeplast.pipeline.checks import check_size
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.fingerprint import Fingerprint
from spikeplast.pipeline.plan import Plan, plan_of
from .grid import LOAD, Point, Sweep, as_written, errors_at

_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?) ?([^\W\d]*)")


@dataclass
class CheckedPoints:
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
        with errors_at(point):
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


def check_points(sweep: Sweep) -> CheckedPoints:
    """Check the keys and the size of each point, reading no data."""
    found = None
    for point, load, experiment in _experiments(sweep):
        found = found or CheckedPoints(experiment, experiment)
        with errors_at(point):
            size = check_size(experiment)
            _add_settings(found.fingerprint, sweep, point, experiment)
            found.fingerprint.add_data_and_code(experiment)
        if size is not None and (memory := experiment.model.memory(size)) > found.memory_bytes:
            found.largest, found.memory_bytes = experiment, memory
        found.columns |= dict.fromkeys(point.columns())
        if found.fingerprint.files:
            _note_paths(sweep.protocol_at(point, load).tables, experiment, found.paths)
    assert found is not None
    chosen_by = [("figure.panel.where", key) for each in sweep.layout.panel for key in each.where]
    if not sweep.best and any(each.best for each in sweep.layout.panel):
        raise InputError("figure.panel.best needs a key to optimise; set capacity.best")
    for name, key in (("sweep.x", sweep.options.x), ("capacity.best", sweep.best), *chosen_by):
        if key is not None and key not in found.columns:
            raise InputError(f"{name} = {key!r} is no swept key; {suggest(key, found.columns)}")
    return found


def _add_settings(digest: Fingerprint, sweep: Sweep, point: Point, experiment: Experiment) -> None:
    search = sweep.searches and sweep.capacity(point.settings).replace(best=None).non_defaults()
    digest.add_settings(
        experiment, sweep.options.repeats, point.case, sorted(point.columns()), search
    )


def settings_of(sweep: Sweep) -> str | None:
    """Return the digest of a sweep's settings, whether or not its files exist."""
    fingerprint = Fingerprint()
    for point, _, experiment in _experiments(sweep):
        _add_settings(fingerprint, sweep, point, experiment)
    return fingerprint.work().settings


def _note_paths(tables: Any, experiment: Experiment, paths: dict[tuple[str, str], Any]) -> None:
    written = [tables.get(key) for key in ("model", "data", "rule")] + [*tables.get("measure", [])]
    parts = (experiment.model, experiment.source, experiment.rule, *experiment.measures)
    for table, part in zip(written, parts, strict=True):
        for key, value in part or ():
            if names_files(value) and isinstance(table, dict) and key in table:
                paths[key, repr(as_written(table[key]))] = plain_value(value)


def plan_of_sweep(sweep: Sweep) -> Plan:
    """Check all points, and set up the training at the extreme values of each swept number."""
    found = check_points(sweep)
    models: dict[str, None] = {}
    rules: dict[str, None] = {}
    # Of the points that differ in numbers only, those with each number at its least and greatest.
    extremes: dict[tuple[str, str, int], tuple[float, Point, Experiment]] = {}
    for point, _, experiment in _experiments(sweep):
        models[experiment.model.name] = None
        rules[experiment.rule.name if experiment.rule else "none"] = None
        kind, numbers = _split_numbers(point)
        for (key, value), sign in itertools.product((numbers or {"": 0}).items(), (1, -1)):
            if (kind, key, sign) not in extremes or sign * value > extremes[kind, key, sign][0]:
                extremes[kind, key, sign] = sign * value, point, experiment
    plans = []
    for point, experiment in {p.number: (p, e) for _, p, e in extremes.values()}.values():
        with errors_at(point):
            plans.append(plan_of(experiment))
    plans.insert(0, plan_of(found.largest, start=False))
    largest = max(plans, key=lambda plan: plan.memory_bytes)
    return dataclasses.replace(
        largest, model=listing(models), rule=listing(rules), n_runs=sweep.n_runs
    )


def _split_numbers(point: Point) -> tuple[str, dict[str, float]]:
    """Return a point's settings without their numbers, and those; "10 ms" has one too."""
    rest, numbers = point.columns(), {}
    for key, value in rest.items():
        if key != "case" and (found := _NUMBER.fullmatch(str(value))):
            numbers[key], rest[key] = float(found[1]), found[2]
    return repr(rest), numbers
