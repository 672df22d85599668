"""Draw a sweep's `[figure]`, whose parts are the `[[figure.panel]]` tables.

A panel with `place = "next"` starts a new subplot. The panels after it go into that subplot too: as
an inset, on the same axes, or with a second y axis on the right. Together they are a *group*.
"""

import math
import string
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spikeplast.contracts import Figure
from spikeplast.pipeline.layout import Layout, Panel
from .figures import Chart, add_legend, column, set_x_ticks
from .fits import fit_curve
from .labels import Labels, literal
from .panel_lines import lines_of
from .rows import SweepRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_PANEL_WIDTH_INCHES = 4.4
_PANEL_HEIGHT_INCHES = 3.3
_LONGEST_LEGEND_INSIDE = 4
_LEGEND_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": 2}
_LEGEND_IN_INSET = {"handlelength": 1, "labelspacing": 0.1, "prop": {"size": "xx-small"}}


class _FilledPanel(NamedTuple):
    panel: Panel
    chart: Chart


def draw(figure: Figure, result: SweepRows, layout: Layout, labels: Labels) -> None:
    """Draw the panels. Those without any point, as after narrowing the grid, are left out."""
    groups = _groups_of(result, layout, labels)
    if not groups:
        figure.text(0.5, 0.5, "No panel has a point to show", ha="center")
        return
    n_columns = min(2 if layout.columns is None else layout.columns, len(groups))
    n_rows = math.ceil(len(groups) / n_columns)
    zoom = 1.3 if len(groups) == 1 else 1
    figure.set_size_inches(
        zoom * _PANEL_WIDTH_INCHES * n_columns, zoom * _PANEL_HEIGHT_INCHES * n_rows
    )
    # All panels share this, so that equal settings get one colour.
    colours: dict[str, int] = {}
    for number, group in enumerate(groups):
        axes = figure.add_subplot(n_rows, n_columns, number + 1)
        title = group[0].panel.title
        if len(groups) > 1:
            title = f"{string.ascii_lowercase[number % 26]}   {title}"
        axes.set_title(title, loc="left", fontsize="medium")
        _draw_group(axes, group, colours)


def _groups_of(result: SweepRows, layout: Layout, labels: Labels) -> list[list[_FilledPanel]]:
    groups: list[list[_FilledPanel]] = []
    for panel in layout.panel:
        if panel.place == "next":
            groups.append([])
        elif not groups[-1]:
            # The first panel of this group was left out, so the others are too.
            continue
        lines = lines_of(result, panel)
        if not lines:
            continue
        keys = result.keys
        if panel.best:
            keys = [key for key in keys if key != result.sweep.best_key]
        chart = Chart(
            lines=lines,
            x=panel.x,
            keys=keys,
            grid_keys=result.sweep.grid_keys,
            theory=result.theory if panel.theory else {},
            labels=labels,
        )
        groups[-1].append(_FilledPanel(panel, chart))
    return [group for group in groups if group]


def _draw_group(main: "Axes", group: Sequence[_FilledPanel], colours: dict[str, int]) -> None:
    axes = main
    overlaid = [main]
    insets = []
    n_earlier = 0  # the panels that `axes` already shows
    for panel, chart in group:
        n_earlier = n_earlier + 1 if panel.place == "same" else 0
        if panel.place == "inset":
            axes = main.inset_axes(panel.box)
            insets.append(axes)
        elif panel.place == "right":
            axes = main.twinx()
            axes.spines["right"].set_visible(True)
            overlaid.append(axes)

        earlier = {
            "ylabel": axes.get_ylabel(),
            "yscale": axes.get_yscale(),
            "xscale": axes.get_xscale(),
        }
        curves = chart.draw_on(
            axes, panel.y, colours, first_line_style=n_earlier, default_colour=len(overlaid) - 1
        )
        _annotate(axes, curves, panel)
        if n_earlier == 0:
            _apply_axis_options(axes, panel, chart)
        else:
            # The first panel on these axes decides their label and scales.
            axes.set(**earlier)
            axes.autoscale(axis="y")

    for inset in insets:
        inset.tick_params(labelsize="x-small")
        for axis in (inset.xaxis, inset.yaxis):
            axis.label.set_fontsize("x-small")
            axis.labelpad = 1
    _add_legends(overlaid, insets)


