"""The text of a sweep's report: its finding, tables and warnings. The terminal shows them too.

They are made from the *summary*, which has a *line* for each point: the point's settings, and its
capacity or the mean of each metric, with the 95% interval in `NAME_low` and `NAME_high`.
"""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

from spikeplast.display import TextRows, counted, shown
from spikeplast.errors import suggest
from spikeplast.io.write.report import Report, resume_remarks, write_report
from .grid import LOAD
from .report_figures import numeric_metrics, plots, plotted_metrics
from .rows import SweepRows
from .summary import INTERVAL_SUFFIXES
from .table import Row

_MOST_LINES = 200
_MOST_FAILURES = 5
_WORDS_FOR_METRICS = {"capacity": "the capacity", "solved": "the share solved"}


def write_sweep_report(
    result: SweepRows, folder: Path, protocol: str, resumed_after: Sequence[str]
) -> None:
    """Write `report.html` and `figures/`."""
    base = result.sweep.base
    report = Report(
        title=base.tables.get("description") or f"Sweep of {base.name}",
        finding=finding(result),
        metrics=result.metrics,
        plots=plots(result),
        protocol=protocol,
        tables=tables(result),
        remarks=remarks(result) + resume_remarks(resumed_after),
    )
    write_report(folder, report)


def remarks(result: SweepRows) -> list[str]:
    """Return warnings about failed runs, and about metrics that cannot be plotted."""
    warnings = []
    if result.metrics["failed"] > 0:
        warnings += _failure_warnings(result)
    if result.metrics["failed"] < result.metrics["runs"]:
        warnings += _plot_warnings(result) + _panel_warnings(result)
    return warnings


def _failure_warnings(result: SweepRows) -> list[str]:
    warnings = [f"{result.metrics['failed']:,} of {result.metrics['runs']:,} runs failed"]
    keys = [*result.keys, LOAD] if result.sweep.has_search else result.keys
    failures = (row for row in result.iter_rows() if row["failure"] is not None)
    for row in itertools.islice(failures, _MOST_FAILURES):
        warnings.append(f"{_settings_text(row, [*keys, 'repeat'])}: {row['failure']}")
    return warnings


def _plot_warnings(result: SweepRows) -> list[str]:
    if not result.sweep.options.plot:
        return []
    numeric = numeric_metrics(result)
    return [
        f"sweep.plot: no run has a number {name!r}; {suggest(name, numeric)}"
        for name in result.sweep.options.plot
        if name not in (*numeric, "capacity")
    ]


def _panel_warnings(result: SweepRows) -> list[str]:
    known = [*result.keys, *result.metric_names]
    if result.sweep.has_search:
        known += ["capacity", LOAD]
    wanted = [name for panel in result.sweep.layout.panel for name in (panel.x, panel.y)]
    return [
        f"figure.panel: no run has {name!r}; {suggest(name, known)}"
        for name in dict.fromkeys(wanted)
        if name not in known
    ]


def finding(result: SweepRows) -> str:
    """Say in one sentence how the capacity, or else the first plotted metric, varies."""
    sweep = result.sweep
    runs = counted(result.metrics["runs"], "run")
    if result.metrics["failed"] > 0:
        runs += f", of which {result.metrics['failed']:,} failed"
    metric = _main_metric(result)

    lowest: Row | None = None
    highest: Row | None = None
    is_sometimes_missing = False
    for line in result.iter_summary():
        if line.get(metric) is None:
            is_sometimes_missing = True
            continue
        if lowest is None or line[metric] < lowest[metric]:
            lowest = line
        if highest is None or line[metric] > highest[metric]:
            highest = line

    if lowest is None or highest is None:
        if sweep.has_search:
            return f"In {runs}, no capacity was found within the loads searched."
        return f"In {runs}, no metric is a number."
    sentence = f"In {runs}, {_WORDS_FOR_METRICS.get(metric, f'the mean {metric}')}"
    if lowest[metric] == highest[metric]:
        sentence += f" is {_estimate_text(lowest, metric)}"
        if sweep.n_points > 1:
            sentence += (
                " at every point that has one" if is_sometimes_missing else " at every point"
            )
    else:
        sentence += _range_text(result, lowest, highest, metric)
        if is_sometimes_missing:
            sentence += ", among the points that have one"
    return f"{sentence}."


def _main_metric(result: SweepRows) -> str:
    if result.sweep.has_search:
        return "capacity"
    metrics = plotted_metrics(result)
    if not metrics:
        metrics = numeric_metrics(result)
    return metrics[0] if metrics else ""


def _range_text(result: SweepRows, lowest: Row, highest: Row, metric: str) -> str:
    keys = [key for key in result.keys if lowest[key] != highest[key]]
    if "case" in keys:
        # The name of a case stands for all of its settings.
        keys = [key for key in keys if key in ("case", *result.sweep.grid_keys)]

    def described(line: Row) -> str:
        return f"{_estimate_text(line, metric)} at {_settings_text(line, keys) or 'the defaults'}"

    return f" ranges from {described(lowest)} to {described(highest)}"


def _settings_text(line: Row, keys: Sequence[str]) -> str:
    return ", ".join(f"{key} = {shown(line[key])}" for key in keys if line[key] is not None)


def tables(result: SweepRows) -> dict[str, TextRows]:
    """Return the summary as tables of text, by heading."""
    if result.sweep.has_search:
        heading = "Capacity, with 95% intervals"
        metrics = ["capacity"]
    else:
        heading = "Means, with 95% intervals"
        metrics = plotted_metrics(result)
    by_heading = {heading: _table(result.iter_summary(), result.keys, metrics)}
    if result.sweep.best_key:
        by_heading[f"The best {result.sweep.best_key}"] = _table(result.best, result.keys, metrics)
    return by_heading


def _table(summary: Iterable[Row], keys: Sequence[str], metrics: Sequence[str]) -> TextRows:
    header = [*keys, "runs", *metrics]
    table = [header]
    lines = list(itertools.islice(summary, _MOST_LINES + 1))
    for line in lines[:_MOST_LINES]:
        settings = ["" if line[key] is None else shown(line[key]) for key in keys]
        estimates = [_estimate_text(line, name) for name in metrics]
        table.append([*settings, str(line["runs"]), *estimates])
    if len(lines) > _MOST_LINES:
        table.append(["..."] + [""] * (len(header) - 1))
    return table


def _estimate_text(line: Row, metric: str) -> str:
    """Return a value with its interval, as in "0.62 (0.58 to 0.66)"."""
    value, low, high = (line.get(metric + suffix) for suffix in INTERVAL_SUFFIXES)
    if value is None:
        if metric != "capacity" or line["runs"] == 0:
            return ""
        if low is None and high is not None:
            return f"below {shown(high)}"
        if high is None and low is not None:
            return f"above {shown(low)}"
        return "outside the loads searched"
    if low == high:
        return _number_text(value)
    return f"{_number_text(value)} ({_number_text(low)} to {_number_text(high)})"


def _number_text(value: float | None) -> str:
    if value is None:
        return "?"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    # Rounding removes noise such as 1e-17, and adding 0 turns -0.0 into 0.0.
    return f"{round(value, 12) + 0:.3g}"
