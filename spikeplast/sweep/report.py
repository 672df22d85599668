"""A sweep's summary tables and figures, for the terminal and the report."""

import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from spikeplast.contracts import Plot
from spikeplast.display import TextRows, counted, shown
from spikeplast.errors import suggest
from spikeplast.io.write.report import Report, resume_remarks, write_report
from spikeplast.plots import captioned
from . import panels
from .figures import MOST_POINTS_PLOTTED, Chart, choose_x
from .grid import LOAD
from .labels import Labels
from .rows import SweepRows
from .summary import means, pooled
from .table import Row

_MOST_LINES = 200
_MOST_FAILURES = 5
_MOST_METRICS = 8
_USUAL = ("solved", "epochs", "train_error", "test_error")
_SUBJECTS = {"capacity": "the capacity", "solved": "the share solved"}


def _numeric(result: SweepRows) -> list[str]:
    found: set[str] = set()
    for row in result.iter_rows():
        found.update(name for name in result.metric_names if isinstance(row[name], int | float))
    return [name for name in result.metric_names if name in found]


def _plotted(result: SweepRows) -> list[str]:
    numeric = _numeric(result)
    if result.sweep.options.plot is not None:
        return [name for name in result.sweep.options.plot if name in numeric]
    judged = [result.sweep.first_search.metric] if result.sweep.searches else []
    rest = [name for name in numeric if not name.endswith("_s")]
    return [n for n in dict.fromkeys([*judged, *_USUAL, *rest]) if n in numeric][:_MOST_METRICS]


def remarks(result: SweepRows) -> list[str]:
    """Return warnings about failed runs and about metrics that cannot be plotted."""
    found = []
    if n_failed := result.metrics["failed"]:
        found.append(f"{n_failed:,} of {result.metrics['runs']:,} runs failed")
        failures = (row for row in result.iter_rows() if row["failure"] is not None)
        for row in itertools.islice(failures, _MOST_FAILURES):
            keys = [*result.keys, *[LOAD] * result.sweep.searches, "repeat"]
            where = ", ".join(f"{k} = {shown(row[k])}" for k in keys if row[k] is not None)
            found.append(f"{where}: {row['failure']}")
    if result.sweep.options.plot and n_failed < result.metrics["runs"]:
        numeric = _numeric(result)
        unknown = [name for name in result.sweep.options.plot if name not in (*numeric, "capacity")]
        found += [f"sweep.plot: no run has a number {n!r}; {suggest(n, numeric)}" for n in unknown]
    if n_failed < result.metrics["runs"]:
        found += panels.problems(result, result.sweep.layout)
    return found


def finding(result: SweepRows) -> str:
    """Say in one sentence how the capacity, or else the first metric, varies."""
    metrics = ["capacity"] if result.sweep.searches else _plotted(result) or _numeric(result)
    metric, runs = next(iter(metrics), ""), counted(result.metrics["runs"], "run")
    if n_failed := result.metrics["failed"]:
        runs += f", of which {n_failed:,} failed"
    low: Row = {}
    high: Row = {}
    lacks_some = False
    for line in result.iter_summary():
        if line.get(metric) is None:
            lacks_some = True
        else:
            low = line if not low or line[metric] < low[metric] else low
            high = line if not high or line[metric] > high[metric] else high
    subject = _SUBJECTS.get(metric, f"the mean {metric}")
    if not low:
        missing = "capacity within the loads searched" if result.sweep.searches else "number"
        return f"No {missing} came of {runs}."
    if low[metric] == high[metric]:
        points = " at every point that has one" if lacks_some else " at every point"
        everywhere = points * (result.sweep.n_points > 1)
        return f"In {runs}, {subject} is {_estimate(low, metric)}{everywhere}."
    keys = [key for key in result.keys if low[key] != high[key]]
    if "case" in keys:
        # A case's name stands for all that it sets.
        keys = [key for key in keys if key in ("case", *result.sweep.grid_keys)]

    def described(line: Row) -> str:
        where = ", ".join(f"{key} = {shown(line[key])}" for key in keys if line[key] is not None)
        return f"{_estimate(line, metric)} at {where or 'the defaults'}"

    among = ", among the points that have one" * lacks_some
    return f"In {runs}, {subject} ranges from {described(low)} to {described(high)}{among}."


