"""The report: one page that needs no other file, with the finding, the figures and the protocol."""

import base64
import html
from collections.abc import Callable, Mapping, Sequence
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
    """What a report says."""

    title: str
    finding: str
    metrics: Metrics
    plots: Mapping[str, Plot]
    protocol: str
    tables: Mapping[str, TextRows] = field(default_factory=dict)
    remarks: Sequence[str] = ()


def resume_remarks(changes: Sequence[str]) -> list[str]:
    """Return a line for each time that the work was resumed under other software."""
    return [f"Part of this work was done before a change: {change}" for change in changes]


def _figure(number: int, name: str, plot: Plot, path: Path) -> str:
    picture = base64.b64encode(path.read_bytes()).decode()
    caption, name = html.escape(caption_of(plot) or name), html.escape(name)
    return (
        f'<figure><img alt="{name}" src="data:image/png;base64,{picture}">'
        f"\n<figcaption><strong>Figure {number}.</strong> {caption} "
        f'<span class="file">figures/{name}.png</span></figcaption>\n</figure>'
    )


def write_report(folder: Path, report: Report, *other_jobs: Callable[[], None]) -> None:
    """Write `report.html`, and its figures once more into `figures/`.

    Jobs that write other files share the two cores with the drawing.
    """
    (folder / "figures").mkdir(exist_ok=True)
    drawn = [
        (name, plot, folder / "figures" / f"{name}.png") for name, plot in report.plots.items()
    ]
    for _, plot, path in drawn:
        save_figure(plot, path)
    for job in other_jobs:
        job()
    figures = [_figure(number, *each) for number, each in enumerate(drawn, 1)]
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
