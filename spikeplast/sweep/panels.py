"""Draw a sweep's `[figure]`: panels and insets, each from the points that it chooses."""

import itertools
import math
import string
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from spikeplast.contracts import Figure
from spikeplast.errors import suggest
from spikeplast.pipeline.layout import Layout, Panel
from .figures import MOST_POINTS_PLOTTED, Chart, add_legend, column
from .grid import LOAD
from .labels import Labels, literal
from .rows import SweepRows
from .summary import means
from .table import Row

_ENDS = ("", "_low", "_high")
_PANEL_INCHES = (4.4, 3.3)
_LONGEST_LEGEND_INSIDE = 4


def problems(result: SweepRows, layout: Layout) -> list[str]:
    """Name what the panels ask for and no run has."""
    known = [*result.keys, *result.metric_names, *["capacity", LOAD] * result.sweep.searches]
    asked = dict.fromkeys(name for panel in layout.panel for name in (panel.x, panel.y))
    return [f"figure.panel: no run has {n!r}; {suggest(n, known)}" for n in asked if n not in known]


def _is_chosen(line: Row, panel: Panel) -> bool:
    return all(
        line.get(key) == wanted or (isinstance(wanted, list) and line.get(key) in wanted)
        for key, wanted in panel.where.items()
    )


def _lines_of(result: SweepRows, panel: Panel) -> list[Row]:
    """Return the means that a panel shows."""
    summary = (
        result.best if panel.best else itertools.islice(result.iter_summary(), MOST_POINTS_PLOTTED)
    )
    chosen = {line["point"]: line for line in summary if _is_chosen(line, panel)}
    metrics = [name for name in (panel.x, panel.y) if name in result.metric_names]
    lines = list(chosen.values())
    if metrics:
        rows = (row for row in result.iter_rows() if row["point"] in chosen)
        lines = []
        for point, group in itertools.groupby(rows, lambda row: row["point"]):
            runs = [row for row in group if row["failure"] is None]
            if result.sweep.searches:
                runs = _near_capacity(runs, chosen[point])
            lines += [
                chosen[point] | each for each in means(_unrolled(runs, metrics), ["entry"], metrics)
            ]
    has_y = (line for line in lines if any(line.get(panel.y + end) is not None for end in _ENDS))
    return [_transformed(line, panel) for line in has_y if line.get(panel.x) is not None]


def _near_capacity(runs: list[Row], line: Row) -> list[Row]:
    """Return the half of a search's runs that lie nearest to what it found."""
    found = line["capacity"] or line["capacity_low"] or line["capacity_high"] or 1.0
    return sorted(runs, key=lambda row: abs(math.log(row[LOAD] / found)))[: (len(runs) + 1) // 2]


def _unrolled(runs: Sequence[Row], metrics: Sequence[str]) -> Iterator[Row]:
    """Where the metrics are lists, yield the runs' first entries, then their second, and so on."""
    lists = [
        [row[name] if isinstance(row[name], list) else None for name in metrics] for row in runs
    ]
    if len(metrics) < 2 or not any(map(all, lists)):
        yield from (row | {"entry": 0} for row in runs)
        return
    pairs = [list(zip(*own, strict=False)) for own in lists if all(own)]
    for entry in range(max(map(len, pairs))):
        for values in (own[entry] for own in pairs if entry < len(own)):
            yield {"entry": entry, "failure": None} | dict(zip(metrics, values, strict=True))


def _transformed(line: Row, panel: Panel) -> Row:
    changed = dict(line)
    for name in (panel.y + end for end in _ENDS if panel.y_shift):
        if isinstance(line.get(name), int | float):
            changed[name] += panel.y_shift
    if panel.x_scale == "inverse" and isinstance(line[panel.x], int | float):
        changed[panel.x] = 1 / (line[panel.x] or math.nan)
    return changed


def draw(figure: Figure, result: SweepRows, layout: Layout, labels: Labels) -> None:
    """Draw the panels. Those without any point, as after narrowing the grid, are left out."""
    linked = [key for key in result.keys if key not in result.sweep.grid_keys]
    groups: list[list[tuple[Panel, Chart]]] = []
    for panel in layout.panel:
        groups += [[]] * (panel.place == "next")
        lines, theory = _lines_of(result, panel), result.theory if panel.theory else {}
        keys = [key for key in result.keys if not (panel.best and key == result.sweep.best)]
        if lines and (groups[-1] or panel.place == "next"):
            groups[-1] = [*groups[-1], (panel, Chart(lines, panel.x, keys, linked, theory, labels))]
    groups = [group for group in groups if group]
    if not groups:
        figure.text(0.5, 0.5, "No panel has a point to show", ha="center")
        return
    columns = min(layout.columns or 2, len(groups))
    n_rows, (width, height) = math.ceil(len(groups) / columns), _PANEL_INCHES
    zoom = 1.3 if len(groups) == 1 else 1
    figure.set_size_inches(zoom * width * columns, zoom * height * n_rows)
    inks: dict[str, int] = {}
    for number, group in enumerate(groups):
        axes = figure.add_subplot(n_rows, columns, number + 1)
        letter = f"{string.ascii_lowercase[number % 26]}   " * (len(groups) > 1)
        axes.set_title(letter + group[0][0].title, loc="left", fontsize="medium")
        _draw_group(axes, group, inks)


def _draw_group(main: Any, group: list[tuple[Panel, Chart]], inks: dict[str, int]) -> None:
    """Draw one panel, with what shares its axes and with its insets."""
    axes, sharing, insets, n_before = main, [main], [], 0
    for panel, chart in group:
        n_before = n_before + 1 if panel.place == "same" else 0
        if panel.place == "inset":
            axes = main.inset_axes(panel.box)
            insets.append(axes)
        elif panel.place == "right":
            axes = main.twinx()
            axes.spines["right"].set_visible(True)
            sharing.append(axes)
        _draw_panel(axes, panel, chart, inks, n_before, lone_ink=len(sharing) - 1)
    for inset in insets:
        inset.tick_params(labelsize="x-small")
        for axis in (inset.xaxis, inset.yaxis):
            axis.label.set_fontsize("x-small")
            axis.labelpad = 1
    labelled = {line.get_label() for each in sharing for line in each.lines}
    for inset in insets:
        if any(name not in labelled for name in inset.get_legend_handles_labels()[1]):
            add_legend([inset], handlelength=1, labelspacing=0.1, prop={"size": "xx-small"})
    is_long = (
        sum(len(each.get_legend_handles_labels()[0]) for each in sharing) > _LONGEST_LEGEND_INSIDE
    )
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2}
    add_legend(sharing, **(below if is_long or insets or len(sharing) > 1 else {}))


