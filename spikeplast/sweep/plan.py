"""Check every point of a sweep before any run starts.

A *point* is one combination of the swept settings. `check_points` is quick, and comes before every
sweep. `plan_of_sweep` also sets up some trainings, for `spikeplast check`.
"""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spikeplast.errors import InputError, listing, suggest
from spikeplast.parameters import Table
from spikeplast.pipeline.checks import check_size
from spikeplast.pipeline.experiment import Experiment
from spikeplast.pipeline.fingerprint import Fingerprint
from spikeplast.pipeline.plan import Plan, plan_of
from .grid import LOAD, Point, Sweep, errors_at
from .paths import AbsolutePaths

_NUMBER_WITH_UNIT = re.compile(r"(?P<number>-?\d+\.?\d*(?:e[-+]?\d+)?) ?(?P<unit>[^\W\d]*)")


@dataclass
class CheckedPoints:
    """What checking all points has found."""

    first: Experiment
    largest: Experiment
    """The experiment that needs the most memory."""
    memory_bytes: int = 0
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    columns: dict[str, None] = field(default_factory=dict)
    """The names of the settings in `sweep.csv`, as an ordered set."""
    paths: AbsolutePaths = field(default_factory=AbsolutePaths)


def check_points(sweep: Sweep) -> CheckedPoints:
    """Check the keys and the size of each point, without loading any data."""
    first = _experiment_at(sweep, next(sweep.points()))
    checked = CheckedPoints(first=first, largest=first)
    for point in sweep.points():
        experiment = _experiment_at(sweep, point)
        with errors_at(point):
            size = check_size(experiment)
            _add_settings(checked.fingerprint, sweep, point, experiment)
            checked.fingerprint.add_data_and_code(experiment)
        memory_bytes = 0 if size is None else experiment.model.memory(size)
        if memory_bytes > checked.memory_bytes:
            checked.largest = experiment
            checked.memory_bytes = memory_bytes
        checked.columns |= dict.fromkeys(point.columns())
        if checked.fingerprint.files:
            checked.paths.add(sweep.protocol_at(point).tables, experiment)
    _check_report_options(sweep, list(checked.columns))
    return checked


def _experiment_at(sweep: Sweep, point: Point) -> Experiment:
    """Return a point's experiment; for a capacity search, at its highest load."""
    with errors_at(point):
        load = sweep.highest_load(point)
        try:
            return sweep.experiment_at(point, load)
        except InputError as error:
            if load is None or not str(error).startswith(f"{LOAD}: unknown key"):
                raise
            raise InputError(
                '[capacity] varies data.load, but these data have no load; use type = "random"'
            ) from None


def _check_report_options(sweep: Sweep, columns: Sequence[str]) -> None:
    """Check the options that name a swept key."""
    panels = sweep.layout.panel
    if not sweep.best_key and any(panel.best for panel in panels):
        raise InputError("figure.panel.best needs a key to optimise; set capacity.best")
    named = [("sweep.x", sweep.options.x), ("capacity.best", sweep.best_key)]
    named += [("figure.panel.where", key) for panel in panels for key in panel.where]
    for option, key in named:
        if key is not None and key not in columns:
            raise InputError(f"{option} = {key!r} is not a swept key; {suggest(key, columns)}")


def _add_settings(
    fingerprint: Fingerprint, sweep: Sweep, point: Point, experiment: Experiment
) -> None:
    # Output folders store this digest, so what goes into it must never change.
    search: Table | bool = False
    if sweep.has_search:
        search = sweep.capacity(point.settings).replace(best=None).non_defaults()
    fingerprint.add_settings(
        experiment, sweep.options.repeats, point.case, sorted(point.columns()), search
    )


def settings_of(sweep: Sweep) -> str | None:
    """Return the digest of a sweep's settings, whether or not its files exist."""
    fingerprint = Fingerprint()
    for point in sweep.points():
        _add_settings(fingerprint, sweep, point, _experiment_at(sweep, point))
    return fingerprint.work().settings


def plan_of_sweep(sweep: Sweep) -> Plan:
    """Check all points, and set up the training at the extreme values of each swept number."""
    checked = check_points(sweep)
    models: dict[str, None] = {}
    rules: dict[str, None] = {}
    for point in sweep.points():
        experiment = _experiment_at(sweep, point)
        models[experiment.model.name] = None
        rules["none" if experiment.rule is None else experiment.rule.name] = None
    plans = []
    for point in _extreme_points(sweep):
        experiment = _experiment_at(sweep, point)
        with errors_at(point):
            plans.append(plan_of(experiment))
    # With `start=False`, no training is set up.
    plans.insert(0, plan_of(checked.largest, start=False))
    largest = max(plans, key=lambda plan: plan.memory_bytes)
    return dataclasses.replace(
        largest, model=listing(models), rule=listing(rules), n_runs=sweep.n_runs
    )


class _Extreme(NamedTuple):
    value: float
    """The number; negated where the least is sought."""
    point: Point


def _extreme_points(sweep: Sweep) -> Iterator[Point]:
    """Among the points that differ in numbers only, yield those with a least or greatest number."""
    extremes: dict[tuple[str, str, int], _Extreme] = {}
    for point in sweep.points():
        other_settings, numbers = _split_numbers(point)
        # A point without any number is its own extreme.
        for key, number in (numbers or {"": 0.0}).items():
            for sign in (1, -1):
                known = extremes.get((other_settings, key, sign))
                if known is None or sign * number > known.value:
                    extremes[other_settings, key, sign] = _Extreme(sign * number, point)
    # Yield each point only once.
    yield from {extreme.point.number: extreme.point for extreme in extremes.values()}.values()


def _split_numbers(point: Point) -> tuple[str, dict[str, float]]:
    """Return a point's settings as text without their numbers, and the numbers by key.

    A value with a unit, such as "10 ms", counts as a number.
    """
    others = point.columns()
    numbers = {}
    for key, value in others.items():
        match = _NUMBER_WITH_UNIT.fullmatch(str(value))
        if match and key != "case":
            numbers[key] = float(match["number"])
            others[key] = match["unit"]
    return repr(others), numbers
