"""Make the `protocol.toml` of a sweep's output folder.

It repeats the sweep from any working directory, with the same seeds. So its paths are absolute, and
it states the defaults that all points share. Large arrays go into files beside it. An *axis* is a
swept key with its values, and a *case* is one `[[sweep.case]]`.
"""

from collections.abc import Collection

from spikeplast.parameters import Table
from spikeplast.parameters.tree import children, join_key
from spikeplast.pipeline.array_files import ArrayFiles
from spikeplast.pipeline.experiment import Experiment
from .cases import is_inside
from .grid import LOAD, Sweep
from .paths import AbsolutePaths
from .plan import CheckedPoints
from .values import as_written, table_as_written


def resolved_protocol(
    sweep: Sweep, checked: CheckedPoints, array_files: ArrayFiles | None = None
) -> Table:
    """Return the protocol's tables. `array_files` collects the arrays to write beside them."""
    if array_files is None:
        array_files = ArrayFiles()
    tables = _with_shared_defaults(sweep, checked.first, array_files)
    tables = {key: checked.paths.applied_to(table, key) for key, table in tables.items()}
    tables["sweep"] = _sweep_table(sweep, checked.paths, array_files)
    return tables


def _with_shared_defaults(sweep: Sweep, first: Experiment, array_files: ArrayFiles) -> Table:
    """Return all tables but `[sweep]`. The defaults are taken from the first point's experiment."""
    swept = set(sweep.keys)
    if sweep.has_search:
        swept.add(LOAD)
    stated = table_as_written(sweep.base.tables, array_files)
    first_tables = array_files.take_from_experiment(first).to_tables()
    defaults = {key: table for key, table in first_tables.items() if key not in swept}

    if "model" in swept or "model.type" in swept:
        # Each model has its own backends, and its own class for a data type such as "random".
        defaults.pop("backend", None)
        defaults.pop("data", None)
    for section in ("model", "data", "rule"):
        table = defaults.pop(section, None)
        if table is not None and f"{section}.type" not in swept:
            stated[section] = _filled(stated.get(section, {}), table, section, swept)
    if any(key == "measure" or is_inside(key, "measure") for key in swept):
        defaults.pop("measure", None)
    else:
        stated.pop("measure", None)
    return defaults | stated


def _filled(stated: object, complete: object, key: str, swept: Collection[str]) -> object:
    """Add to a stated table, at any depth, the values of `complete` that no swept key changes."""
    stated_items = children(stated)
    complete_items = children(complete)
    if stated_items is None or complete_items is None:
        return stated
    # Another type, or another whole table, has other defaults.
    if key in swept or f"{key}.type" in swept:
        return stated
    filled = {}
    for name, value in complete_items.items():
        inner_key = join_key(key, name)
        if name in stated_items:
            filled[name] = _filled(stated_items[name], value, inner_key, swept)
        elif not any(other == inner_key or is_inside(other, inner_key) for other in swept):
            filled[name] = value
    filled |= {name: value for name, value in stated_items.items() if name not in filled}
    return list(filled.values()) if isinstance(stated, list) else filled


def _sweep_table(sweep: Sweep, paths: AbsolutePaths, array_files: ArrayFiles) -> Table:
    """Return `[sweep]`. It has the axes that all cases share, and each case has its other axes."""

    def stored(key: str, value: object) -> object:
        return paths.applied_to(as_written(value, array_files), key)

    grids = []
    for case in sweep.cases:
        grids.append([(key, [stored(key, v) for v in axis]) for key, axis in case.axes.items()])
    # The order of the axes decides the numbers of the points, so only the first ones can be shared.
    shared_axes = []
    for axes in zip(*grids, strict=False):
        if any(axis != axes[0] for axis in axes):
            break
        shared_axes.append(axes[0])

    case_tables = []
    for case, grid in zip(sweep.cases, grids, strict=True):
        case_table: Table = {} if case.name is None else {"name": case.name}
        case_table |= {key: stored(key, value) for key, value in case.settings.items()}
        case_table |= {f"sweep.{key}": values for key, values in grid[len(shared_axes) :]}
        case_tables.append(case_table)

    table = sweep.options.to_table() | dict(shared_axes)
    if len(case_tables) > 1 or case_tables[0]:
        table["case"] = case_tables
    return table
