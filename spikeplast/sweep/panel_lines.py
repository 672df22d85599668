"""Compute the values that one `[[figure.panel]]` of a sweep shows.

There is a *row* for each run. A *line* is a dict for one plotted value: a point's settings, and the
means of its metrics with their intervals. If both `x` and `y` are metrics that hold lists, a point
has a line for each entry of those lists.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from spikeplast.pipeline.layout import Panel
from .figures import MOST_POINTS_PLOTTED
from .grid import LOAD
from .rows import SweepRows
from .summary import INTERVAL_SUFFIXES, means
from .table import Row


def lines_of(result: SweepRows, panel: Panel) -> list[Row]:
    """Return the lines that have both an x and a y, shifted and inverted as the panel says."""
    summary: Iterable[Row]
    if panel.best:  # Only the searches at the best value of the key `capacity.best`.
        summary = result.best
    else:
        summary = itertools.islice(result.iter_summary(), MOST_POINTS_PLOTTED)
    lines = [line for line in summary if _is_chosen(line, panel)]
    metrics = [name for name in (panel.x, panel.y) if name in result.metric_names]
    if metrics:
        lines = list(_with_means(result, lines, metrics))
    return [_transformed(line, panel) for line in lines if _has_x_and_y(line, panel)]


def _is_chosen(line: Row, panel: Panel) -> bool:
    for key, wanted in panel.where.items():
        value = line.get(key)
        is_listed = isinstance(wanted, list) and value in wanted
        if value != wanted and not is_listed:
            return False
    return True


def _has_x_and_y(line: Row, panel: Panel) -> bool:
    has_y = any(line.get(panel.y + suffix) is not None for suffix in INTERVAL_SUFFIXES)
    return has_y and line.get(panel.x) is not None


def _with_means(result: SweepRows, lines: Sequence[Row], metrics: Sequence[str]) -> Iterator[Row]:
    """Add the means of these metrics, which the summary lacks for searches and for lists."""
    by_point = {line["point"]: line for line in lines}
    chosen_rows = (row for row in result.iter_rows() if row["point"] in by_point)
    for point, group in itertools.groupby(chosen_rows, lambda row: row["point"]):
        rows = [row for row in group if row["failure"] is None]
        if result.sweep.has_search:
            rows = _near_capacity(rows, by_point[point])
        for mean in means(_rows_by_entry(rows, metrics), ["entry"], metrics):
            yield by_point[point] | mean


def _near_capacity(rows: list[Row], line: Row) -> list[Row]:
    """Return the half of a search's rows whose loads lie nearest to the capacity that it found."""
    estimates = [line["capacity" + suffix] for suffix in INTERVAL_SUFFIXES]
    # Without an estimate, take an end of its interval, or else the load 1.
    capacity = next((value for value in estimates if value is not None), 1.0)
    by_distance = sorted(rows, key=lambda row: abs(math.log(row[LOAD] / capacity)))
    return by_distance[: (len(rows) + 1) // 2]


def _rows_by_entry(rows: Sequence[Row], metrics: Sequence[str]) -> Iterator[Row]:
    """If x and y are lists, yield a row for each first entry, then each second, and so on."""
    curves = []
    if len(metrics) == 2:
        x, y = metrics
        for row in rows:
            if isinstance(row[x], list) and isinstance(row[y], list) and row[x] and row[y]:
                curves.append(list(zip(row[x], row[y], strict=False)))
    if not curves:
        yield from (row | {"entry": 0} for row in rows)
        return
    for entry in range(max(map(len, curves))):
        for curve in curves:
            if entry < len(curve):
                values = dict(zip(metrics, curve[entry], strict=True))
                yield {"entry": entry, "failure": None} | values


def _transformed(line: Row, panel: Panel) -> Row:
    changed = dict(line)
    if panel.y_shift != 0:
        for suffix in INTERVAL_SUFFIXES:
            if isinstance(line.get(panel.y + suffix), int | float):
                changed[panel.y + suffix] += panel.y_shift
    x = line[panel.x]
    if panel.x_scale == "inverse" and isinstance(x, int | float):
        changed[panel.x] = math.nan if x == 0 else 1 / x
    return changed
