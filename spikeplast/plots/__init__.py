"""Helpers for drawing, and the figures that several models share.

A "plot" is a function that draws into a matplotlib `Figure`. The first paragraph of its docstring
is the caption in the report. `peaks` and `learning_curve` also take `result`, a finished run. They
become a `Plot` when a model's `plots` or `Result.plots` binds it with `functools.partial`.
"""

import functools
import inspect
import math
import string
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spikeplast.arrays import Array, Floats
from spikeplast.contracts import Figure, Plot, Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

_MAX_CURVE_POINTS = 2000
_MAX_TICK_LENGTH = 24
_N_PEAK_BINS = 40
_MARKERS_BELOW_EPOCHS = 30
_LOG_AXIS_ABOVE_EPOCHS = 100


def captioned(plot: Plot, caption: str) -> Plot:
    """Return the plot with this caption."""
    # An empty `partial` is a new object, so the plot's own docstring stays as it is.
    wrapped = functools.partial(plot)
    wrapped.__doc__ = caption
    return wrapped


def caption_of(plot: Plot) -> str:
    """Return the first paragraph of a plot's docstring, or of the function that it wraps."""
    # Only a `partial` from `captioned` has a docstring of its own; others inherit Python's.
    while isinstance(plot, functools.partial) and "__doc__" not in vars(plot):
        plot = plot.func
    return " ".join(inspect.cleandoc(plot.__doc__ or "").partition("\n\n")[0].split())


def colour(index: int) -> str:
    """Return the colour of a class or a series."""
    return COLOURS[index % len(COLOURS)]


def class_of(result: Run, position: int) -> tuple[str, str]:
    """Return a trial's class as text, and its colour."""
    data = result.data
    if data.labels is None:
        return "unlabelled", colour(0)
    label = data.labels[position]
    return f"class {data.classes[label]}", colour(label)


def ticks(names: Sequence[str]) -> tuple[range, list[str]]:
    """Return the positions and the texts of ticks for classes or units. Long names are cut."""
    texts = [
        name if len(name) <= _MAX_TICK_LENGTH else f"{name[:_MAX_TICK_LENGTH]}…" for name in names
    ]
    return range(len(names)), texts


def legend(axes: "Axes") -> None:
    """Put a legend beside the axes, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    handle_of = dict(zip(labels, handles, strict=True))
    axes.legend(handle_of.values(), handle_of.keys(), loc="upper left", bbox_to_anchor=(1, 1))


def set_height(figure: Figure, inches: float) -> None:
    """Set the height of a figure. A subfigure has no height of its own, and is left as it is."""
    if hasattr(figure, "set_figheight"):
        figure.set_figheight(inches)


def join(figure: Figure, parts: Sequence[Plot], columns: int) -> None:
    """Draw several plots as the parts a, b, c, ... of one figure."""
    n_rows = math.ceil(len(parts) / columns)
    figure.set_size_inches(8 if columns == 1 else 5.5 * columns, 2.8 * n_rows)
    subfigures = figure.subfigures(n_rows, columns, squeeze=False).flat
    for letter, draw, subfigure in zip(string.ascii_lowercase, parts, subfigures, strict=False):
        draw(subfigure)
        subfigure.text(0.005, 0.98, letter, va="top", fontsize="large", fontweight="bold")


def peaks(figure: Figure, result: Run) -> None:
    """The peak potential of each training pattern, by class; those above the threshold fire."""
    axes = figure.subplots()
    data = result.data
    # [trial]. With a neuron for each class, it is the winner's peak, and thresholds are [class].
    values = result.response.columns["peak"]
    thresholds = result.state["threshold"]
    labels = np.zeros(len(data), int) if data.labels is None else data.labels
    edges = _histogram_edges(values, thresholds.flat[0])
    for label in np.unique(labels):
        in_class = labels == label
        first_of_class = int(np.argmax(in_class))
        name, class_colour = class_of(result, first_of_class)
        axes.hist(values[in_class], edges.tolist(), color=class_colour, alpha=0.6, label=name)
    if thresholds.size == 1:
        axes.axvline(thresholds.item(), color="black", ls="--", lw=1, label="threshold")
    axes.set(xlabel="peak potential", ylabel="trials", title="Peaks under the final weights")
    legend(axes)


def _histogram_edges(values: Array, threshold: float) -> Floats:
    """Return edges of which one is on the threshold, so that no bar lies on both sides of it."""
    # Nearly equal values still get bars that are wide enough to see.
    extent = max(np.ptp(values), 1e-3 * np.abs(values).max())
    if extent == 0:
        extent = 1.0
    width = extent / _N_PEAK_BINS
    edge_below = values.min() - (values.min() - threshold) % width
    # One more bar makes up for that shift to the left, and each end has a spare one for rounding.
    edges: Floats = edge_below + width * np.arange(-1, _N_PEAK_BINS + 3)
    return edges


def learning_curve(figure: Figure, result: Run) -> None:
    """The share of the training patterns that were answered wrongly in each epoch."""
    axes = figure.subplots()
    for index, curve in enumerate(result.curves):
        # A long curve has a logarithmic axis, so its later epochs are thinned out.
        shown = np.unique(np.geomspace(1, max(len(curve), 1), _MAX_CURVE_POINTS).round())
        epochs = shown[shown <= len(curve)].astype(int)
        # Several curves mean one neuron for each class, in the order of the classes.
        name = result.data.classes[index] if len(result.curves) > 1 else None
        marker = "o" if len(curve) < _MARKERS_BELOW_EPOCHS else None
        axes.plot(epochs, curve[epochs - 1], color=colour(index), lw=1, marker=marker, label=name)
    if max(map(len, result.curves)) > _LOG_AXIS_ABOVE_EPOCHS:
        axes.set_xscale("log")
    else:
        axes.locator_params("x", integer=True)
    axes.set(xlabel="epoch", ylabel="error rate", title="Learning curve", ylim=(0, None))
    if len(result.curves) > 1:
        legend(axes)
