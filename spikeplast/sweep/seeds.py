"""Derive the seeds of each run in a sweep.

They are digests of the protocol's seed, the run's repeat and the run's own settings. So they do not
depend on which other runs the sweep has, or on their order.
"""

import hashlib
import json
from typing import NamedTuple

from spikeplast.contracts import Component
from spikeplast.parameters import Table
from spikeplast.pipeline.experiment import Experiment
from .grid import Point


class RunSeeds(NamedTuple):
    """The two seeds of a run, named as in a protocol."""

    seed: int
    data_seed: int
    """Of all settings, only `[data]` decides it, so different rules meet the same instances."""


def seeds_of(point: Point, experiment: Experiment, repeat: int) -> RunSeeds:
    """Return the seeds of a run, given the experiment at its point."""
    if "seed" in point.settings:
        # A swept seed is used as it is.
        return RunSeeds(seed=experiment.seed, data_seed=experiment.instance_seed)
    all_settings = [_settings_of(part) for part in experiment.components]
    seed = _derive(experiment.seed, repeat, "seed", all_settings)
    data_seed = experiment.data_seed
    if data_seed is None:
        data_settings = None if experiment.source is None else _settings_of(experiment.source)
        data_seed = _derive(experiment.seed, repeat, "data_seed", data_settings)
    return RunSeeds(seed=seed, data_seed=data_seed)


def _settings_of(part: Component) -> Table:
    """Leave out the defaults: writing one into a protocol must not change a seed."""
    return {"type": part.name} | part.non_defaults()


def _derive(*parts: object) -> int:
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).digest()
    # 6 bytes give at most 15 digits, and a spreadsheet keeps that many.
    return int.from_bytes(digest[:6], "little")
