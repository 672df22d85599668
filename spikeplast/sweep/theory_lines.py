"""Draw what a model's theory expects, beside the curves of a sweep's figure.

A model's `theory` gives each point a dict of expected values by metric. If it has the plotted
metric, that is drawn as a curve, or as a horizontal line if it is constant. Otherwise, in a figure
against the load (patterns per input), its `capacity` is drawn as a vertical line at that load.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spikeplast.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# A capacity beyond this multiple of the highest load would squeeze the data into a narrow strip.
_FARTHEST_CAPACITY = 2
_DASH_DOT = (0, (6, 2, 1, 2))


class TheoryLines:
    """Draws the theory for the curves of one metric. Curves with the same theory share one line."""

    def __init__(self, axes: "Axes", metric: str, highest_load: float | None) -> None:
        """`highest_load` is None unless the x axis shows the load."""
        self._axes = axes
        self._metric = metric
        self._highest_load = highest_load
        self._drawn: set[Hashable] = set()

    def draw(self, x: Floats, expected: Sequence[Mapping[str, float]], colour: str) -> None:
        """Draw the theory of one curve. `expected` has an entry for each x."""
        y = np.array([each.get(self._metric) for each in expected], dtype=float)
        is_known = ~np.isnan(y)
        capacities = {each["capacity"] for each in expected if "capacity" in each}
        if is_known.any():
            self._draw_metric(x[is_known], y[is_known], colour)
        elif self._highest_load is not None and len(capacities) == 1:
            self._draw_capacity(capacities.pop(), self._highest_load, colour)

    def _draw_metric(self, x: Floats, y: Floats, colour: str) -> None:
        if len(set(y)) == 1:
            if self._is_new(("constant", y[0])):
                self._style(self._axes.axhline(y[0]), colour, "theory")
        elif self._is_new((*x, *y)):
            (line,) = self._axes.plot(x, y, color=colour)
            self._style(line, colour, "theory")

    def _draw_capacity(self, capacity: float, highest_load: float, colour: str) -> None:
        if not self._is_new(("capacity", capacity)):
            return
        if capacity <= _FARTHEST_CAPACITY * highest_load:
            self._style(self._axes.axvline(capacity), colour, "capacity in theory")
        else:
            # This empty line only puts the value into the legend.
            (line,) = self._axes.plot([], [], color=colour)
            self._style(line, colour, "")
            line.set_label(f"capacity in theory: {capacity:.3g}")

    def _is_new(self, shape: Hashable) -> bool:
        is_new = shape not in self._drawn
        self._drawn.add(shape)
        return is_new

    def _style(self, line: "Line2D", colour: str, label: str) -> None:
        line.set(color=colour, linestyle=_DASH_DOT, linewidth=1)
        _, labels = self._axes.get_legend_handles_labels()
        if label not in labels:
            line.set_label(label)
