"""Choose the figures of a sweep's report.

First comes the protocol's own `[figure]`, if it has one. A capacity search then gets its capacity
against a swept key, and its metrics against the load. Any other sweep gets its metrics against a
swept key. A `Chart` draws each of these from *lines*: the means or the capacity of each point.
The *load* is the number of patterns per input, and the *capacity* the load with 50% success.
"""

import functools
import itertools
import re
from collections.abc import Sequence

from spikeplast.contracts import Plot
from spikeplast.plots import captioned
from . import panels
from .figures import MOST_POINTS_PLOTTED, Chart, choose_x
from .grid import LOAD
from .labels import Labels
from .rows import SweepRows
from .summary import means, pooled
from .table import Row

_MOST_METRICS = 8
_FIRST_METRICS = ("solved", "epochs", "train_error", "test_error")


def numeric_metrics(result: SweepRows) -> list[str]:
    """Return the metrics that are a number or a boolean in at least one row."""
    found: set[str] = set()
    for row in result.iter_rows():
        found.update(name for name in result.metric_names if isinstance(row[name], int | float))
    return [name for name in result.metric_names if name in found]


def plotted_metrics(result: SweepRows) -> list[str]:
    """Return the metrics that get a figure and a column in the tables, in order."""
    sweep = result.sweep
    numeric = numeric_metrics(result)
    if sweep.options.plot is not None:
        return [name for name in sweep.options.plot if name in numeric]
    # Names that end in "_s" are timings.
    names = [*_FIRST_METRICS, *(name for name in numeric if not name.endswith("_s"))]
    if sweep.has_search:
        names.insert(0, sweep.first_search.metric)
    if "solved" not in result.metric_names:
        # Without data there is nothing to solve, so the model's own metrics say more.
        names.sort(key=lambda name: name == "epochs")
    return [name for name in dict.fromkeys(names) if name in numeric][:_MOST_METRICS]


def plots(result: SweepRows) -> dict[str, Plot]:
    """Return the figures by file name."""
    sweep = result.sweep
    figures = _ReportFigures(result)
    lines = list(itertools.islice(result.iter_summary(), MOST_POINTS_PLOTTED))
    if len(lines) < sweep.n_points:
        figures.notes.append(f"the first {len(lines):,} points")
    if sweep.layout.panel:
        figures.add_panels()

    metrics = plotted_metrics(result)
    if sweep.has_search:
        _add_capacities(figures, result, lines)
        chart = _chart_by_load(figures, result, lines, metrics)
    else:
        chart = figures.chart(lines, sweep.options.x, result.keys)
    for metric in metrics:
        figures.add(name=metric, chart=chart, metric=metric, title="Means, with 95% intervals")
    return figures.plots


class _ReportFigures:
    """Collects the figures."""

    def __init__(self, result: SweepRows) -> None:
        self._result = result
        self.labels = Labels.of(result.sweep)
        self.plots: dict[str, Plot] = {}
        self.notes: list[str] = []
        """These go below the title of each figure that is added from now on."""

    def chart(self, lines: Sequence[Row], x: str | None, keys: Sequence[str]) -> Chart:
        """Lay lines out along `x`, or along the most suitable of the keys if that is None."""
        grid_keys = self._result.sweep.grid_keys
        return Chart(
            lines=lines,
            x=choose_x(lines, keys, grid_keys) if x is None else x,
            keys=keys,
            grid_keys=grid_keys,
            theory=self._result.theory,
            labels=self.labels,
        )

    def add(self, name: str, chart: Chart, metric: str, title: str) -> None:
        """Add a figure of one metric."""
        file_name = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")
        if self.notes:
            title += f"\n({'; '.join(self.notes)})"
        draw = functools.partial(chart.draw, metric=metric, title=title)
        self.plots[file_name] = _with_caption(draw, f"{metric} against {chart.x}")

    def add_panels(self) -> None:
        """Add the protocol's own figure."""
        layout = self._result.sweep.layout
        draw = functools.partial(
            panels.draw, result=self._result, layout=layout, labels=self.labels
        )
        subjects = dict.fromkeys(f"{panel.y} against {panel.x}" for panel in layout.panel)
        self.plots["figure"] = _with_caption(draw, "; ".join(subjects))


def _add_capacities(figures: _ReportFigures, result: SweepRows, lines: Sequence[Row]) -> None:
    x = result.sweep.options.x
    best_key = result.sweep.best_key
    if best_key:
        other_keys = [key for key in result.keys if key != best_key]
        chart = figures.chart(result.best, None if x == best_key else x, other_keys)
        symbol = figures.labels.symbol(best_key)
        figures.add(
            "best-capacity", chart, metric="capacity", title=f"Capacity at the best {symbol}"
        )
        figures.add("best-value", chart, best_key, title=f"The {symbol} with the highest capacity")
        x = best_key
    chart = figures.chart(lines, x, result.keys)
    figures.add("capacity", chart, metric="capacity", title="Capacity, with 95% intervals")


def _chart_by_load(
    figures: _ReportFigures, result: SweepRows, lines: Sequence[Row], metrics: Sequence[str]
) -> Chart:
    """Return the means of the searches' runs along the load, and add the notes that say so."""
    figures.notes.append("neighbouring loads pooled")
    best_key = result.sweep.best_key
    if best_key:
        lines = result.best
        figures.notes.append(f"at the best {figures.labels.symbol(best_key)}")
    points = {line["point"] for line in lines}
    rows = pooled(row for row in result.iter_rows() if row["point"] in points)
    by_load = list(means(rows, ["point", *result.keys, LOAD], metrics))
    return figures.chart(by_load, LOAD, result.keys)


def _with_caption(draw: Plot, subject: str) -> Plot:
    return captioned(draw, f"Shown is {subject}. Bars and bands are 95% intervals.")