def _draw_panel(
    axes: Any, panel: Panel, chart: Chart, inks: dict[str, int], dashes: int, lone_ink: int
) -> None:
    kept = (axes.get_ylabel(), axes.get_yscale(), axes.get_xscale()) if dashes else None
    curves = chart.draw_on(axes, panel.y, inks, dashes, lone_ink)
    for curve in curves:
        names = [
            name for name in (curve.get_label(), literal(panel.label)) if name and name[0] != "_"
        ]
        curve.set_label(", ".join(names) or "_")
        if panel.fit:
            _draw_fit(axes, curve, panel, curve.get_color() if len(curves) > 1 else "black")
    if panel.level is not None:
        axes.axhline(panel.level, color="black", linestyle="--", linewidth=0.8)
    if kept:
        axes.set(ylabel=kept[0], yscale=kept[1], xscale=kept[2])
        axes.autoscale(axis="y")
        return
    if panel.x_scale == "inverse":
        axes.set_xlabel(f"1 / {chart.labels.symbol(panel.x)}")
    if panel.x_scale:
        ticks = axes.get_xticks() if panel.x_scale == "log" and chart.has_few_xs() else None
        # Setting a scale brings back the usual ticks.
        axes.set_xscale("log" if panel.x_scale == "log" else "linear")
        if ticks is not None:
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_xticks([], minor=True)
    if panel.y_scale and panel.y_scale != axes.get_yscale():
        axes.set_yscale(
            panel.y_scale, **({"nonpositive": "mask"} if panel.y_scale == "log" else {})
        )
        values = column(chart.lines, panel.y)
        if panel.y_scale == "log" and (values > 0).any():
            axes.set_ylim(values[values > 0].min() / 1.5, np.nanmax(values) * 1.5)
    texts = {"xlabel": panel.x_label, "ylabel": panel.y_label}
    axes.set(**{key: literal(text) for key, text in texts.items() if text is not None})
    axes.set(**{k: ends for k, ends in (("xlim", panel.x_range), ("ylim", panel.y_range)) if ends})


def fitted(kind: str, x: Any, y: Any) -> tuple[Any, str]:
    """Return the least-squares fit as a function, and as a formula."""
    if kind == "root":
        factor = np.sum(y * np.sqrt(x)) / np.sum(x)
        return lambda at: factor * np.sqrt(at), rf"${factor:.3g} \sqrt{{x}}$"
    if kind == "exponential":
        # For each c the fit is linear.
        scales = np.geomspace(0.03, 30, 400) * np.ptp(x)
        fits = [np.polyfit(np.exp(-x / c), y, 1, full=True) for c in scales]
        best = int(np.argmin([each[1].sum() for each in fits]))
        (b, a), c = fits[best][0], scales[best]
        return lambda at: a + b * np.exp(-at / c), rf"${a:.3g} {b:+.3g} e^{{-x / {c:.3g}}}$"
    inner, name = (np.log, r"\ln x") if kind == "log" else (np.asarray, "x")
    b, a = np.polyfit(inner(x), y, 1)
    return lambda at: a + b * inner(at), rf"${a:.4g} {b:+.4g} {name}$"


def _draw_fit(axes: Any, curve: Any, panel: Panel, ink: str) -> None:
    x, y = (np.asarray(values, float) for values in curve.get_data())
    least = -np.inf if panel.fit_from is None else panel.fit_from
    kept = np.isfinite(x + y) & (x >= least) & ((x > 0) | (panel.fit in ("line", "exponential")))
    if len(np.unique(x[kept])) < {"root": 1, "exponential": 4}.get(panel.fit or "", 2):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.RankWarning)
        function, formula = fitted(panel.fit or "", x[kept], y[kept])
    start = 0 if panel.x_scale == "inverse" else x[kept].min()
    at = (np.geomspace if start > 0 else np.linspace)(start, x[kept].max(), 100)
    axes.plot(at, function(at), color=ink, linewidth=0.8, linestyle=":", label=f"fit: {formula}")
    if panel.x_scale == "inverse":
        axes.autoscale(axis="y")
