"""Draw figures in the project's style: into files, or for pyplot to show."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spikeplast.contracts import Figure, Plot
from spikeplast.errors import InputError, suggest

# Users' labels are text, never mathtext.
_STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "spikeplast",
    "text.parse_math": False,
}
_INCHES, _DPI = (8, 3), 120
_MOST_VECTOR_POINTS = 20_000


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def _draw(plot: Plot, figure: Figure) -> None:
    from matplotlib.layout_engine import ConstrainedLayoutEngine
    from matplotlib.ticker import LogFormatterMathtext, NullFormatter, StrMethodFormatter

    figure.set_layout_engine(layout := ConstrainedLayoutEngine())
    plot(figure)
    # Logarithmic axes write their ticks in mathtext, which is switched off.
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
    # Left to itself, each save would lay the figure out and draw it once more.
    layout.execute(figure)
    figure.set_layout_engine(None)


def save_figure(plot: Plot, path: Path) -> None:
    """Draw one figure into a file, and as SVG beside it, without touching pyplot's state."""
    import matplotlib.figure
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    with _styled():
        figure = matplotlib.figure.Figure(figsize=_INCHES, dpi=_DPI)
        FigureCanvasAgg(figure)
        _draw(plot, figure)
        figure.savefig(path, dpi=_DPI)
        for line in (line for axes in figure.axes for line in axes.lines):
            line.set_rasterized(np.size(line.get_xdata()) > _MOST_VECTOR_POINTS)
        figure.savefig(path.with_suffix(".svg"), dpi=2 * _DPI, metadata={"Date": None})


def open_figures(plots: Mapping[str, Plot], names: Sequence[str]) -> dict[str, Figure]:
    """Draw the named figures, or all, into new figures of pyplot."""
    from matplotlib import pyplot

    # A sweep's figures are named for metrics, with hyphens for their underscores.
    plots = {**plots, **{n: plots[k] for n in names if (k := n.replace("_", "-")) in plots}}
    for name in names:
        if name not in plots:
            raise InputError(f"there is no figure {name!r}; {suggest(name, plots)}")
    # A notebook sets its backend up with the first figure, which the style's end would undo.
    figures = {name: pyplot.figure(figsize=_INCHES) for name in names or plots}
    with _styled():
        for name, figure in figures.items():
            _draw(plots[name], figure)
    return figures
