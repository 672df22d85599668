"""`Chart`: draw a metric against one swept key, with a curve for each value of the other keys.

A chart is made from *lines* of a sweep's summary. A line is a dict for one point: its settings by
dotted key, and for each metric the mean `NAME` with its 95% interval, `NAME_low` to `NAME_high`.
A *point* is one combination of settings, and the *load* is the number of patterns per input.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spikeplast import plots
from spikeplast.arrays import Floats
from spikeplast.contracts import Figure
from spikeplast.display import shown
from .grid import LOAD
from .labels import Labels, literal
from .summary import INTERVAL_SUFFIXES
from .table import Row
from .theory_lines import TheoryLines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

MOST_POINTS_PLOTTED = 1000

_MARKERS = "os^D"
_LINE_STYLES = ("-", "--", ":", "-.")
_MOST_MARKERS = 24  # A curve with more points has no markers, and a band in place of error bars.
_MOST_CURVES = len(plots.COLOURS) * len(_MARKERS)
_MOST_TICKS = 8
# An axis is logarithmic if its values span this factor.
_LOGARITHMIC_RATIO = 30
# So is the axis of capacities, if the theory lies this many times higher than all of them.
_DISTANT_THEORY_RATIO = 4
_QUANTITY = re.compile(r"\s*(?P<number>[-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(?P<unit>\S+)\s*")


class _Numbers(NamedTuple):
    values: list[float]
    unit: str | None


def _as_numbers(values: Sequence[object]) -> _Numbers | None:
    """Return values as numbers with their one unit, or None if they are categories."""
    numbers = []
    units: set[str | None] = set()
    for value in values:
        if isinstance(value, int | float) and not isinstance(value, bool):
            numbers.append(float(value))
            units.add(None)
            continue
        match = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
        if match is None:
            return None
        try:
            numbers.append(float(match["number"]))
        except ValueError:
            return None
        units.add(match["unit"])
    if len(units) > 1:
        return None
    return _Numbers(numbers, unit=units.pop() if units else None)


def _count_distinct(lines: Sequence[Row], keys: Sequence[str]) -> int:
    """Count the combinations of values that these keys have."""
    return len({repr([line[key] for key in keys]) for line in lines})


def choose_x(lines: Sequence[Row], keys: Sequence[str], grid_keys: Sequence[str]) -> str:
    """Return the load if it varies, else the number with the most values, else a category."""

    def priority(key: str) -> tuple[int, ...]:
        n_values = _count_distinct(lines, [key])
        is_numeric = _as_numbers([line[key] for line in lines]) is not None
        return n_values > 1, key == LOAD, is_numeric, key in grid_keys, n_values

    return max(keys, key=priority, default="point")


@dataclass(frozen=True)
class Chart:
    """Lines of a summary, laid out along the key `x`."""

    lines: Sequence[Row]
    x: str
    keys: Sequence[str]
    """The keys that may tell curves apart."""
    grid_keys: Sequence[str]
    """The keys that take a list of values. The other keys are set together, by the cases."""
    theory: Mapping[int, Mapping[str, float]]
    """What theory expects, by point and metric."""
    labels: Labels

    def curve_keys(self) -> list[str]:
        """Return the fewest keys, in their order, that tell the curves apart."""
        case_keys = [key for key in self.keys if key not in self.grid_keys]
        chosen: list[str] = []
        for key in self.keys:
            if key == self.x:
                continue
            known = list(chosen)
            # A key that the cases set together with x may change along one curve.
            if self.x in case_keys and key in case_keys:
                known.append(self.x)
            if _count_distinct(self.lines, [*known, key]) > _count_distinct(self.lines, known):
                chosen.append(key)
        return chosen

    def curves(self) -> dict[str, list[int]]:
        """Return the positions of each curve's lines, by the curve's label."""
        keys = self.curve_keys()
        # Curves at different loads cannot be compared, so their labels always give the load.
        if self._has_one_load_per_curve(keys):
            keys.append(LOAD)
        curves: dict[str, list[int]] = {}
        for position, line in enumerate(self.lines):
            label = ", ".join(self.labels.setting(k, line[k]) for k in keys if line[k] is not None)
            if keys and not label:
                label = "others"
            curves.setdefault(label, []).append(position)
        return curves

    def _has_one_load_per_curve(self, curve_keys: Sequence[str]) -> bool:
        """Whether the load differs between the curves, although it is not among their keys."""
        if not curve_keys or LOAD not in self.keys or LOAD in (self.x, *curve_keys):
            return False
        if _count_distinct(self.lines, [LOAD]) == 1:
            return False
        n_curves = _count_distinct(self.lines, curve_keys)
        return _count_distinct(self.lines, [*curve_keys, LOAD]) == n_curves

    def draw(self, figure: Figure, metric: str, title: str) -> None:
        """Plot a metric with its intervals, and what theory expects, as a figure of its own."""
        axes = figure.subplots()
        n_drawn = len(self.draw_on(axes, metric, colours={}))
        if n_drawn < len(self.curves()):
            title += f"\n(the first {n_drawn} of {len(self.curves())} curves)"
        axes.set_title(title, fontsize="medium", loc="left", parse_math=True)
        n_labels = add_legend([axes], {"loc": "upper left", "bbox_to_anchor": (1, 1)})
        # In inches: tall enough for the legend.
        figure.set_figheight(max(3.2, 0.8 + 0.17 * n_labels))

    def draw_on(
        self,
        axes: "Axes",
        metric: str,
        colours: dict[str, int],
        first_line_style: int = 0,
        default_colour: int = 0,
    ) -> list["Line2D"]:
        """Plot a metric into axes, and return its curves.

        `colours` has the number of the colour for each curve's settings, and gets the new ones. So
        panels that share it give equal settings one colour. A single curve gets `default_colour`.
        """
        xs, is_numeric = self._set_up_x_axis(axes)
        curves = self.curves()
        curve_keys = self.curve_keys()
        style_key = self._line_style_key(curve_keys)
        colour_keys = [key for key in curve_keys if key != style_key]
        highest_load = xs.max() if self.x == LOAD and is_numeric else None
        theory_lines = TheoryLines(axes, metric, highest_load)
        drawn = []
        for index, (label, positions) in enumerate(itertools.islice(curves.items(), _MOST_CURVES)):
            positions.sort(key=lambda position: xs[position])
            lines = [self.lines[position] for position in positions]
            x = xs[positions]
            if not is_numeric:
                # Within a category, the curves stand side by side, over half of its width.
                x = x + 0.5 * ((index + 0.5) / len(curves) - 0.5)
            y, low, high = (column(lines, metric + suffix) for suffix in INTERVAL_SUFFIXES)

            colour_number = default_colour
            if colour_keys:
                settings = repr([lines[0][key] for key in colour_keys])
                colour_number = colours.setdefault(settings, len(colours))
            style_number = first_line_style
            if style_key is not None:
                style_number += self._values_of(style_key).index(repr(lines[0][style_key]))
            colour = plots.colour(colour_number)
            marker = _MARKERS[(colour_number // len(plots.COLOURS) + style_number) % len(_MARKERS)]

            drawn += axes.plot(
                x,
                y,
                # matplotlib leaves a label that starts with an underscore out of the legend.
                label=f" {label}" if label.startswith("_") else label,
                color=colour,
                linewidth=1.2,
                linestyle=_LINE_STYLES[style_number % len(_LINE_STYLES)] if is_numeric else "",
                marker=marker if len(x) <= _MOST_MARKERS else "",
                markersize=4,
            )
            _draw_intervals(axes, x, y, low, high, colour)
            theory_lines.draw(x, [self.theory.get(line["point"], {}) for line in lines], colour)
        axes.set_ylabel(self.labels.axis(metric), parse_math=True)
        _scale_y_axis(axes, column(self.lines, metric), metric)
        return drawn

    def _line_style_key(self, curve_keys: Sequence[str]) -> str | None:
        """Of two keys, the one with fewer values is shown by the line style, and not by colour."""
        if len(curve_keys) != 2:
            return None
        key = min(reversed(curve_keys), key=lambda key: len(self._values_of(key)))
        return key if len(self._values_of(key)) <= len(_LINE_STYLES) else None

    def _values_of(self, key: str) -> list[str]:
        return list(dict.fromkeys(repr(line[key]) for line in self.lines))

    def has_few_xs(self) -> bool:
        """Whether each value along x gets a tick."""
        return self.x != LOAD and _count_distinct(self.lines, [self.x]) <= _MOST_TICKS

    def _set_up_x_axis(self, axes: "Axes") -> tuple[Floats, bool]:
        """Return each line's place along x, and whether x is a number rather than a category."""
        values = [line[self.x] for line in self.lines]
        numbers = _as_numbers(values)
        label = self.labels.axis(self.x)
        if numbers is not None and numbers.unit is not None:
            label += literal(f" ({numbers.unit})")
        axes.set_xlabel(label, parse_math=True)
        if numbers is None:
            return _set_up_categories(axes, [shown(value) for value in values]), False
        xs = np.array(numbers.values)
        ticks = np.unique(xs)
        if ticks[0] > 0 and ticks[-1] >= _LOGARITHMIC_RATIO * ticks[0]:
            axes.set_xscale("log")
        if self.has_few_xs():
            set_x_ticks(axes, ticks)
        return xs, True