def tables(result: SweepRows) -> dict[str, TextRows]:
    """Return the summary as text, by heading."""
    metrics = ["capacity"] if result.sweep.searches else _plotted(result)
    heading = "Capacity" if result.sweep.searches else "Means"
    found = {f"{heading}, with 95% intervals": _table(result.iter_summary(), result.keys, metrics)}
    if result.sweep.best:
        found[f"The best {result.sweep.best}"] = _table(result.best, result.keys, metrics)
    return found


def _table(summary: Iterable[Row], keys: Sequence[str], metrics: Sequence[str]) -> TextRows:
    lines = list(itertools.islice(summary, _MOST_LINES + 1))
    cells = [[*keys, "runs", *metrics]]
    for line in lines[:_MOST_LINES]:
        settings = ["" if line[key] is None else shown(line[key]) for key in keys]
        cells.append([*settings, str(line["runs"]), *(_estimate(line, name) for name in metrics)])
    if len(lines) > _MOST_LINES:
        cells.append(["...", *[""] * (len(cells[0]) - 1)])
    return cells


def _estimate(line: Row, name: str) -> str:
    value, low, high = (line.get(name + end) for end in ("", "_low", "_high"))
    if value is None:
        if name != "capacity" or not line["runs"]:
            return ""
        if (low is None) == (high is None):
            return "outside the loads searched"
        return f"below {shown(high)}" if low is None else f"above {shown(low)}"
    if low == high:
        return _rounded(value)
    ends = ("?" if end is None else _rounded(end) for end in (low, high))
    return f"{_rounded(value)} ({' to '.join(ends)})"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 12) + 0:.3g}"


def _with_caption(draw: Plot, subject: str) -> Plot:
    return captioned(draw, f"Shown is {subject}. Bars and bands are 95% intervals.")


def plots(result: SweepRows) -> dict[str, Plot]:
    """Return the figures by file name."""
    sweep, keys, metrics = result.sweep, result.keys, _plotted(result)
    gridded = sweep.grid_keys
    linked = [key for key in keys if key not in gridded]
    lines = list(itertools.islice(result.iter_summary(), MOST_POINTS_PLOTTED))
    notes = [f"the first {len(lines):,} points"] if len(lines) < sweep.n_points else []
    x = sweep.options.x or choose_x(lines, keys, gridded)
    found: dict[str, Plot] = {}
    labels, layout = Labels.of(sweep), sweep.layout
    if layout.panel:
        draw = functools.partial(panels.draw, result=result, layout=layout, labels=labels)
        pairs = dict.fromkeys(f"{panel.y} against {panel.x}" for panel in layout.panel)
        found["figure"] = _with_caption(draw, "; ".join(pairs))

    def add(name: str, chart: Chart, metric: str, title: str) -> None:
        name = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")
        title += f"\n({'; '.join(notes)})" if notes else ""
        draw = functools.partial(chart.draw, metric=metric, title=title)
        found[name] = _with_caption(draw, f"{metric} against {chart.x}")

    chart = Chart(lines, x, keys, linked, result.theory, labels)
    if sweep.searches:
        if best := sweep.best:
            others = [key for key in keys if key != best]
            across = x if sweep.options.x and x != best else choose_x(result.best, others, gridded)
            top = Chart(result.best, across, others, linked, result.theory, labels)
            add("best-capacity", top, "capacity", f"Capacity at the best {labels.symbol(best)}")
            add("best-value", top, best, f"The {labels.symbol(best)} with the highest capacity")
            chart = Chart(lines, best, keys, linked, result.theory, labels)
        add("capacity", chart, "capacity", "Capacity, with 95% intervals")
        points = {line["point"] for line in result.best or lines}
        rows = pooled(row for row in result.iter_rows() if row["point"] in points)
        by_load = list(means(rows, ["point", *keys, LOAD], metrics))
        chart = Chart(by_load, LOAD, keys, linked, result.theory, labels)
        notes += [
            "neighbouring loads pooled",
            *([f"at the best {labels.symbol(best)}"] if best else []),
        ]
    for metric in metrics:
        add(metric, chart, metric, "Means, with 95% intervals")
    return found


def write_sweep_report(
    result: SweepRows, folder: Path, protocol: str, resumed_after: Sequence[str]
) -> None:
    """Write `report.html` and `figures/`."""
    title = result.sweep.base.tables.get("description") or f"Sweep of {result.sweep.base.name}"
    lines = remarks(result) + resume_remarks(resumed_after)
    contents = finding(result), result.metrics, plots(result), protocol, tables(result), lines
    write_report(folder, Report(title, *contents))
