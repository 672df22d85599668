"""Derive each run's seeds from its own settings, independently of the other runs."""

import hashlib
import json
from typing import Any

from spikeplast.contracts import Component
from spikeplast.parameters import Table
from spikeplast.pipeline.experiment import Experiment
from .grid import Point


def seeds_of(point: Point, experiment: Experiment, repeat: int) -> tuple[int, int]:
    """Return a run's `seed` and `data_seed`; only the data's own settings decide the latter."""
    if "seed" in point.settings:
        return experiment.seed, experiment.instance_seed
    parts = [_settings_of(part) for part in experiment.components]
    seed = _derive(experiment.seed, repeat, "seed", parts)
    if experiment.data_seed is not None:
        return seed, experiment.data_seed
    source = experiment.source and _settings_of(experiment.source)
    return seed, _derive(experiment.seed, repeat, "data_seed", source)


def _settings_of(part: Component) -> Table:
    """Spelling out a default must change no seed."""
    return {"type": part.name} | part.non_defaults()


def _derive(*parts: Any) -> int:
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).digest()
    # 48 bits are 15 digits, which a spreadsheet keeps.
    return int.from_bytes(digest[:6], "little")
