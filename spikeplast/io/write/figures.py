"""Draw figures in the project's style: into files, or for pyplot to show.

A `Plot` is a function that draws into the matplotlib figure that it is given.
"""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from spikeplast.contracts import Figure, Plot
from spikeplast.errors import InputError, suggest

_SIZE_IN_INCHES = (8, 3)
_DPI = 120
# In an SVG file, a line with more points becomes a picture, which keeps the file small.
_MAX_VECTOR_POINTS = 20_000


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    """Use the project's style within the block."""
    import matplotlib

    style = matplotlib.rc_context(
        {
            "axes.spines.right": False,
            "axes.spines.top": False,
            "figure.autolayout": False,
            "figure.constrained_layout.use": False,
            "font.size": 9,
            "legend.frameon": False,
            "svg.fonttype": "none",
            # A fixed salt makes the same figure give the same file.
            "svg.hashsalt": "spikeplast",
            # A user's label may contain dollar signs, which must not start a formula.
            "text.parse_math": False,
        }
    )
    with style, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def _draw(plot: Plot, figure: Figure) -> None:
    """Call the plot function, and arrange the axes once."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    layout = ConstrainedLayoutEngine()
    figure.set_layout_engine(layout)
    plot(figure)
    _use_plain_log_ticks(figure)
    layout.execute(figure)
    # With a layout engine, each `savefig` would arrange the axes again, in an extra drawing pass.
    figure.set_layout_engine(None)


def _use_plain_log_ticks(figure: Figure) -> None:
    """Logarithmic axes write their ticks as formulas, which the style switches off."""
    from matplotlib.ticker import LogFormatterMathtext, NullFormatter, StrMethodFormatter

    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(NullFormatter())


def save_figure(plot: Plot, path: Path) -> None:
    """Draw one figure into a PNG file and an SVG file beside it, without using pyplot."""
    import matplotlib.figure
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    with _styled():
        figure = matplotlib.figure.Figure(figsize=_SIZE_IN_INCHES, dpi=_DPI)
        FigureCanvasAgg(figure)  # attaches itself to the figure
        _draw(plot, figure)
        figure.savefig(path, dpi=_DPI)
        for axes in figure.axes:
            for line in axes.lines:
                line.set_rasterized(np.size(line.get_xdata()) > _MAX_VECTOR_POINTS)
        figure.savefig(path.with_suffix(".svg"), dpi=2 * _DPI, metadata={"Date": None})


def open_figures(plots: Mapping[str, Plot], names: Sequence[str]) -> dict[str, Figure]:
    """Draw the named plots, or all if `names` is empty, into new figures of pyplot."""
    from matplotlib import pyplot

    chosen = {name: _find_plot(plots, name) for name in names or plots}
    # A notebook sets up its backend at the first figure. The end of `_styled` would undo that, so
    # the figures are created before it.
    figures = {name: pyplot.figure(figsize=_SIZE_IN_INCHES) for name in chosen}
    with _styled():
        for name, plot in chosen.items():
            _draw(plot, figures[name])
    return figures


def _find_plot(plots: Mapping[str, Plot], name: str) -> Plot:
    # A sweep names each figure after a metric, with hyphens in place of underscores.
    for spelling in (name, name.replace("_", "-")):
        if spelling in plots:
            return plots[spelling]
    raise InputError(f"there is no figure {name!r}; {suggest(name, plots)}")
