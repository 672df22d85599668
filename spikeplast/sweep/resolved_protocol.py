"""The `protocol.toml` of a sweep's folder, which repeats the sweep from anywhere."""

from typing import Any

from spikeplast.parameters import Table
from .grid import LOAD, Sweep, as_written
from .plan import CheckedPoints


def resolved_protocol(sweep: Sweep, found: CheckedPoints) -> Table:
    """Return the sweep's protocol, with absolute paths and the defaults that all points share."""
    tables = _with_defaults(sweep, found) | {"sweep": as_written(_sweep_table(sweep))}
    return dict(_anchored(tables, "", found.paths))


def _with_defaults(sweep: Sweep, found: CheckedPoints) -> Table:
    keys, given = sweep.keys, as_written(sweep.base.tables)
    filled = {key: value for key, value in found.first.to_tables().items() if key not in keys}
    if {"model", "model.type"} & {*keys}:
        # Each model has its own backends, and its own class for a data type such as "random".
        filled = {key: value for key, value in filled.items() if key not in ("backend", "data")}
    swept = {*keys, LOAD} if sweep.searches else {*keys}
    for section in ("model", "data", "rule"):
        table = filled.pop(section, None)
        # Where the type changes, so do the defaults.
        if table and f"{section}.type" not in swept:
            shared = {k: v for k, v in table.items() if f"{section}.{k}" not in swept}
            given[section] = shared | given.get(section, {})
    if any(key.startswith("measure") for key in keys):
        filled.pop("measure", None)
    else:
        given.pop("measure", None)
    return dict(filled | given)


def _sweep_table(sweep: Sweep) -> Table:
    grids = [list(as_written(case.axes).items()) for case in sweep.cases]
    # The order of the keys numbers the points, so only a common beginning can be shared.
    n_shared = 0
    while n_shared < len(grids[0]) and all(
        grid[: n_shared + 1] == grids[0][: n_shared + 1] for grid in grids
    ):
        n_shared += 1
    cases = [
        ({} if case.name is None else {"name": case.name})
        | case.settings
        | {f"sweep.{key}": values for key, values in grid[n_shared:]}
        for case, grid in zip(sweep.cases, grids, strict=True)
    ]
    listed = {"case": cases} if any(cases) or len(cases) > 1 else {}
    return sweep.options.to_table() | dict(grids[0][:n_shared]) | listed


def _anchored(value: Any, key: str, paths: dict[tuple[str, str], Any]) -> Any:
    if (key, repr(value)) in paths:
        return paths[key, repr(value)]
    if isinstance(value, dict):
        return {k: _anchored(v, k.rpartition(".")[2], paths) for k, v in value.items()}
    return [_anchored(item, key, paths) for item in value] if isinstance(value, list) else value
