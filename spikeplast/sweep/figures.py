"""A sweep's figures: metrics against one swept key, with a curve for each value of the others."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeplast.contracts import Figure
from spikeplast.display import shown
from spikeplast.plots import COLOURS, colour
from .grid import LOAD
from .labels import Labels, literal
from .table import Row

MOST_POINTS_PLOTTED = 1000

_MARKERS = "os^D"
_DASHES = ("-", "--", ":", "-.")
_MOST_MARKERS = 24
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
    labels: Labels

    def telling_keys(self) -> list[str]:
        """Return the fewest keys, in their order, that tell the curves apart."""
        telling: list[str] = []
        for key in self.keys:
            # A key that is linked with x changes along a curve, and need not start a new one.
            along = [self.x] if self.x in self.linked and key in self.linked else []
            before = _distinct(self.lines, [*along, *telling])
            if key != self.x and _distinct(self.lines, [*along, *telling, key]) > before:
                telling.append(key)
        return telling

    def curves(self) -> dict[str, list[int]]:
        """Return the positions of each curve's lines, by its label."""
        named = self.telling_keys()
        # Curves at different loads do not compare, so that is never left unsaid.
        is_per_curve = LOAD in self.keys and LOAD not in (self.x, *named) and named
        if (
            is_per_curve
            and _distinct(self.lines, [LOAD]) > 1
            and (_distinct(self.lines, [*named, LOAD]) == _distinct(self.lines, named))
        ):
            named.append(LOAD)
        curves: dict[str, list[int]] = {}
        for position, line in enumerate(self.lines):
            label = ", ".join(self.labels.setting(k, line[k]) for k in named if line[k] is not None)
            curves.setdefault(label or ("others" if named else ""), []).append(position)
        return curves

    def draw(self, figure: Figure, metric: str, title: str) -> None:
        """Plot a metric with its intervals, and what theory expects, as a figure of its own."""
        axes = figure.subplots()
        n_curves = len(self.draw_on(axes, metric))
        if n_curves < len(self.curves()):
            title += f"\n(the first {n_curves} of {len(self.curves())} curves)"
        axes.set_title(title, fontsize="medium", loc="left", parse_math=True)
        n_labels = add_legend([axes], loc="upper left", bbox_to_anchor=(1, 1))
        figure.set_figheight(max(3.2, 0.8 + 0.17 * n_labels))

    def draw_on(
        self,
        axes: Any,
        metric: str,
        inks: dict[str, int] | None = None,
        dashes: int = 0,
        lone_ink: int = 0,
    ) -> list[Any]:
        """Plot into axes, and return the curves. `inks` keeps a name's colour between panels."""
        xs, is_numeric = self._lay_out(axes)
        curves, telling = self.curves(), self.telling_keys()
        top_load = xs.max() if self.x == LOAD and is_numeric else None
        drawn: dict[Any, Any] = {}
        inks, handles = {} if inks is None else inks, []
        # Of two keys, the one with few values goes by the kind of line.
        by_dashes = min(telling[::-1], key=lambda k: _distinct(self.lines, [k]), default=None)
        kinds = list(dict.fromkeys(repr(line.get(by_dashes or "")) for line in self.lines))
        if len(telling) != 2 or len(kinds) > len(_DASHES):
            by_dashes = None
        for index, (label, members) in enumerate(itertools.islice(curves.items(), _MOST_CURVES)):
            members.sort(key=xs.__getitem__)
            lines = [self.lines[k] for k in members]
            x = xs[members] + (0 if is_numeric else 0.5 * ((index + 0.5) / len(curves) - 0.5))
            y, low, high = (column(lines, metric + end) for end in ("", "_low", "_high"))
            name = [lines[0][key] for key in telling if key != by_dashes]
            number = inks.setdefault(repr(name), len(inks)) if name else lone_ink
            kind = dashes + (kinds.index(repr(lines[0][by_dashes])) if by_dashes else 0)
            style: dict[str, Any] = {
                "color": colour(number),
                "linewidth": 1.2,
                "linestyle": _DASHES[kind % len(_DASHES)] if is_numeric else "",
                "marker": _MARKERS[(number // len(COLOURS) + kind) % len(_MARKERS)] * is_sparse(x),
                "markersize": 4,
            }
            handles += axes.plot(x, y, label=_legend_label(label), **style)
            _draw_intervals(axes, x, y, (low, high), colour(number))
            expected = [self.theory.get(line["point"], {}) for line in lines]
            _draw_theory(axes, x, expected, metric, top_load, colour(number), drawn)
        axes.set_ylabel(self.labels.axis(metric), parse_math=True)
        _scale_y(axes, column(self.lines, metric), metric)
        return handles

    def has_few_xs(self) -> bool:
        """Whether each value along x gets a tick."""
        return self.x != LOAD and _distinct(self.lines, [self.x]) <= _MOST_TICKS

    def _lay_out(self, axes: Any) -> tuple[Any, bool]:
        values = [line[self.x] for line in self.lines]
        scale = _scale(values)
        axes.set_xlabel(
            self.labels.axis(self.x) + literal(scale[1] if scale else ""), parse_math=True
        )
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
        if self.has_few_xs():
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_xticks([], minor=True)
        return xs, True


def is_sparse(x: Any) -> bool:
    """Whether a curve has so few points that each gets a marker and an error bar."""
    return len(x) <= _MOST_MARKERS


def add_legend(sharing: Sequence[Any], **options: Any) -> int:
    """Give the last of some axes a legend of all their curves, theory last; return its length."""
    handles = [handle for axes in sharing for handle in axes.get_legend_handles_labels()[0]]
    handles.sort(key=lambda handle: "theory" in handle.get_label())
    if handles:
        for text in (
            sharing[-1].legend(handles=handles, **{"prop": {"size": "small"}} | options).get_texts()
        ):
            text.set_parse_math(True)
    return len(handles)


def _legend_label(label: str) -> str:
    """matplotlib would leave a label that starts with an underscore out of the legend."""
    return f" {label}" if label.startswith("_") else label


def column(lines: Sequence[Row], name: str) -> Any:
    """Return one value of each line, with NaN where there is no number."""
    values = (line.get(name) for line in lines)
    return np.array([v if isinstance(v, int | float) else np.nan for v in values], dtype=float)


def _draw_intervals(axes: Any, x: Any, y: Any, ends: tuple[Any, Any], ink: str) -> None:
    """Draw the error bars; where only one end is known, a triangle points to the open side."""
    low, high = ends
    if not is_sparse(x):
        axes.fill_between(x, low, high, color=ink, alpha=0.2, linewidth=0)
        return
    from matplotlib.patches import Polygon

    bottoms, tops = np.fmin(low, y), np.fmax(high, y)
    axes.vlines(x, bottoms, tops, color=ink, linewidth=1, alpha=0.6)
    # A legend keeps clear of patches, but not of these bars.
    for at, bottom, top in zip(x, bottoms, tops, strict=True):
        if bottom < top:
            axes.add_artist(Polygon([(at, bottom), (at, top)], visible=False))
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
    y = column([dict(each) for each in expected], metric)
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
    style = {"color": ink, "linestyle": (0, (6, 2, 1, 2)), "linewidth": 1, "label": label}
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
