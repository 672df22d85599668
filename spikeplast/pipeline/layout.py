"""The `[figure]` table: one figure of several panels, as a paper would print it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from spikeplast.parameters import Parameters, Table, flatten

Range = tuple[float, float]


class Panel(Parameters):
    """One `[[figure.panel]]` of a sweep."""

    x: str
    """A swept key, or a metric."""
    y: str
    """A metric, or `capacity`. If both metrics are lists, each point is a curve."""
    where: dict[str, Any] = Field(default_factory=dict)
    """Draw only where these swept keys, or `case`, have this value or one of these values."""
    best: bool = False
    """Draw only the searches at the best value of `capacity.best`; `y` may be that key."""
    place: Literal["next", "inset", "same", "right"] = "next"
    """A new panel, an inset in the last one, or the last axes, with their y axis or another."""
    title: str = ""
    """The text above the panel."""
    label: str = ""
    """Added to the name of each curve."""
    x_label: str | None = None
    """In place of the usual words and symbol."""
    y_label: str | None = None
    """The same for y."""
    x_scale: Literal["linear", "log", "inverse"] | None = None
    """By default, log for values that span a factor of 30. `inverse` draws against 1 / x."""
    y_scale: Literal["linear", "log"] | None = None
    """By default, linear unless the values span a wide range."""
    x_range: Range | None = None
    """The ends of the x axis."""
    y_range: Range | None = None
    """The ends of the y axis."""
    y_shift: float = 0.0
    """Added to each y."""
    box: tuple[float, float, float, float] = (0.58, 0.56, 0.39, 0.4)
    """An inset's left, bottom, width and height, as shares of its panel."""
    level: float | None = None
    """The height of a dashed line."""
    theory: bool = True
    """Draw what the model's theory expects, if it has one."""
    fit: Literal["line", "log", "root", "exponential"] | None = None
    """Fit a + bx, a + b ln x, b sqrt(x) or a + b exp(-x / c) to each curve, and state it."""
    fit_from: float | None = None
    """The least x that counts in the fit."""

    @field_validator("where")
    @classmethod
    def _dotted(cls, where: Table) -> Table:
        return flatten(where)

    def to_table(self) -> Table:
        return {key: value for key, value in self.non_defaults().items() if value != {}}


class Layout(Parameters):
    """The `[figure]` table. The figure comes first in the report, as `figures/figure`."""

    columns: Annotated[int, Field(ge=1, le=6)] | None = None
    """The panels in a row; by default 2 for a sweep, and 1 for a single run."""
    panel: Annotated[tuple[Panel, ...], Field(max_length=60)] = ()
    """For a sweep: the panels, each a `[[figure.panel]]`."""
    plots: Annotated[tuple[str, ...], Field(max_length=12)] = ()
    """For a single run: the names of its figures, to be joined."""

    @field_validator("panel", mode="before")
    @classmethod
    def _is_a_list(cls, panels: object) -> object:
        if not isinstance(panels, list | tuple):
            raise ValueError("write each panel as [[figure.panel]]")
        return panels

    @model_validator(mode="after")
    def _starts_with_a_panel(self) -> Self:
        if self.panel and self.panel[0].place != "next":
            raise ValueError(f"the first panel cannot have place = {self.panel[0].place!r}")
        return self

    def to_table(self) -> Table:
        table = self.non_defaults()
        if table.pop("panel", None):
            table["panel"] = [panel.to_table() for panel in self.panel]
        return table
