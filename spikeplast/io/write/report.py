"""Write the report of a run or a sweep: one HTML page that needs no other file."""

import base64
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from string import Template

from spikeplast.contracts import Metrics, Plot
from spikeplast.display import TextRows, html_facts, html_table
from spikeplast.plots import caption_of
from .figures import save_figure


@dataclass(frozen=True)
class Report:
    """The content of a report."""

    title: str
    finding: str
    """The main result, in a few sentences."""
    metrics: Metrics
    plots: Mapping[str, Plot]
    """The functions that draw the figures, by file name without the extension."""
    protocol: str
    """As TOML."""
    tables: Mapping[str, TextRows] = field(default_factory=dict)
    """By heading."""
    remarks: Sequence[str] = ()
    """Warnings for the reader, one sentence each."""


def resume_remarks(changes: Sequence[str]) -> list[str]:
    """Return a remark for each time that the work was resumed after the software had changed."""
    return [f"Part of this work was done before a change: {change}" for change in changes]


def write_report(folder: Path, report: Report) -> None:
    """Write `report.html`, and each of its figures also as PNG and SVG into `figures/`."""
    (folder / "figures").mkdir(exist_ok=True)
    figures = []
    # One after another and in this thread: matplotlib's style is global, and a plugin's plot
    # function need not be safe in threads.
    for number, (name, plot) in enumerate(report.plots.items(), start=1):
        path = folder / "figures" / f"{name}.png"
        save_figure(plot, path)
        figures.append(_figure_html(number, name, caption_of(plot) or name, path.read_bytes()))
    tables = [
        f'<h2>{html.escape(heading)}</h2>\n<div class="wide rows">{html_table(cells)}</div>'
        for heading, cells in report.tables.items()
    ]
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = Template(template).substitute(
        title=html.escape(report.title),
        finding=html.escape(report.finding),
        metrics=html_facts(report.metrics),
        remarks="\n".join(f'<p class="remark">{html.escape(text)}</p>' for text in report.remarks),
        tables="\n".join(tables),
        figures="\n".join(figures),
        protocol=html.escape(report.protocol),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _figure_html(number: int, name: str, caption: str, png: bytes) -> str:
    picture = base64.b64encode(png).decode()
    name = html.escape(name)
    return (
        f'<figure><img alt="{name}" src="data:image/png;base64,{picture}">'
        f"\n<figcaption><strong>Figure {number}.</strong> {html.escape(caption)} "
        f'<span class="file">figures/{name}.png</span></figcaption>\n</figure>'
    )