def _add_legends(overlaid: Sequence["Axes"], insets: Sequence["Axes"]) -> None:
    main_labels = [label for axes in overlaid for label in _legend_labels(axes)]
    for inset in insets:
        if any(label not in main_labels for label in _legend_labels(inset)):
            add_legend([inset], _LEGEND_IN_INSET)
    is_crowded = len(main_labels) > _LONGEST_LEGEND_INSIDE or len(insets) > 0 or len(overlaid) > 1
    add_legend(overlaid, _LEGEND_BELOW if is_crowded else {})


def _legend_labels(axes: "Axes") -> list[str]:
    _, labels = axes.get_legend_handles_labels()
    return labels


def _annotate(axes: "Axes", curves: Sequence["Line2D"], panel: Panel) -> None:
    """Add the panel's `label`, its `fit`, and a horizontal line at its `level`."""
    for curve in curves:
        # To matplotlib, a label that starts with an underscore means "no label".
        names = [str(curve.get_label()), literal(panel.label)]
        names = [name for name in names if name and not name.startswith("_")]
        curve.set_label(", ".join(names) if names else "_")
        _draw_fit(axes, curve, panel, is_only_curve=len(curves) == 1)
    if panel.level is not None:
        axes.axhline(panel.level, color="black", linestyle="--", linewidth=0.8)


def _draw_fit(axes: "Axes", curve: "Line2D", panel: Panel, is_only_curve: bool) -> None:
    if panel.fit is None:
        return
    x, y = (np.asarray(values, float) for values in curve.get_data())
    fit = fit_curve(panel.fit, x, y, least_x=panel.fit_from)
    if fit is None:
        return
    # Against 1 / x, the fit goes on to 0, where it shows the limit for large x.
    start = 0 if panel.x_scale == "inverse" else fit.x_min
    at = np.geomspace(start, fit.x_max, 100) if start > 0 else np.linspace(start, fit.x_max, 100)
    colour = "black" if is_only_curve else curve.get_color()
    label = f"fit: {fit.formula}"
    axes.plot(at, fit.function(at), color=colour, linewidth=0.8, linestyle=":", label=label)
    if panel.x_scale == "inverse":
        axes.autoscale(axis="y")


def _apply_axis_options(axes: "Axes", panel: Panel, chart: Chart) -> None:
    """Set the scales, labels and ranges that the panel states."""
    if panel.x_scale == "log":
        ticks = axes.get_xticks()
        axes.set_xscale("log")
        # Setting a scale has brought back matplotlib's own ticks.
        if chart.has_few_xs():
            set_x_ticks(axes, ticks)
    elif panel.x_scale is not None:
        axes.set_xscale("linear")
    if panel.x_scale == "inverse":
        axes.set_xlabel(f"1 / {chart.labels.symbol(panel.x)}")

    if panel.y_scale == "linear" and axes.get_yscale() != "linear":
        axes.set_yscale("linear")
    elif panel.y_scale == "log" and axes.get_yscale() != "log":
        axes.set_yscale("log", nonpositive="mask")
        values = column(chart.lines, panel.y)
        positive = values[values > 0]
        if len(positive) > 0:
            axes.set_ylim(positive.min() / 1.5, positive.max() * 1.5)

    if panel.x_label is not None:
        axes.set_xlabel(literal(panel.x_label))
    if panel.y_label is not None:
        axes.set_ylabel(literal(panel.y_label))
    if panel.x_range is not None:
        axes.set_xlim(panel.x_range)
    if panel.y_range is not None:
        axes.set_ylim(panel.y_range)
