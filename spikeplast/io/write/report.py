"""The report: one page with the metrics, the figures and the protocol."""

import html
import warnings
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any, TypeAlias

import numpy as np

from spikeplast.contracts import Metrics, Plot

TextRows: TypeAlias = list[list[str]]
"""A table as text; its first row is the header."""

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
_DPI = 120
_MOST_VALUES_SHOWN = 12
_MOST_VECTOR_POINTS = 20_000


def shown(value: Any) -> str:
    """Format a metric for people."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, list | tuple):
        more = ", ..." if len(value) > _MOST_VALUES_SHOWN else ""
        return f"[{', '.join(map(shown, value[:_MOST_VALUES_SHOWN]))}{more}]"
    return str(value)


def resume_remarks(changes: Sequence[str]) -> list[str]:
    """Return a line for each time that the work was resumed under other software."""
    return [f"Part of this work was done before a change: {change}" for change in changes]


def save_figure(plot: Plot, path: Path) -> None:
    """Draw one figure into a file, and as SVG beside it, without touching pyplot's state."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine
    from matplotlib.ticker import LogFormatterMathtext, NullFormatter, StrMethodFormatter

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        layout = ConstrainedLayoutEngine()
        figure = Figure(figsize=(8, 3), dpi=_DPI, layout=layout)
        FigureCanvasAgg(figure)
        plot(figure)
        # Logarithmic axes write their ticks in mathtext, which is switched off.
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(NullFormatter())
        # Left to itself, each save would lay the figure out and draw it once more.
        layout.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(path, dpi=_DPI)
        for line in (line for axes in figure.axes for line in axes.lines):
            line.set_rasterized(np.size(line.get_xdata()) > _MOST_VECTOR_POINTS)
        figure.savefig(path.with_suffix(".svg"), dpi=2 * _DPI, metadata={"Date": None})


def _table(heading: str, cells: TextRows) -> str:
    rows = [
        "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in row)
        for tag, row in zip(["th", *["td"] * len(cells)], cells, strict=False)
    ]
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f'<h2>{html.escape(heading)}</h2>\n<div class="wide"><table>\n{body}\n</table></div>'


def write_report(
    folder: Path,
    title: str,
    metrics: Metrics,
    plots: Mapping[str, Plot],
    protocol: str,
    tables: Mapping[str, TextRows] | None = None,
    remarks: Sequence[str] = (),
) -> None:
    """Write `report.html` and `figures/` into a folder."""
    (folder / "figures").mkdir(exist_ok=True)
    for name, plot in plots.items():
        save_figure(plot, folder / "figures" / f"{name}.png")
    rows = [
        f"<tr><th>{html.escape(key)}</th><td>{html.escape(shown(value))}</td></tr>"
        for key, value in metrics.items()
        if value is not None
    ]
    images = [f'<img src="figures/{name}.png" alt="{name}">' for name in map(html.escape, plots)]
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = Template(template).substitute(
        title=html.escape(title),
        metrics="\n".join(rows),
        remarks="\n".join(f'<p class="remark">{html.escape(text)}</p>' for text in remarks),
        tables="\n".join(_table(*table) for table in (tables or {}).items()),
        figures="\n".join(images),
        protocol=html.escape(protocol),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