def _set_up_categories(axes: "Axes", names: Sequence[str]) -> Floats:
    """Give each distinct name a tick along x, and return the place of each name."""
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    # Cut long names, and tilt all if their characters would not fit side by side.
    tick_labels = [name[:40] for name in places]
    if sum(map(len, places)) > 60:
        axes.set_xticks(range(len(places)), tick_labels, rotation=30, ha="right")
    else:
        axes.set_xticks(range(len(places)), tick_labels)
    axes.set_xlim(-0.5, len(places) - 0.5)
    return np.array([places[name] for name in names], dtype=float)


def set_x_ticks(axes: "Axes", ticks: Floats) -> None:
    """Show these ticks, and no others."""
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)


def add_legend(overlaid: Sequence["Axes"], options: Mapping[str, Any]) -> int:
    """Draw one legend for axes that lie on top of each other, and return its number of entries."""
    handles = []
    for axes in overlaid:
        own_handles, _ = axes.get_legend_handles_labels()
        handles += own_handles
    if not handles:
        return 0
    # Theory comes last.
    handles.sort(key=lambda handle: "theory" in str(handle.get_label()))
    options = {"prop": {"size": "small"}, **options}
    legend = overlaid[-1].legend(handles=handles, **options)
    for text in legend.get_texts():
        text.set_parse_math(True)
    return len(handles)


