"""`SweepResult`: a sweep's rows and summary, with what a notebook or script needs to show them."""

from typing import TYPE_CHECKING

from spikeplast.contracts import Figure
from spikeplast.display import html_table, notebook_html
from spikeplast.io.write.figures import open_figures
from . import report
from .report_figures import plots
from .rows import SweepRows

if TYPE_CHECKING:
    import pandas


class SweepResult(SweepRows):
    """What `run` returns for a protocol with `[sweep]` or `[capacity]`.

    Attributes
    ----------
    rows : list of dict
        Each run's settings, seeds, metrics and `failure`, as in `sweep.csv`.
    summary : list of dict
        Each point's capacity or means, with 95% intervals as `NAME_low` and `NAME_high`.
    best, failures : list of dict
        The lines of `summary` at the best value of `capacity.best`, and the rows that failed.
    """

    def __repr__(self) -> str:
        return f"<SweepResult: {self.metrics['runs']} runs, {self.metrics['failed']} failed>"

    def _repr_html_(self) -> str:
        return notebook_html(report.finding(self), *map(html_table, report.tables(self).values()))

    def to_frame(self, *, summary: bool = False) -> "pandas.DataFrame":
        """Return a DataFrame with a row for each run.

        Parameters
        ----------
        summary : bool, default False
            Give a row for each point instead, with its means and their intervals.
        """
        import pandas

        return pandas.DataFrame(self.summary if summary else self.rows)

    def plot(self, *names: str) -> dict[str, Figure]:
        """Draw the report's figures with pyplot.

        Parameters
        ----------
        *names : str
            The figures to draw, such as "solved"; by default all.

        Returns
        -------
        dict of matplotlib.figure.Figure
            By name. A notebook shows them by itself, and a script with `pyplot.show()`.
        """
        return open_figures(plots(self), names)
