"""Each run's seeds, from its own settings: no other run of the sweep has a say in them."""

import hashlib
import json
from typing import Any

from ..contracts import Component
from ..experiment import Experiment
from ..fingerprint import components_of, names_files
from ..parameters import plain_value
from ..protocol import Table
from .grid import Point


def seeds_of(point: Point, experiment: Experiment, repeat: int) -> tuple[int, int]:
    """Return a run's `seed` and `data_seed`; only the data's own settings decide the latter."""
    if "seed" in point.settings:
        return experiment.seed, experiment.instance_seed
    parts = [_departures(part) for part in components_of(experiment)]
    seed = _derive(experiment.seed, repeat, "seed", parts)
    if experiment.data_seed is not None:
        return seed, experiment.data_seed
    source = experiment.source and _departures(experiment.source)
    return seed, _derive(experiment.seed, repeat, "data_seed", source)


def _departures(part: Component) -> Table:
    """Return what differs from the defaults, so that spelling a default out changes no seed."""
    fields = type(part).model_fields
    return {"type": part.name} | {
        key: plain_value(value)
        for key, value in part
        if value != fields[key].default and not names_files(value)
    }


def _derive(*parts: Any) -> int:
    digest = hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).digest()
    # 48 bits are 15 digits, which a spreadsheet keeps.
    return int.from_bytes(digest[:6], "little")