def column(lines: Sequence[Row], name: str) -> Floats:
    """Return one value of each line, with NaN where there is no number."""
    values = (line.get(name) for line in lines)
    return np.array([v if isinstance(v, int | float) else np.nan for v in values], dtype=float)


def _draw_intervals(
    axes: "Axes", x: Floats, y: Floats, low: Floats, high: Floats, colour: str
) -> None:
    """Draw error bars, or a band for many points."""
    if len(x) > _MOST_MARKERS:
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        return
    from matplotlib.patches import Polygon

    bottoms = np.fmin(low, y)
    tops = np.fmax(high, y)
    axes.vlines(x, bottoms, tops, color=colour, linewidth=1, alpha=0.6)
    # matplotlib's legend avoids patches but not these bars, so each gets an invisible patch.
    for place, bottom, top in zip(x, bottoms, tops, strict=True):
        if bottom < top:
            axes.add_artist(Polygon([(place, bottom), (place, top)], visible=False))
    # Where only one end is known, a triangle points to the open side.
    for end, other_end, marker in ((low, high, "^"), (high, low, "v")):
        is_open = np.isnan(other_end) & ~np.isnan(end)
        if is_open.any():
            heights = np.where(np.isnan(y), end, y)[is_open]
            axes.plot(
                x[is_open], heights, marker, color=colour, markerfacecolor="none", markersize=8
            )


def _scale_y_axis(axes: "Axes", values: Floats, metric: str) -> None:
    """Choose the range and the scale, unless a value is negative."""
    values = values[~np.isnan(values)]
    if len(values) == 0 or values.min() < 0:
        return
    bottom, top = axes.get_ylim()
    if metric == "epochs" and 0 < values.min() * _LOGARITHMIC_RATIO <= values.max():
        axes.set(yscale="log", ylim=(values.min() / 2, values.max() * 2))
    elif metric != "capacity":
        axes.set_ylim(max(bottom, -0.03 * top), top)
    elif axes.dataLim.ymax > _DISTANT_THEORY_RATIO * values.max():
        axes.set(yscale="log", ylim=(values.min() / 2, axes.dataLim.ymax * 1.5))
    else:
        axes.set_ylim(0, top * 1.05)
