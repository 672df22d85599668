"""A sweep's figures: metrics against one swept key, with a curve for each value of the others."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeplast.contracts import Figure
from spikeplast.io.write.report import shown
from spikeplast.plots import COLOURS, colour
from .grid import LOAD
from .table import Row

MOST_POINTS_PLOTTED = 1000

_MARKERS = "os^D"
_MOST_CURVES = len(COLOURS) * len(_MARKERS)
_LOGARITHMIC_RATIO = 30
_MOST_TICKS = 8
_FARTHEST_LINE = 2
_DWARFING_RATIO = 4
_QUANTITY = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\S+)\s*")


def _scale(values: Sequence[Any]) -> tuple[list[float], str] | None:
    """Return the values as numbers with their one unit, unless they are categories."""
    if all(isinstance(v, int | float) and not isinstance(v, bool) for v in values):
        return list(values), ""
    matches = [_QUANTITY.fullmatch(value) if isinstance(value, str) else None for value in values]
    units = {match and match[2] for match in matches}
    if len(units) > 1 or not (unit := units.pop()):
        return None
    try:
        return [float(match[1]) for match in matches if match], f" ({unit})"
    except ValueError:
        return None


def _distinct(lines: Sequence[Row], keys: Sequence[str]) -> int:
    return len({repr([line[key] for key in keys]) for line in lines})


def choose_x(lines: Sequence[Row], keys: Sequence[str], gridded: Sequence[str]) -> str:
    """Return the load if it varies, else the number with the most values, else a category."""

    def merit(key: str) -> tuple[Any, ...]:
        count = _distinct(lines, [key])
        numeric = _scale([line[key] for line in lines]) is not None
        return count > 1, key == LOAD, numeric, key in gridded, count

    return max(keys, key=merit, default="point")


@dataclass(frozen=True)
class Chart:
    """Lines of a summary, laid out along one key."""

    lines: Sequence[Row]
    x: str
    keys: Sequence[str]
    """The keys that may tell curves apart."""
    linked: Sequence[str]
    """The keys that cases set together."""
    theory: Mapping[int, Mapping[str, float]]

    def curves(self) -> dict[str, list[int]]:
        """Return the positions of each curve's lines, by its label."""
        telling: list[str] = []
        for key in self.keys:
            # A key that is linked with x changes along a curve, and need not start a new one.
            along = [self.x] if self.x in self.linked and key in self.linked else []
            before = _distinct(self.lines, [*along, *telling])
            if key != self.x and _distinct(self.lines, [*along, *telling, key]) > before:
                telling.append(key)
        curves: dict[str, list[int]] = {}
        for position, line in enumerate(self.lines):
            label = ", ".join(_named(key, line[key]) for key in telling if line[key] is not None)
            curves.setdefault(label or ("others" if telling else ""), []).append(position)
        return curves

    def draw(self, figure: Figure, metric: str, title: str) -> None:
        """Plot a metric with its intervals, and what theory expects."""
        axes = figure.subplots()
        xs, is_numeric = self._lay_out(axes)
        curves = self.curves()
        top_load = xs.max() if self.x == LOAD and is_numeric else None
        drawn: dict[Any, Any] = {}
        for index, (label, members) in enumerate(itertools.islice(curves.items(), _MOST_CURVES)):
            members.sort(key=xs.__getitem__)
            lines = [self.lines[k] for k in members]
            x = xs[members] + (0 if is_numeric else 0.5 * ((index + 0.5) / len(curves) - 0.5))
            y, low, high = (_column(lines, metric + end) for end in ("", "_low", "_high"))
            marker = _MARKERS[index // len(COLOURS)] if len(x) < 100 else ""
            style: dict[str, Any] = {"color": colour(index), "linewidth": 1.2, "markersize": 4}
            axes.plot(x, y, marker + "-" * is_numeric, label=_literal(label), **style)
            _draw_intervals(axes, x, y, (low, high), colour(index))
            expected = [self.theory.get(line["point"], {}) for line in lines]
            _draw_theory(axes, x, expected, metric, top_load, colour(index), drawn)
        if len(curves) > _MOST_CURVES:
            title += f"\n(the first {_MOST_CURVES} of {len(curves)} curves)"
        axes.set_ylabel(metric)
        axes.set_title(title, fontsize="medium", loc="left")
        _scale_y(axes, _column(self.lines, metric), metric)
        handles = axes.get_legend_handles_labels()[0]
        if n_labels := len(handles):
            handles.sort(key=lambda handle: handle in drawn.values())
            axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
            figure.set_figheight(max(3.2, 0.8 + 0.17 * n_labels))

    def _lay_out(self, axes: Any) -> tuple[Any, bool]:
        values = [line[self.x] for line in self.lines]
        scale = _scale(values)
        axes.set_xlabel(self.x + (scale[1] if scale else ""))
        if scale is None:
            names = {name: k for k, name in enumerate(dict.fromkeys(map(shown, values)))}
            crowded = sum(map(len, names)) > 60
            slant = {"rotation": 30, "ha": "right"} if crowded else {}
            axes.set_xticks(range(len(names)), [name[:40] for name in names], **slant)
            axes.set_xlim(-0.5, len(names) - 0.5)
            return np.array([names[shown(value)] for value in values], dtype=float), False
        xs = np.array(scale[0], dtype=float)
        ticks = np.unique(xs)
        if ticks[0] > 0 and ticks[-1] >= _LOGARITHMIC_RATIO * ticks[0]:
            axes.set_xscale("log")
        if len(ticks) <= _MOST_TICKS and self.x != LOAD:
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_xticks([], minor=True)
        return xs, True


def _named(key: str, value: Any) -> str:
    section, _, name = key.rpartition(".")
    if key == "case" or name == "type":
        return shown(value)[:60]
    return f"{name if section else key} = {shown(value)}"[:60]


def _literal(label: str) -> str:
    """A legend leaves out the labels that start with an underscore."""
    return f" {label}" if label.startswith("_") else label


def _column(lines: Sequence[Row], name: str) -> Any:
    values = (line.get(name) for line in lines)
    return np.array([v if isinstance(v, int | float) else np.nan for v in values], dtype=float)


def _draw_intervals(axes: Any, x: Any, y: Any, ends: tuple[Any, Any], ink: str) -> None:
    """Draw the error bars; where only one end is known, a triangle points to the open side."""
    low, high = ends
    axes.vlines(x, np.fmin(low, y), np.fmax(high, y), color=ink, linewidth=1, alpha=0.6)
    for end, other, marker in ((low, high, "^"), (high, low, "v")):
        if (alone := np.isnan(other) & ~np.isnan(end)).any():
            at = np.where(np.isnan(y), end, y)[alone]
            axes.plot(x[alone], at, marker, color=ink, markerfacecolor="none", markersize=8)


def _draw_theory(
    axes: Any,
    x: Any,
    expected: Sequence[Mapping[str, float]],
    metric: str,
    top_load: float | None,
    ink: str,
    drawn: dict[Any, Any],
) -> None:
    """Draw a curve's theory in its colour, unless an earlier curve has the same."""
    y = _column([dict(each) for each in expected], metric)
    limits = {each["capacity"] for each in expected if "capacity" in each}
    known = ~np.isnan(y)
    is_level = len(set(y[known])) == 1
    if known.any():
        shape: Any = ("level", y[known][0]) if is_level else (*x[known], *y[known])
    elif top_load is not None and len(limits) == 1:
        shape = ("load", *limits)
    else:
        return
    if shape in drawn:
        return
    name = "theory" if known.any() else "capacity in theory"
    label = None if name in axes.get_legend_handles_labels()[1] else name
    style = {"color": ink, "linestyle": "--", "linewidth": 1, "label": label}
    if not known.any():
        if top_load is not None and shape[1] > _FARTHEST_LINE * top_load:
            # A line so far off would squeeze the data into a stripe.
            drawn[shape] = axes.plot([], [], **style | {"label": f"{name}: {shape[1]:.3g}"})[0]
        else:
            drawn[shape] = axes.axvline(shape[1], **style)
    elif is_level:
        drawn[shape] = axes.axhline(y[known][0], **style)
    else:
        drawn[shape] = axes.plot(x[known], y[known], **style)[0]


def _scale_y(axes: Any, values: Any, metric: str) -> None:
    values = values[~np.isnan(values)]
    if not len(values) or values.min() < 0:
        return
    if metric == "epochs" and 0 < values.min() * _LOGARITHMIC_RATIO <= values.max():
        axes.set(yscale="log", ylim=(values.min() / 2, values.max() * 2))
    elif metric == "capacity" and axes.dataLim.ymax > _DWARFING_RATIO * values.max():
        axes.set(yscale="log", ylim=(values.min() / 2, axes.dataLim.ymax * 1.5))
    else:
        top = axes.get_ylim()[1]
        bottom = 0 if metric == "capacity" else max(axes.get_ylim()[0], -0.03 * top)
        axes.set_ylim(bottom, top * (1.05 if metric == "capacity" else 1))
